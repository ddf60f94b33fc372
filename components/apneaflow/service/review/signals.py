"""A night's signals as plain floats in its folder, so that a page costs only what is in view."""

import base64
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.formats.clock import seconds_of_day
from apneaflow.reports.night.timeline import found_beats, heart_rates
from apneaflow.service.review.schemas import ChannelView, Layout, Samples, SignalPage
from apneaflow.shared.arrays import Floats
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel, Recording, Role

# As they were recorded: a person must see what the model took for a fault.
AS_RECORDED: tuple[Role, ...] = ("airflow", "effort", "mask_pressure", "spo2", "pulse_rate")
_ORDER = (*AS_RECORDED[:3], "snoring", "eeg", "ecg", "ppg", *AS_RECORDED[3:], "ptt", "position")
_POSSIBLE = {"spo2": (1, 100), "pulse_rate": (1, 300)}  # oximeters write a dropout as 0 or 127
_LAYOUT, _SAMPLES, _FLOAT = "layout.json", "samples.f32", np.dtype("<f4")
_EPOCH_S, _SCALE_S, _HEART_HZ = 30, 300, 2
_USUAL_SHARE, _MOST_ENLARGED = 0.8, 5


def write_signals(folder: Path, night: Prepared, recorded: Recording) -> None:
    """`recorded` holds the channels of `AS_RECORDED`."""
    recording, views = night.recording, []
    with (folder / _SAMPLES).open("wb") as file:
        for channel in sorted(_shown(night, recorded), key=lambda c: _ORDER.index(c.role)):
            samples = channel.samples.astype(_FLOAT)
            if limits := _POSSIBLE.get(channel.role or ""):
                samples[(samples < limits[0]) | (samples > limits[1])] = np.nan
            if np.isnan(samples).all():
                continue
            file.write(samples.data)
            about = vars(channel) | {"samples": len(samples)} | _scales(samples, channel.rate_hz)
            views.append(ChannelView.model_validate(about))
    start, stages = recording.start_time, recording.annotations.stages or ()
    layout = Layout(
        duration_s=recording.duration_s,
        clock_s=None if start is None else seconds_of_day(start),
        clock_change=vars(recording.clock_change) if recording.clock_change else None,
        channels=views,
        stages=[(span.start_s, span.duration_s, span.stage) for span in stages],
    )
    (folder / _LAYOUT).write_text(layout.model_dump_json(), encoding="utf-8")


def _shown(night: Prepared, recorded: Recording) -> Iterator[Channel]:
    read = [c for c in recorded.channels if c.role in AS_RECORDED]
    yield from read
    for channel in night.recording.channels:
        if channel.role in _ORDER and channel.role not in AS_RECORDED:
            yield channel
    beats_s = found_beats(night)
    if len(beats_s) > 1 and not any(channel.role == "pulse_rate" for channel in read):
        times = np.arange(int(night.recording.duration_s * _HEART_HZ)) / _HEART_HZ
        rates = np.pad(heart_rates(night), 1, constant_values=np.nan)
        heart = Channel("Heart rate", "pulse_rate", _HEART_HZ, "bpm", rates)
        yield replace(heart, samples=rates[np.searchsorted(beats_s, times)])


def _scales(samples: Floats, rate_hz: float) -> dict[str, Any]:
    """They follow a change of posture, but not so far that a dead sensor's noise fills its lane."""
    length = min(max(round(_EPOCH_S * rate_hz), 1), len(samples))
    epochs = samples[: len(samples) // length * length].reshape(-1, length)
    ranges = np.fmax.reduce(epochs, axis=1) - np.fmin.reduce(epochs, axis=1)

    def usual(among: Floats) -> float:
        moving = np.sort(among[np.isfinite(among) & (among > 0)])
        return float(moving[int(_USUAL_SHARE * len(moving))]) if len(moving) else 0.0

    whole, step = usual(ranges) or 1.0, _SCALE_S // _EPOCH_S
    around = (ranges[max(at - step, 0) : at + 2 * step] for at in range(0, len(ranges), step))
    least = whole / _MOST_ENLARGED
    return {"excursion": whole, "excursions": [max(usual(each), least) for each in around]}


def read_layout(folder: Path) -> Layout:
    path = folder / _LAYOUT
    return _layout_in(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=32)
def _layout_in(path: Path, _written: int) -> Layout:
    return Layout.model_validate_json(path.read_bytes())


def read_page(
    folder: Path, start_s: float, duration_s: float, points: int, role: str | None = None
) -> SignalPage:
    """Every sample, or beyond `points` the lowest and the highest of each stretch in turn."""
    pages, before = [], 0
    with (folder / _SAMPLES).open("rb") as file:
        for channel in read_layout(folder).channels:
            rate = channel.rate_hz
            first = min(int(start_s * rate), channel.samples)
            end = min(math.ceil((start_s + duration_s) * rate) + 1, channel.samples)
            count = end - first if role in (None, channel.role) else 0
            file.seek((before + first) * _FLOAT.itemsize)
            values, step = np.frombuffer(file.read(count * _FLOAT.itemsize), _FLOAT), 1 / rate
            if count > points:
                length = math.ceil(2 * count / points)
                values, step = _envelope(values, length), step * length / 2
            text = base64.b64encode(values.tobytes()).decode()
            pages.append(Samples(start_s=first / rate, step_s=step, values=text))
            before += channel.samples
    return SignalPage(channels=pages)


def _envelope(values: Floats, length: int) -> Floats:
    # With a row for each place in a stretch, the reductions run along whole rows.
    rows = np.ascontiguousarray(values[: len(values) // length * length].reshape(-1, length).T)
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    rises = rows[0] <= rows[-1]
    pairs = np.column_stack([np.where(rises, low, high), np.where(rises, high, low)])
    return pairs.ravel().astype(_FLOAT, copy=False)
