"""How metrics and cautions are put, the same on pages and in the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from apneaflow.shared.errors import counted

METRIC_NAMES = {
    "accuracy": "Accuracy",
    "majority_accuracy": "Largest class",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "f1": "F1",
    "kappa": "Kappa",
    "mcc": "MCC",
    "auc": "AUC",
    "coverage": "Coverage",
}
EVENT_METRICS = {"precision": "Precision", "recall": "Recall", "f1": "F1"}
FURTHER_METRICS = {"wake_or_sleep": "Wake or sleep", "by_night": "Whole nights"}
TOO_SMALL = "too few subjects for metrics"
_TERMS = {"set aside": "exclude", "too few people": "too few subjects", "people": "subjects"}
_PER_HOUR = {"mean_absolute_error": "{:.1f}/h", "bias": "{:+.1f}/h"}
_SHARES = ("accuracy", "majority_accuracy", "sensitivity", "specificity", "coverage")

SIMULATED = "SIMULATED data: this shows that the software runs, and says nothing of real patients."
QUICK = "QUICK run: a small model, for trying things out. It cannot be released."
SHUFFLED = {
    "labels": "SHUFFLED baseline: the training labels were shuffled, so this shows chance.",
    "within_stage": "SHUFFLED baseline: the training labels were shuffled within each sleep stage, "
    "so this shows what the stage alone gives away.",
}


def figure(value: float | None, metric: str = "") -> str:
    if value is None:
        return "n/a"
    if metric in _PER_HOUR:
        return _PER_HOUR[metric].format(value)
    return f"{value:.1%}" if metric in _SHARES else f"{value:.3f}"


def interval(metrics: Mapping[str, Any], metric: str) -> str:
    limits = metrics.get("intervals", {}).get(metric)
    return " to ".join(figure(limit, metric) for limit in limits) if limits else ""


def figure_with_interval(metrics: Mapping[str, Any], metric: str) -> str:
    limits = interval(metrics, metric)
    return figure(metrics[metric], metric) + (f" ({limits})" if limits else "")


def term(value: str) -> str:
    """A value such as an expectation's effect, as readers see it. JSON keeps its own spelling."""
    return _TERMS.get(value, value)


def event_line(events: Mapping[str, Any]) -> str:
    metrics = (f"{name} {figure_with_interval(events, key)}" for key, name in EVENT_METRICS.items())
    return f"{', '.join(metrics)}; {events['matched']:,} of {events['scored']:,} scored were found"


def event_chance(events: Mapping[str, Any]) -> str:
    chance = events["chance"]
    return (
        f"By chance, with the found events moved by {chance['shift_s'] / 60:g} minutes, the F1 is "
        f"{figure(chance['f1'])}, and the mean F1 of a night {figure(chance['mean_night_f1'])}."
    )


def event_matching(events: Mapping[str, Any]) -> str:
    return (
        "Found and scored events are matched one to one, at an overlap (intersection over union) "
        f"of {events['min_overlap']:g} or more, whatever their types. Where a night has stages, "
        "only events that begin in sleep count. The type 'apnea' is one whose type is not given."
    )


def audit_counts(audit: Mapping[str, Any]) -> str:
    faulty, unjudged = len(audit["findings"]), audit["not_judged"]
    return (
        f"Nights whose labels fit their signal: {audit['nights'] - faulty - unjudged}; "
        f"do not fit: {faulty}; could not be judged: {unjudged}."
    )


def marks(metrics: Mapping[str, Any]) -> list[str]:
    """Why an experiment's metrics are not those of a model meant for use."""
    lines = [text for text, key in ((SIMULATED, "simulated"), (QUICK, "quick")) if metrics[key]]
    if shuffled := metrics.get("shuffled"):
        lines.append(SHUFFLED[shuffled])
    return lines


def cautions(metrics: Mapping[str, Any]) -> list[str]:
    """What a reader must know before trusting an experiment's metrics."""
    lines, seen = marks(metrics), metrics["test_people_also_trained_on"]
    if seen or metrics["protocol"] in ("official", "pooled"):
        lines.append(
            f"{seen} of the {counted(metrics['people'], 'test subject')} "
            f"{'was' if seen == 1 else 'were'} also trained on"
            + (", so these metrics overstate what a new patient gets." if seen else ".")
        )
    if metrics["people"] == 1:
        lines.append("One subject gives no intervals over subjects.")
    if metrics["nights_set_aside"]:
        lines.append(f"Nights excluded from these metrics: {metrics['nights_set_aside']}.")
    if findings := metrics.get("label_audit", {}).get("findings"):
        lines.append(
            f"Nights in these metrics whose labels do not fit their signal: {len(findings)}."
        )
    return lines


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
