"""The subgroups and the label audit, as metrics.json and nights.csv hold them.

They stand apart from the summary, which a model's manifest holds too.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from apneaflow.evaluate.label_audit import Audit
from apneaflow.evaluate.label_fit import NightKey
from apneaflow.evaluate.metrics import percentile_interval, resamplings
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions
from apneaflow.evaluate.subgroups import FEWEST_PEOPLE, Subgroup
from apneaflow.evaluate.summary import figures_of
from apneaflow.evaluate.tables import Table


def audit_summary(audit: Audit) -> dict[str, Any]:
    return {
        "nights": audit.nights,
        "not_judged": len(audit.unjudged),
        "findings": [asdict(finding) for finding in audit.findings],
    }


def subgroup_summary(
    predictions: Predictions, group: Subgroup[NightKey], params: EvaluateParams
) -> dict[str, Any]:
    """Too small a group gets its counts alone."""
    found = {"column": group.column, "group": group.name, "too_small": group.too_small}
    if group.too_small:
        return found | {"people": group.people, "nights": len(group.nights)}
    trials = predictions.setting.trials
    chosen = [i for i, each in enumerate(trials) if (each.cohort, each.recording) in group.nights]
    found |= figures_of(predictions, chosen, params)[1]
    ahi: Any = found.pop("ahi", None)
    if intervals := _ahi_intervals([trials[index] for index in chosen], params):
        found["ahi"] = ahi | {"intervals": intervals}
    return found


def _ahi_intervals(
    trials: Sequence[EvaluatedNight], params: EvaluateParams
) -> dict[str, Any] | None:
    errors: dict[str, list[float]] = {}
    for trial in trials:
        if trial.estimate and trial.reference_ahi is not None:
            errors.setdefault(trial.person, []).append(trial.estimate.ahi - trial.reference_ahi)
    if len(errors) < FEWEST_PEOPLE:
        return None
    by_subject = np.array([(len(own), sum(map(abs, own)), sum(own)) for own in errors.values()])
    nights, absolute, signed = (resamplings(len(errors), params.bootstrap_draws) @ by_subject).T
    return {
        "mean_absolute_error": percentile_interval(absolute / nights, params.confidence),
        "bias": percentile_interval(signed / nights, params.confidence),
    }


def with_breakdown(nights: Table, audit: Audit, groups: Sequence[Subgroup[NightKey]]) -> Table:
    header, lines = nights
    verdicts = dict.fromkeys(audit.unjudged, ("not judged", ""))
    verdicts |= {
        (each.cohort, each.recording): (each.kind, each.message) for each in audit.findings
    }
    columns = dict.fromkeys(group.column for group in groups)
    named: dict[NightKey, list[str]] = {}
    for group in groups:
        for night in group.nights:
            named.setdefault(night, []).append(group.name)

    def further(night: NightKey) -> list[str]:
        return [*verdicts.get(night, ("fits", "")), *named.get(night, ())]

    return (
        [*header, "label_audit", "label_finding", *(f"by_{column}" for column in columns)],
        [[*line, *further((line[0], line[1]))] for line in lines],
    )
