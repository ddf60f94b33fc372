"""The page that lists the nights of a folder."""

from collections.abc import Sequence

from apneaflow.reports.night import wording as night_wording
from apneaflow.reports.night.page import SeverityScale
from apneaflow.reports.page import render
from apneaflow.shared.errors import counted
from apneaflow.shared.night_score import NightScore


def folder_page(nights: Sequence[tuple[str | None, NightScore]]) -> str:
    """`nights` pairs each result with the file name of its page, if it has one."""
    results = [result for _, result in nights]
    highest = max((result.ahi_interval[1] for result in results if result.ahi_interval), default=0)
    return render(
        "night/folder.html",
        title=counted(len(nights), "night"),
        nights=nights,
        results=results,
        has={
            "subject": any(result.subject for result in results),
            "date": any(result.period and result.period.date for result in results),
            "scorer": any(_scorers_ahi(result) is not None for result in results),
        },
        scorers_ahi=_scorers_ahi,
        words=night_wording,
        scale=SeverityScale(highest),
        marks=dict.fromkeys(mark for result in results for mark in night_wording.marks(result)),
    )


def _scorers_ahi(result: NightScore) -> float | None:
    of_reference = result.agreement.reference_ahi if result.agreement else None
    return result.cohort_ahi if of_reference is None else of_reference
