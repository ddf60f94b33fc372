"""Positive airway pressure: when it was on, and the two parts of a split night."""

import math
from dataclasses import replace

import numpy as np

from apneaflow.ahi.counting import Count, Estimator
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import lasting, share_around
from apneaflow.scoring.night_file import NightFile
from apneaflow.shared.arrays import Mask
from apneaflow.shared.night_score import Therapy
from apneaflow.shared.recording import Channel, Recording

_ON_CMH2O = 2.5  # machines start at 4, and ease it by up to 3 while the sleeper breathes out
_LEAST_ON_S = 300
_LEAST_HOURS_BEFORE = 1 / 3  # less is the fitting of the mask, and no part of its own


def therapy_seconds(file: NightFile) -> Mask | None:
    """By the device, else by the mask's pressure, else by a device's flow. None without therapy."""
    recording = file.recording
    seconds = max(1, math.ceil(recording.duration_s))
    if recording.machine:
        return np.ones(seconds, bool)
    on = np.zeros(seconds, bool)
    if file.has("mask_pressure"):
        on = _pressurised(file.read({"mask_pressure"}).channels_of("mask_pressure")[0], seconds)
    if not on.any() and any(channel.sensor == "pap" for channel in recording.available):
        flows = file.read({"airflow"}, len(recording.available))
        on = _breathed_through(flows, seconds)
    return on if on.any() else None


def _pressurised(pressure: Channel, seconds: int) -> Mask:
    at = ((np.arange(seconds) + 0.5) * pressure.rate_hz).astype(int)
    is_on = (at < len(pressure.samples)) & (pressure.samples.take(at, mode="clip") >= _ON_CMH2O)
    return lasting(share_around(is_on, 61) > 0.5, _LEAST_ON_S)


def _breathed_through(recording: Recording, seconds: int) -> Mask:
    """A lab's montage has the device's flow in every study, and leaves it dead in most."""
    own = tuple(c for c in recording.channels_of("airflow") if c.sensor == "pap")
    if not own:
        return np.zeros(seconds, bool)
    usable = mask_faults(replace(recording, channels=own), ["airflow"], QualityParams()).usable
    return lasting(np.pad(usable, (0, seconds))[:seconds], _LEAST_ON_S)


def parts(whole: Count, on: Mask, estimator: Estimator | None) -> tuple[Count, Therapy]:
    """What the night's AHI counts: all of it, or of a split night the part before therapy."""
    start_s = float(on.argmax())
    before, after = whole.without(start_s, len(on)), whole.without(0, start_s)
    if before.hours < _LEAST_HOURS_BEFORE:
        return whole, Therapy(start_s, round(whole.hours, 3), _ahi(whole, estimator))
    residual = _ahi(after, estimator) if after.hours >= _LEAST_HOURS_BEFORE else None
    hours_before, ahi_before = round(before.hours, 3), _ahi(before, estimator)
    events = after.events or ()
    return before, Therapy(
        start_s, round(after.hours, 3), residual, hours_before, ahi_before, events
    )


def _ahi(count: Count, estimator: Estimator | None) -> float | None:
    estimate = estimator.estimate(count) if estimator else None
    return round(estimate.ahi, 1) if estimate else None
