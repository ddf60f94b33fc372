"""The page of nights by date: each subject's answer, charts and table."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from apneaflow.reports.night import wording
from apneaflow.reports.night.page import SeverityScale
from apneaflow.reports.page import render
from apneaflow.shared.errors import counted
from apneaflow.shared.severity import SEVERITY_LIMITS
from apneaflow.shared.trend import ADHERENT_HOURS, Answer, Trend

_MOST_TICKS = 4
_NEXT_STEPS = {
    "unlikely": "That does not rule out milder apnea. With symptoms, see a doctor all the same.",
    "unclear": "Ask a doctor, above all if there are symptoms.",
    "likely": "Show this to a doctor: it is no diagnosis.",
}


@dataclass(frozen=True)
class Mark:
    day: int  # a date's ordinal; or, where no night has a date, the night's number
    value: float
    series: str
    title: str
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Chart:
    """Places are percentages, so that the chart fills any width and its text keeps its size."""

    title: str
    marks: Sequence[Mark]
    days: tuple[int, int]
    lines: Sequence[float]
    is_dated: bool

    @property
    def top(self) -> float:
        ends = (mark.interval[1] if mark.interval else mark.value for mark in self.marks)
        return 5 * math.ceil(max([*ends, 6]) / 5)

    @property
    def slot(self) -> float:
        return 100 / (self.days[1] - self.days[0] + 1)

    def x(self, day: int) -> str:
        return f"{self.slot * (day - self.days[0] + 0.5):.2f}%"

    def ticks(self) -> Iterator[tuple[int, str]]:
        first, last = self.days
        step = math.ceil((last - first + 1) / _MOST_TICKS)
        for day in range(first + step // 2, last + 1, step):
            yield day, str(datetime.date.fromordinal(day) if self.is_dated else day)


def trend_page(trends: Sequence[Trend], summary: str | None) -> str:
    nights = counted(sum(len(trend.nights) for trend in trends), "night")
    return render(
        "night/trend.html",
        title=nights if len(trends) == 1 else f"{nights} of {len(trends):,} subjects",
        trends=trends,
        summary=summary,
        words=wording,
        next_steps=_NEXT_STEPS,
        scale_for=SeverityScale,
        charts=lambda trend: [chart for chart in _charts(trend) if chart.marks],
        doubt_lines=doubt_lines,
    )


def trend_lines(trend: Trend) -> Iterator[str]:
    """For the terminal."""
    yield f"Trend of {trend.subject or counted(len(trend.nights), 'night')}"
    for name, answer in (("without", trend.off_therapy), ("on", trend.on_therapy)):
        if answer is None:
            continue
        nights = f"{counted(answer.nights, 'night')} {name} therapy"
        if answer.ahi is None:
            yield f"Mean apnea index {answer.apnea_index:.1f}/h over {nights}, and no AHI."
        else:
            yield f"Mean AHI {answer.ahi:.1f}/h over {nights}."
        if answer.screening:
            yield f"Moderate or severe sleep apnea (an AHI of 15 or more) is {answer.screening}."
        yield from doubt_lines(answer)
    if machine := trend.machine:
        ahi = "" if machine.ahi is None else f"; machine-scored AHI {machine.ahi:.1f}/h"
        days = f"{machine.days_from_4_hours:,} of {counted(len(machine.days), 'day')}"
        yield f"The machine was used for {ADHERENT_HOURS} h or more on {days}{ahi}."
    yield from trend.warnings


def doubt_lines(answer: Answer) -> Iterator[str]:
    if not (answer.ahi_interval and answer.model_interval):
        return
    whole, left = (
        "{:.1f} to {:.1f}".format(*e) for e in (answer.ahi_interval, answer.model_interval)
    )
    if answer.nights == 1:
        yield "One night cannot show how much the nights differ, so a usual scatter is assumed."
    else:
        yield (
            f"The nights ranged from {answer.lowest:.1f} to {answer.highest:.1f}, and "
            f"{answer.nights_from_15 or 'none'} of the {answer.nights} had an AHI of 15 or more."
        )
    yield f"Allowing for the nights' scatter and for the scoring, the usual AHI may be {whole}."
    if answer.ahi_interval_kind == "range":
        yield (
            "More nights even out the scatter, but not a scoring that is too strict or too loose "
            "for this person. A sleep lab's count may lie outside this range."
        )
    else:
        rough = " Even that is a rough guide." * (answer.ahi_interval_kind == "indirect")
        yield (
            "More nights even out the scatter, but not the model's error for this person: no "
            f"number of nights would narrow it beyond about {left}.{rough}"
        )


def _charts(trend: Trend) -> Iterator[Chart]:
    use = trend.machine.days if trend.machine else ()
    is_dated = bool(use) or any(night.date for night in trend.nights)
    indices, hours, days = [], [], []
    for day in use:
        days.append(at := datetime.date.fromisoformat(day.date).toordinal())
        text = f"{day.date}: {day.hours_of_use:.1f} h of use"
        hours.append(Mark(at, day.hours_of_use, "use", text))
        if day.ahi is not None:
            indices.append(
                Mark(at, day.ahi, "machine", f"{text}, machine-scored AHI {day.ahi:.1f}")
            )
    for number, night in enumerate(trend.nights, 1):
        if is_dated and not night.date:
            continue
        days.append(datetime.date.fromisoformat(night.date).toordinal() if night.date else number)
        if night.ahi is not None:
            series = "on" if night.on_therapy else "off"
            text = f"{night.date or night.recording}: AHI {night.ahi:.1f}"
            indices.append(Mark(days[-1], night.ahi, series, text, night.ahi_interval))
        elif night.apnea_index is not None:
            text = f"{night.date or night.recording}: apnea index {night.apnea_index:.1f}"
            indices.append(Mark(days[-1], night.apnea_index, "apneas", text))
    span = (min(days), max(days))
    yield Chart("AHI, in events per hour", indices, span, SEVERITY_LIMITS, is_dated)
    yield Chart("Hours of use", hours, span, [ADHERENT_HOURS], is_dated)
