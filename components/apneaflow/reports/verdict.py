"""The gate's verdict in words: for the terminal, a release's card, Prefect and a pull request."""

from collections.abc import Iterator

from apneaflow.release.metrics import AHI_ERROR, CALIBRATION_ERROR, EVENT_F1
from apneaflow.release.verdict import HOLDOUT_SET, Comparison, MetricPair, Verdict
from apneaflow.reports.wording import METRIC_NAMES, aligned
from apneaflow.shared.errors import counted

_NAMES = METRIC_NAMES | {
    CALIBRATION_ERROR: "Calibration error",
    AHI_ERROR: "AHI error",
    EVENT_F1: "F1 by event",
}


def verdict_lines(verdict: Verdict) -> list[str]:
    """The answer, its reasons, then the metrics."""
    table = _table(verdict)
    return [_answer(verdict), *_sentences(verdict), *(aligned(table) if table else ())]


def verdict_markdown(verdict: Verdict) -> str:
    parts = [f"**{_answer(verdict)}**", "\n".join(f"- {line}" for line in _sentences(verdict))]
    if table := _table(verdict):
        table.insert(1, ["---"] * len(table[0]))
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in table))
    return "\n\n".join(filter(None, parts)) + "\n"


def _answer(verdict: Verdict) -> str:
    return f"{verdict.experiment} {'passes the gate.' if verdict.passed else 'is refused:'}"


def _sentences(verdict: Verdict) -> Iterator[str]:
    yield from (*verdict.reasons, *verdict.doubted_labels)
    if verdict.candidate is not None:
        is_holdout = not verdict.comparisons or verdict.comparisons[0].on == HOLDOUT_SET
        subjects = counted(verdict.people, "holdout subject" if is_holdout else "held-out subject")
        limits = _interval(verdict, verdict.candidate_interval, ".3f")
        yield (
            f"{METRIC_NAMES[verdict.metric]} on {subjects}: {verdict.candidate:.3f}{limits}; "
            f"the floor is {verdict.floor:g}."
        )
    if verdict.difference is not None:
        limits = _interval(verdict, verdict.difference_interval, "+.3f")
        yield (
            f"Against {verdict.name}@{verdict.current_version} ({verdict.current:.3f}), paired by "
            f"subject: {verdict.difference:+.3f}{limits}; the margin is {verdict.margin:g}."
        )
    yield from (_subgroup(verdict, each) for each in verdict.comparisons if each.is_subgroup)
    yield from verdict.remarks


def _subgroup(verdict: Verdict, group: Comparison) -> str:
    heading = f"{group.on}, {group.people} of the holdout subjects:"
    main = next((each for each in group.figures if each.name == verdict.metric), None)
    if main is None:
        lacking = "too few subjects" if group.too_small else "too few kinds of label"
        return f"{heading} {lacking} to judge."
    text = f"{main.candidate:.3f}{_interval(verdict, group.candidate_interval, '.3f')}"
    if main.current is not None:
        limits = _interval(verdict, group.difference_interval, "+.3f")
        text += f", a change of {main.candidate - main.current:+.3f}{limits}"
    return f"{heading} {METRIC_NAMES[verdict.metric]} {text}."


def _table(verdict: Verdict) -> list[list[str]]:
    """A column for each set of subjects; changes stand in brackets."""
    shown = [each for each in verdict.comparisons if each.figures and not each.is_subgroup]
    cells = [{metric.name: _cell(metric) for metric in each.figures} for each in shown]
    rows = [
        [title, *(column.get(name, "") for column in cells)]
        for name, title in _NAMES.items()
        if any(name in column for column in cells)
    ]
    subjects = ["Subjects", *(str(each.people) for each in shown)]
    return [["", *(each.title for each in shown)], subjects, *rows] if shown else []


def _cell(metric: MetricPair) -> str:
    form = ".1f" if metric.name == AHI_ERROR else ".3f"
    change = "" if metric.current is None else f" ({metric.candidate - metric.current:+{form}})"
    return f"{metric.candidate:{form}}{change}"


def _interval(verdict: Verdict, limits: list[float | None] | None, form: str) -> str:
    if not limits:
        return ""
    return f" ({verdict.confidence:.0%} interval {limits[0]:{form}} to {limits[1]:{form}})"
