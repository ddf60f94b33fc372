"""For targets that label the person: one answer a night, the mean of its usable windows'."""

import numpy as np

from apneaflow.evaluate.metrics import HeldOut
from apneaflow.evaluate.predictions import Predictions
from apneaflow.segment.labels import PERSON_TARGETS


def whole_nights(predictions: Predictions) -> HeldOut | None:
    """A row for each trial. None for a target that labels windows."""
    if predictions.setting.target not in PERSON_TARGETS:
        return None
    rows, windows = predictions.rows, predictions.held_out
    firsts = np.unique(rows.trial, return_index=True)[1]
    usable = windows.answered & ~rows.masked
    totals = np.zeros((len(firsts), rows.probabilities.shape[1]))
    np.add.at(totals, rows.trial[usable], rows.probabilities[usable])
    counts = np.bincount(rows.trial[usable], minlength=len(firsts))
    means = totals / np.where(counts, counts, np.nan)[:, None]
    return HeldOut(windows.person[firsts], windows.label[firsts], means)
