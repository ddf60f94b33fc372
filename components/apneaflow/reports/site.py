"""What `assess` and `calibrate` say: on a page, on a card and in the terminal."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from apneaflow.ahi.site import SiteCalibration
from apneaflow.evaluate.predictions import Predictions
from apneaflow.reports.experiment import metric_plots
from apneaflow.reports.page import render
from apneaflow.reports.wording import event_line
from apneaflow.shared.errors import counted

_ORIGINAL = "## The model as it was trained\n\nIts AHI metrics are from before adapting.\n\n"
_EXAMPLES = (0, 2, 5, 15, 30, 60)


def assessment_page(
    found: Mapping[str, Any], predictions: Predictions, nights_file: str, *, is_range: bool
) -> str:
    metrics = found["metrics"] or {}
    return render(
        "assessment.html",
        title=f"{found['model']} on {found['cohort']}",
        found=found,
        metrics=metrics | {"by_class": _by_class(predictions) if metrics.get("windows") else {}},
        parts={},
        is_range=is_range,
        seen=[*_seen_lines(found)],
        nights_file=nights_file,
        **metric_plots(predictions),
    )


def _by_class(predictions: Predictions) -> dict[str, Any]:
    tally = predictions.tally(predictions.rows.label >= 0)
    return dict(zip(predictions.setting.classes, tally.by_class(), strict=True))


def assessment_lines(found: Mapping[str, Any]) -> Iterator[str]:
    yield f"Verdict: {found['verdict']}. {found['reason']}"
    yield from _seen_lines(found)
    for check in found["checks"]:
        yield f"{check['outcome']:<6}  {check['text']}"
    if events := (found["metrics"] or {}).get("events"):
        yield f"By event: {event_line(events)}."
    for night in found["nights"]:
        if night["reason"]:
            yield f"{night['recording']} is not scored: {night['reason']}"
    for group in (found["metrics"] or {}).get("subgroups", ()):
        metrics = [counted(group["people"], "subject")]
        if "ahi" in group:
            metrics.append(f"AHI off by {group['ahi']['mean_absolute_error']:.1f}/h")
        if group.get("auc") is not None:
            metrics.append(f"AUC {group['auc']:.3f}")
        yield f"{group['column']}, {group['group']}: {', '.join(metrics)}"


def _seen_lines(found: Mapping[str, Any]) -> Iterator[str]:
    for key, how in (("people_trained_on", "trained"), ("people_adapted_on", "adapted")):
        if subjects := found[key]:
            named = ", ".join(subjects[:25]) + ", ..." * (len(subjects) > 25)
            yield (
                f"The model was {how} on {counted(len(subjects), 'subject')} of {found['people']}, "
                f"whom the verdict and its metrics exclude: {named}."
            )
    if (seen := found["metrics_of_seen"]) is None:
        yield "No subject of this cohort is known to the model, by files or ids."
    elif "ahi" in seen:
        error = seen["ahi"]["mean_absolute_error"]
        yield f"On them its AHI is off by {error:.1f}/h, which says nothing of a new patient."
    if found["people_trained_on"] and found["metrics"]:
        yield "It learned from this cohort, so the others do not stand for a new site either."


def adapted_card(
    found: Mapping[str, Any], adapted: SiteCalibration, cautions: Sequence[str], original: str
) -> str:
    """`original` may be an adapted model's card, whose own part is then dropped."""
    _, is_adapted, trained = original.partition(_ORIGINAL)
    examples = [(own, adapted.adapted(own)) for own in _EXAMPLES]
    own = render("adapted_card.md", found=found, cautions=cautions, examples=examples)
    trained = trained if is_adapted else re.sub(r"(?m)^#", "###", original)
    return f"{own}\n\n{_ORIGINAL}{trained}"
