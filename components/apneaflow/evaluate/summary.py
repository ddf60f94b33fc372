"""The content of metrics.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apneaflow.evaluate.events import chance_level, event_metrics
from apneaflow.evaluate.metrics import HeldOut, Tally, agreement
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions, Setting, whole_nights
from apneaflow.segment.labels import CLASSES


def summarize(predictions: Predictions, params: EvaluateParams | None = None) -> dict[str, Any]:
    """Without `params` the intervals are left out."""
    setting = predictions.setting
    tally, overall = figures_of(predictions, range(len(setting.trials)), params)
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
    if by_stage := _confusion_by_stage(predictions):
        summary["confusion_by_stage"] = by_stage
    if setting.target == "stage":
        summary["wake_or_sleep"] = _wake_or_sleep(predictions, params)
    if (nights := whole_nights(predictions)) is not None:
        summary["by_night"] = _brief(Tally(nights), params)
    if len(cohorts) > 1:
        summary["by_cohort"] = {
            name: figures_of(predictions, cohorts[name], params)[1] for name in sorted(cohorts)
        }
    return summary | {"notes": list(setting.notes)}


def summary_without(predictions: Predictions, params: EvaluateParams) -> dict[str, Any]:
    """Of the same models, with an optional input removed from each night that has another."""
    return figures_of(predictions, range(len(predictions.setting.trials)), params)[1]


def figures_of(
    predictions: Predictions, trials: Sequence[int], params: EvaluateParams | None
) -> tuple[Tally, dict[str, Any]]:
    rows = np.isin(predictions.rows.trial, trials)
    tally = predictions.tally(rows)
    chosen = [predictions.setting.trials[index] for index in trials]
    found: dict[str, Any] = {**_counts(chosen), "windows": int(rows.sum()), **tally.metrics()}
    if params:
        found["intervals"] = tally.intervals(params.bootstrap_draws, params.confidence)
    if timed := [(trial.person, trial.events) for trial in chosen if trial.events]:
        found["events"] = event_metrics(timed, params)
        if moved := [(t.person, t.events_by_chance) for t in chosen if t.events_by_chance]:
            found["events"]["chance"] = chance_level(moved)
    pairs = [
        (trial.reference_ahi, trial.estimate)
        for trial in chosen
        if trial.estimate and trial.reference_ahi is not None
    ]
    return tally, found | ({"ahi": agreement(pairs)} if pairs else {})


def _confusion_by_stage(predictions: Predictions) -> dict[str, list[list[int]]]:
    """Of a stager, that would only repeat the rows of its confusion."""
    if predictions.setting.target == "stage":
        return {}
    staged = {name: predictions.rows.stage == index for index, name in enumerate(CLASSES["stage"])}
    return {
        name: predictions.tally(rows).confusion.tolist()
        for name, rows in staged.items()
        if rows.any()
    }


def _wake_or_sleep(predictions: Predictions, params: EvaluateParams | None) -> dict[str, Any]:
    """A stager's confusion with the sleep stages taken as one."""
    held_out, wake = predictions.held_out, CLASSES["stage"].index("wake")
    held_out = held_out.where(held_out.answered)
    calls = np.eye(2)[(held_out.predicted != wake).astype(int)]
    if not len(calls):
        return {}
    asleep = (held_out.label != wake).astype(int)
    return _brief(Tally(HeldOut(held_out.person, asleep, calls)), params)


def _brief(tally: Tally, params: EvaluateParams | None) -> dict[str, Any]:
    names, metrics = ("accuracy", "majority_accuracy", "kappa"), tally.metrics()
    found: dict[str, Any] = {name: metrics[name] for name in names}
    if params:
        intervals = tally.intervals(params.bootstrap_draws, params.confidence)
        found["intervals"] = {name: intervals[name] for name in names}
    return found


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
        "shuffled": setting.protocol.shuffle,
        "nights_set_aside": setting.set_aside,
    }


def _counts(trials: Sequence[EvaluatedNight]) -> dict[str, int]:
    seen = [trial for trial in trials if trial.person_in_training]
    return {
        "people": len({trial.person for trial in trials}),
        "test_people_also_trained_on": len({trial.person for trial in seen}),
        "nights": len({(trial.cohort, trial.recording) for trial in trials}),
    }
