"""What is said of drift, on its page and in the terminal."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from apneaflow.drift.comparison import Shift
from apneaflow.drift.finding import DriftFinding
from apneaflow.reports import wording
from apneaflow.reports.page import render
from apneaflow.reports.plots import plot

_KINDS = {
    "quality": "Signal quality",
    "feature": "Features",
    "prediction": "Predictions",
    "labelled": "Accuracy",
}
_PLOTTED = 3


def drift_page(finding: DriftFinding) -> str:
    groups = _by_kind(finding)
    return render(
        "drift.html",
        title=f"{finding.cohort} against {finding.model}",
        finding=finding,
        headline=drift_headline(finding),
        remarks=list(_remarks(finding)),
        groups=groups,
        plots={
            shift.figure: _people_plot(finding, shift.figure)
            for shifts in groups.values()
            for shift in shifts[:_PLOTTED]
        },
    )


def drift_headline(finding: DriftFinding) -> str:
    found = finding.comparison
    people = f"{found.current_people} new people against the model's {found.reference_people}"
    if found.verdict == "too few people":
        return f"Too few people to tell: {people}. Even a complete shift could be chance."
    drifted = sum(shift.drifted for shift in found.shifts)
    return (
        f"{found.verdict.capitalize()}: {drifted} of {len(found.shifts)} figures differ; {people}."
    )


def drift_lines(finding: DriftFinding) -> list[str]:
    lines = [drift_headline(finding)]
    for kind, shifts in _by_kind(finding).items():
        if shifts:
            first, drifted = shifts[0], sum(shift.drifted for shift in shifts)
            lines.append(
                f"{kind}: {drifted} of {len(shifts)}. The strongest is "
                f"{first.figure.partition(':')[2]}, from {first.reference_median:.3g} to "
                f"{first.current_median:.3g} (p {first.p_value:.2g})."
            )
    return [*lines, *_remarks(finding)]


def _by_kind(finding: DriftFinding) -> dict[str, list[Shift]]:
    shifts = finding.comparison.shifts
    return {
        title: [shift for shift in shifts if shift.figure.startswith(f"{kind}:")]
        for kind, title in _KINDS.items()
    }


def _remarks(finding: DriftFinding) -> Iterator[str]:
    if finding.simulated:
        yield wording.SIMULATED
    if finding.nights_trained_on:
        yield f"Nights left out because the model learned from them: {finding.nights_trained_on}."
    for recording, reason in finding.unread.items():
        yield f"{recording} is left out: {reason}"


def _people_plot(finding: DriftFinding, figure: str) -> Markup:
    with plot(figure.partition(":")[2], "Share of people up to it", (3.6, 2.4)) as drawn:
        for name, people in (("training", finding.reference), ("new", finding.current)):
            drawn.axes.ecdf(np.asarray(people[figure]), label=name)
        drawn.axes.legend()
    return drawn.svg
