"""What a run leaves in Prefect's UI, besides its tasks: metrics of cohorts, never of a person."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from apneaflow.pipeline.context import Context
from apneaflow.reports.wording import METRIC_NAMES, cautions, figure_with_interval, term
from apneaflow.shared.errors import counted
from apneaflow.shared.files import read_json


def publish(kind: str, experiment: str, markdown: str) -> None:
    """Artifacts of one key form a history."""
    from prefect.artifacts import create_markdown_artifact

    key = re.sub(r"[^a-z0-9]", "-", f"{kind}-{experiment}".lower())
    create_markdown_artifact(markdown, key=key, description=f"{experiment}: {kind}")


def publish_results(step: str | None, context: Context) -> None:
    name = context.experiment.name
    if step == "validate":
        publish("quality", name, f"{_quality(context)}\n\n{_pointer(context, 'quality.html')}")
    elif step == "evaluate":
        metrics = _metrics(read_json(context.reports / "metrics.json"))
        publish("metrics", name, f"{metrics}\n\n{_pointer(context, 'report.html')}")


def publish_refusal(step: str | None, context: Context) -> None:
    if step == "validate":
        pointer = _pointer(context, "quality-refused.html")
        publish(
            "quality", context.experiment.name, f"**The cohort failed validation.**\n\n{pointer}"
        )


def _pointer(context: Context, page: str) -> str:
    """A path and no link: a browser does not follow one from a server's page to a file."""
    return f"The report is `{context.reports / page}`, on the machine that ran this."


def _quality(context: Context) -> str:
    from apneaflow.validate.validation import Validation

    validation = Validation.model_validate(read_json(context.work / "validation.json"))
    excluded, unmet = len(validation.set_aside), Counter[tuple[str, str]]()
    for outcome in validation.outcomes:
        if outcome.failures:
            # The text of a user's own expectation may list recordings.
            title = "Your own expectations" if outcome.suite else outcome.expects
            unmet[title, term(outcome.effect)] += len(outcome.failures)
    rows = [f"| {title} | {effect} | {count} |" for (title, effect), count in unmet.items()]
    table = "\n".join(
        ["| Expected, and not met | Effect | Findings |", "| --- | --- | --- |", *rows]
    )
    accepted = counted(len(validation.nights) - excluded, "night")
    counts = f"**{accepted} accepted, {excluded} excluded.**"
    return f"{counts}\n\n{table if rows else 'Every check is met.'}"


def _metrics(metrics: Mapping[str, Any]) -> str:
    rows = [
        f"| {name} | {figure_with_interval(metrics, key)} |" for key, name in METRIC_NAMES.items()
    ]
    subjects = counted(metrics["people"], "held-out subject")
    table = "\n".join([f"| {subjects} | |", "| --- | --- |", *rows])
    return "\n\n".join([table, *cautions(metrics)])
