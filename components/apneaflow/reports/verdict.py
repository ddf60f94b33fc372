"""The gate's verdict in words: for the terminal, a release's card, Prefect and a pull request."""

from apneaflow.release.verdict import Verdict
from apneaflow.reports.wording import METRIC_NAMES


def verdict_lines(verdict: Verdict) -> list[str]:
    """The answer, its reasons, then the figures."""
    answer = "passes the gate." if verdict.passed else "is refused:"
    lines = [f"{verdict.experiment} {answer}", *verdict.reasons]
    if verdict.candidate is not None:
        people = f"{verdict.people} gate {'person' if verdict.people == 1 else 'people'}"
        limits = _interval(verdict, verdict.candidate_interval, ".3f")
        lines.append(
            f"{METRIC_NAMES[verdict.metric]} on {people}: {verdict.candidate:.3f}{limits}; "
            f"the floor is {verdict.floor:g}."
        )
    if verdict.difference is not None:
        limits = _interval(verdict, verdict.difference_interval, "+.3f")
        lines.append(
            f"Against {verdict.name}@{verdict.current_version} ({verdict.current:.3f}), paired by "
            f"person: {verdict.difference:+.3f}{limits}; the margin is {verdict.margin:g}."
        )
    return lines


def verdict_markdown(verdict: Verdict) -> str:
    answer, *others = verdict_lines(verdict)
    return "\n".join([f"**{answer}**", "", *(f"- {line}" for line in others)]) + "\n"


def _interval(verdict: Verdict, limits: list[float | None] | None, form: str) -> str:
    if not limits:
        return ""
    return f" ({verdict.confidence:.0%} interval {limits[0]:{form}} to {limits[1]:{form}})"
