"""What a run leaves in Prefect's UI, besides its tasks: figures of cohorts, never of a person."""

import re
from collections.abc import Mapping
from typing import Any

from apneaflow.reports.wording import METRIC_NAMES, cautions, figure_with_interval


def publish(kind: str, experiment: str, markdown: str) -> None:
    """Artifacts of one key form a history."""
    from prefect.artifacts import create_markdown_artifact

    key = re.sub(r"[^a-z0-9]", "-", f"{kind}-{experiment}".lower())
    create_markdown_artifact(markdown, key=key, description=f"{experiment}: {kind}")


def publish_metrics(metrics: Mapping[str, Any]) -> None:
    rows = [
        f"| {name} | {figure_with_interval(metrics, key)} |" for key, name in METRIC_NAMES.items()
    ]
    table = "\n".join([f"| {metrics['people']} held-out people | |", "| --- | --- |", *rows])
    publish("metrics", metrics["experiment"], "\n\n".join([table, *cautions(metrics)]))
