"""The content of metrics.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apneaflow.evaluate.agreement import agreement
from apneaflow.evaluate.metrics import Tally
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import Predictions, Setting, Trial


def summarize(predictions: Predictions, params: EvaluateParams | None = None) -> dict[str, Any]:
    """Without `params` the intervals are left out."""
    setting = predictions.setting

    def figures(trials: Sequence[int]) -> tuple[Tally, dict[str, Any]]:
        rows = np.isin(predictions.rows.trial, trials)
        tally = predictions.tally(rows)
        chosen = [setting.trials[index] for index in trials]
        found: dict[str, Any] = {**_counts(chosen), "windows": int(rows.sum()), **tally.figures()}
        if params:
            found["intervals"] = tally.intervals(params.bootstrap_draws, params.confidence)
        pairs = [
            (trial.reference_ahi, trial.estimate)
            for trial in chosen
            if trial.estimate and trial.reference_ahi is not None
        ]
        return tally, found | ({"ahi": agreement(pairs)} if pairs else {})

    tally, overall = figures(range(len(setting.trials)))
    cohorts: dict[str, list[int]] = {}
    for index, trial in enumerate(setting.trials):
        cohorts.setdefault(trial.cohort, []).append(index)
    summary = {
        **_description(setting, sorted(cohorts)),
        **({"confidence": params.confidence} if params else {}),
        **overall,
        "confusion": tally.confusion.tolist(),
        "by_class": dict(zip(setting.classes, tally.by_class(), strict=True)),
    }
    if len(cohorts) > 1:
        summary["by_cohort"] = {name: figures(cohorts[name])[1] for name in sorted(cohorts)}
    return summary | {"notes": list(setting.notes)}


def _description(setting: Setting, cohorts: list[str]) -> dict[str, Any]:
    return {
        "experiment": setting.experiment,
        "method": setting.method,
        "cohorts": cohorts,
        "protocol": setting.protocol.name,
        "folds": max(trial.fold for trial in setting.trials),
        "target": setting.target,
        "classes": list(setting.classes),
        "simulated": setting.simulated,
        "quick": setting.quick,
        "nights_set_aside": setting.set_aside,
    }


def _counts(trials: Sequence[Trial]) -> dict[str, int]:
    seen = [trial for trial in trials if trial.person_in_training]
    return {
        "people": len({trial.person for trial in trials}),
        "test_people_also_trained_on": len({trial.person for trial in seen}),
        "nights": len({(trial.cohort, trial.recording) for trial in trials}),
    }
