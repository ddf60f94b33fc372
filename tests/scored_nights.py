"""Results and nights of known content, for the tests of what scoring writes."""

import datetime
import math
from dataclasses import replace

import numpy as np

from apneaflow.scoring.oxygen import Oxygen
from apneaflow.scoring.study import study_of
from apneaflow.segment.events import asleep_seconds
from apneaflow.shared.annotations import Annotations, FoundEvent, StageSpan
from apneaflow.shared.detections import DetectedEvent, Detections
from apneaflow.shared.night_score import NightScore, WindowScore
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel, Recording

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


# Half an hour awake, an hour of N2 and half an hour of REM.
HYPNOGRAM = (StageSpan(0, 1800, "wake"), StageSpan(1800, 3600, "n2"), StageSpan(5400, 1800, "rem"))
EVENTS = (
    FoundEvent(2000.25, 20.0, "obstructive", 0.96, 6.0, "present"),
    FoundEvent(3000.0, 15.5, "hypopnea", 0.45, 3.0, "present", from_belts=True),
    FoundEvent(4000.0, 12.0, "central", 0.98, None, "absent"),
    FoundEvent(5395.0, 48.0, "mixed", 0.93, 12.0, "returns"),
    FoundEvent(6000.0, 30.0, "obstructive", 0.91, 6.0, "present"),
    FoundEvent(6500.0, 10.0, "apnea", 0.95, 3.0, None),
)


def sleep_study(events=EVENTS, stages=HYPNOGRAM, roles=("airflow", "effort", "spo2"), **changes):
    """A result and its night of 2 hours. Each event's SpO2 lies low for 20 s, from 5 s after it."""
    time_s, spo2 = np.arange(7200 * 16) / 16, np.full(7200, 96.0)
    belt = np.sin(2 * np.pi * time_s / 4)
    flow = belt.copy()
    for event in events:
        end = round(event.onset_s + event.duration_s)
        flow[int(16 * event.onset_s) : 16 * end] *= 1 - event.flow_fall
        spo2[end + 5 : end + 25] -= event.spo2_fall or 0
    channels = (
        Channel("SpO2", "spo2", 1.0, "%", spo2),
        Channel("Thorax", "effort", 16.0, "", belt),
        Channel("Abdomen", "effort", 16.0, "", -belt),
        Channel("Flow", "airflow", 16.0, "", flow),
    )
    night = prepared(
        7200,
        inputs=roles,
        channels=tuple(channel for channel in channels if channel.role in roles),
        annotations=Annotations(stages=stages),
        start_time=START,
    )
    usual = {
        "events": Detections(
            events=[DetectedEvent(**vars(e), made_by="model") for e in events]
        ).events,
        "windows": windows([0.1] * 120),
        "analysed_hours": 1.5 if stages else 2.0,
        "time_basis": "sleep" if stages else "recorded",
        "stages_from": "given" if stages else None,
    }
    if "spo2" in roles:
        usual |= {
            "ahi": round(len(events) / usual["analysed_hours"], 1),
            "ahi_interval": (2.0, 6.0),
            "ahi_interval_kind": "range",
            "severity": "normal",
            "severity_range": ("normal", "mild"),
            "screening": "unlikely",
            "hypopneas": "3%",
        }
    result = result_without_ahi(**usual | changes)
    analysed = asleep_seconds(stages, 7200) if result.time_basis == "sleep" else np.ones(7200, bool)
    analysed &= np.repeat([not window.masked for window in result.windows], 60)
    return replace(result, study=study_of(result, night, analysed, Oxygen(night).spo2)), night
