"""Results and nights of known content, for the tests of what scoring writes."""

import datetime
import math

import numpy as np

from apneaflow.shared.night_score import NightScore, WindowScore
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Recording

START = datetime.time(23, 30)
STAGES = ("wake", "light", "deep", "rem")


def windows(rows, masked=(), duration_s=60.0):
    """A row is a probability of apnea, one for each class, or None where the model declines."""
    rows = [(1 - row, row) if isinstance(row, float) else row for row in rows]
    return tuple(
        WindowScore(i * duration_s, duration_s, row, row is None or i in masked)
        for i, row in enumerate(rows)
    )


def result_without_ahi(**changes):
    usual = {
        "recording": "night",
        "model": "trial",
        "status": "scored",
        "target": "apnea",
        "classes": ("normal", "apnea"),
        "analysed_hours": 6.5,
        "time_basis": "recorded",
        "windows": windows([0.25, 0.75, 0.875, 0.625, None, 0.125, 0.75], masked={3}),
    }
    return NightScore(**usual | changes)


def result_with_ahi(**changes):
    usual = {
        "ahi": 22.4,
        "ahi_interval": (9.1, 41.0),
        "ahi_interval_kind": "conformal",
        "ahi_interval_level": 0.9,
        "probability_ahi_15": 0.76,
        "severity": "moderate",
        "severity_range": ("mild", "moderate", "severe"),
    }
    return result_without_ahi(**usual | changes)


def prepared(duration_s=420.0, faults=(), inputs=("beats",), **recording):
    usable = {name: np.ones(math.ceil(duration_s), dtype=bool) for name in inputs}
    for fault in faults:
        usable[fault.input][int(fault.start_s) : int(fault.end_s)] = False
    return Prepared(Recording("night", duration_s, **recording), usable, tuple(faults), {})
