"""The CSV files of an experiment, with its ROC and calibration curves."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from apneaflow.evaluate.metrics import Tally, rounded
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions, whole_nights
from apneaflow.shared.arrays import Floats, Ints, Mask

Table = tuple[list[str], list[list[Any]]]

_WHOSE = ["cohort", "recording", "subject", "fold"]

_ROC_POINTS = 200
_CALIBRATION_BINS = 10


def windows_table(predictions: Predictions) -> tuple[list[str], Iterator[list[Any]]]:
    setting, rows, held_out = predictions.setting, predictions.rows, predictions.held_out
    binary = len(setting.classes) == 2
    names: tuple[Any, ...] = (0, 1) if binary else setting.classes
    columns = ["probability"] if binary else [f"probability_{name}" for name in setting.classes]
    shown = rows.probabilities[:, 1:] if binary else rows.probabilities

    called = (held_out.predicted, held_out.answered)
    fields = (rows.start_s, rows.label, *called, rows.masked, shown)

    def lines(trial: EvaluatedNight, own: Ints) -> Iterator[list[Any]]:
        for start_s, label, predicted, answered, masked, probabilities in zip(
            *(field[own].tolist() for field in fields), strict=True
        ):
            yield [
                *_whose(trial),
                _seconds(start_s),
                _seconds(trial.window_s),
                names[label],
                names[predicted] if answered else None,
                *probabilities,
                int(masked),
                trial.repeat,
                int(trial.person_in_training),
            ]

    header = [*_WHOSE, "start_s", "duration_s", "label", "predicted", *columns]
    header += ["masked", "repeat", "person_in_training"]
    return header, chain.from_iterable(map(lines, setting.trials, predictions.rows_by_trial))


def nights_table(predictions: Predictions) -> Table:
    held_out, lines = predictions.held_out, []
    for trial, rows in zip(predictions.setting.trials, predictions.rows_by_trial, strict=True):
        own = held_out.where(rows)
        metrics, estimate = Tally(own).metrics(), trial.estimate
        ahi = [estimate.ahi, *estimate.interval, estimate.moderate_probability] if estimate else []
        lines.append(
            [
                *_whose(trial),
                len(own.label),
                *(metrics[name] for name in ("coverage", "accuracy", "auc")),
                trial.reference_ahi,
                *(rounded(value, 3) for value in np.array(ahi or [None] * 4, dtype=float)),
                int(trial.person_in_training),
            ]
        )
    header = [*_WHOSE, "windows", "coverage", "accuracy", "auc", "reference_ahi", "ahi"]
    header += ["ahi_low", "ahi_high", "probability_ahi_15", "person_in_training"]
    if (nights := whole_nights(predictions)) is not None:
        classes = predictions.setting.classes
        header += ["label", "predicted", *(f"probability_{name}" for name in classes)]
        for index, line in enumerate(lines):
            called = classes[nights.predicted[index]] if nights.answered[index] else None
            line += [
                classes[nights.label[index]],
                called,
                *map(rounded, nights.probabilities[index]),
            ]
    return header, lines


def curve_tables(predictions: Predictions) -> tuple[Table, Table]:
    """ROC and calibration: of the second class where there are two, else of each."""
    classes, held_out = predictions.setting.classes, predictions.held_out
    answered = held_out.where(held_out.answered)
    roc, calibration = [], []
    for label in [1] if len(classes) == 2 else range(len(classes)):
        sides = answered.label == label, answered.probabilities[:, label]
        roc += [[classes[label], *point] for point in roc_curve(*sides)]
        calibration += [[classes[label], *point] for point in calibration_curve(*sides)]
    return (
        (["class", "false_positive_rate", "true_positive_rate"], roc),
        (["class", "probability", "observed", "windows"], calibration),
    )


def _whose(trial: EvaluatedNight) -> list[Any]:
    return [trial.cohort, trial.recording, trial.subject, trial.fold]


def _seconds(value: float) -> float:
    return int(value) if value.is_integer() else round(value, 6)


def roc_curve(positive: Mask, probability: Floats) -> list[tuple[float, float]]:
    """(false positive rate, true positive rate); empty where a side has no window."""
    if positive.all() or not positive.any():
        return []
    cuts = np.unique(np.quantile(probability, np.linspace(0, 1, _ROC_POINTS), method="nearest"))
    rates = [
        1 - np.searchsorted(np.sort(side), cuts[::-1]) / len(side)
        for side in (probability[~positive], probability[positive])
    ]
    return [(0.0, 0.0), *zip(*np.round(rates, 5).tolist(), strict=True)]


def calibration_curve(positive: Mask, probability: Floats) -> list[tuple[float, float, int]]:
    """(mean probability, observed share, windows) of each bin that has windows."""
    bins = np.minimum((probability * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    return [
        (
            round(float(probability[inside].mean()), 5),
            round(float(positive[inside].mean()), 5),
            int(inside.sum()),
        )
        for inside in (bins == each for each in np.unique(bins))
    ]
