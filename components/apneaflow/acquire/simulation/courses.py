"""Slow time courses of a night, from which its signals are shaped."""

from collections.abc import Mapping

import numpy as np

from apneaflow.acquire.simulation.sleep import EPOCH_S, Sleep
from apneaflow.shared.annotations import EventKind, Stage
from apneaflow.shared.arrays import Floats

COURSE_HZ = 4

# How strongly heart, oxygen and vessels answer each kind of event.
STRAIN: Mapping[EventKind, float] = {
    "obstructive": 1.0, "central": 0.8, "mixed": 1.0, "hypopnea": 0.7,
}  # fmt: skip


def times(sleep: Sleep, rate_hz: float = COURSE_HZ) -> Floats:
    return np.arange(round(sleep.duration_s * rate_hz), dtype=np.float64) / rate_hz


def at(course: Floats, times_s: Floats) -> Floats:
    return np.interp(times_s * COURSE_HZ, np.arange(len(course)), course)


def by_stage(sleep: Sleep, levels: Mapping[Stage, float]) -> Floats:
    return np.repeat([float(levels[stage]) for stage in sleep.stages], EPOCH_S * COURSE_HZ)


def during_events(sleep: Sleep, levels: Mapping[EventKind, float] = STRAIN) -> Floats:
    course = np.zeros(sleep.duration_s * COURSE_HZ)
    for event in sleep.events:
        end_s = event.onset_s + event.duration_s
        course[round(event.onset_s * COURSE_HZ) : round(end_s * COURSE_HZ)] = levels[event.kind]
    return course


def after_events(sleep: Sleep, *, peak_s: float, rise_s: float, fall_s: float) -> Floats:
    """A bump for each event, which peaks `peak_s` after its end."""
    course = np.zeros(sleep.duration_s * COURSE_HZ)
    offsets = np.arange(-round(rise_s * COURSE_HZ), round(fall_s * COURSE_HZ))
    bump = np.cos(np.pi / 2 * offsets / COURSE_HZ / np.where(offsets < 0, rise_s, fall_s)) ** 2
    for event in sleep.events:
        where = offsets + round((event.onset_s + event.duration_s + peak_s) * COURSE_HZ)
        inside = (where >= 0) & (where < len(course))
        course[where[inside]] += STRAIN[event.kind] * bump[inside]
    return course


def arousals(sleep: Sleep) -> Floats:
    """The surge with which breathing resumes."""
    return after_events(sleep, peak_s=5, rise_s=7, fall_s=14)
