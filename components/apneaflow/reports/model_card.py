"""A model's card: its data, protocol, figures and limits, in Markdown."""

from collections.abc import Mapping
from typing import Any

from apneaflow.reports.model_wording import PROTOCOLS, limits
from apneaflow.reports.page import render
from apneaflow.train.manifest import Manifest


def model_card(
    manifest: Manifest, summary: str, metrics: Mapping[str, Any], credits: Mapping[str, str]
) -> str:
    """`credits` says, by cohort, who recorded and labelled it."""
    return render(
        "card.md",
        manifest=manifest,
        metrics=metrics,
        summary=summary,
        protocol=PROTOCOLS[metrics["protocol"]],
        parts={**metrics.get("by_cohort", {}), "all": metrics},
        credits=credits,
        limits=list(limits(manifest)),
    )
