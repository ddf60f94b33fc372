"""What a channel's samples say about it: whether it is dead, breathes, or holds a pressure."""

import math
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from apneaflow.formats.channels.vocabulary import UNKNOWN
from apneaflow.formats.options import ReadOptions
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel, Recording

_LEAST_LIVE_SHARE = 0.02
_GLANCE_SAMPLES = 2000

_WINDOW_S, _MOST_WINDOWS, _FEWEST_WINDOWS, _ENOUGH_TO_DENY = 48, 120, 3, 10
_SLOWEST_HZ = 1  # that still shows a breath
_BREATHS_HZ = (0.12, 0.75)  # from 7 to 45 a minute
_PEAK_HZ, _DRIFT_BINS = 0.1, 3
_SOME_SHARE = 0.05  # of the night
_THERAPY_CMH2O = (3, 35)

_SPAN_S, _REDUCED, _FEWEST_REDUCED, _DEEPER = 8, 0.7, 10, 1.3
_MOST_TRIED, _READ_AT_ONCE_SAMPLES = 16, 20_000_000


@dataclass(frozen=True)
class _Rhythm:
    """The spectrum's highest peak at the pace of breathing."""

    prominence: float  # how many times higher than its foot
    share: float  # of all power, in the clearest quarter of the night
    windows: int

    @property
    def chance(self) -> float:
        """Among few windows, noise has peaks too."""
        return 1 / math.sqrt(self.windows)


def is_dead(samples: Floats) -> bool:
    """Flat, or nearly all missing."""
    glance = samples[:: max(len(samples) // _GLANCE_SAMPLES, 1)]
    return not (_is_live(glance) or _is_live(samples))


def looks_like_breathing(samples: Floats, rate_hz: float) -> bool:
    """Breaths are much of what it shows, unlike an ECG that only sways with them."""
    rhythm = _rhythm(samples, rate_hz)
    return bool(rhythm and rhythm.prominence > 1.3 + 4 * rhythm.chance and rhythm.share > 0.35)


def has_no_breaths(samples: Floats, rate_hz: float) -> bool:
    """As an input with nothing plugged in, or a microphone. In doubt, it has some."""
    rhythm = _rhythm(samples, rate_hz)
    if rhythm is None or rhythm.windows < _ENOUGH_TO_DENY:
        return False
    return rhythm.prominence < 1.15 + 2.5 * rhythm.chance and rhythm.share < 0.25


def swings_about_zero(samples: Floats) -> bool:
    known = samples[np.isfinite(samples)]
    low, high = np.quantile(known, (0.05, 0.95)) if len(known) else (0, 0)
    return bool(abs(low + high) / 2 < high - low)


def holds_therapy_pressure(cmh2o: Floats, rate_hz: float) -> bool:
    """A cannula's pressure swings about zero; a PAP device holds its own above it."""
    windows = _windows(cmh2o, rate_hz)
    floors, levels = np.quantile(windows, (0.1, 0.5), axis=1) if len(windows) else ([], [])
    low, high = _THERAPY_CMH2O
    is_held = np.greater(floors, low / 2) & np.greater(levels, low)
    return bool(is_held.any() and is_held.mean() >= _SOME_SHARE and np.median(levels) < high)


def falls_deeper(first: Channel, second: Channel) -> Channel | None:
    """Of two airflows, the one that clearly falls further when both fall: the nasal pressure.

    Pressure goes with the square of the flow, and a thermistor understates a reduction.
    """
    sizes = [_breath_sizes(channel) for channel in (first, second)]
    one, other = (size[: min(map(len, sizes))] for size in sizes)
    both = (one < _REDUCED) & (other < _REDUCED)
    # In a full apnea both show only their noise.
    partial = both & (np.maximum(one, other) > 0.15)
    if np.count_nonzero(partial) < _FEWEST_REDUCED:
        return None
    ratio = np.median((one[partial] + 0.01) / (other[partial] + 0.01))
    return second if ratio > _DEEPER else first if ratio < 1 / _DEEPER else None


def unused_breathing(
    recording: Recording, options: ReadOptions, read: Callable[..., Recording]
) -> tuple[str, ...]:
    """The labels of the channels that have no role, yet look like breathing.

    `read` is `read_recording` of their file. A known look-alike, such as a phase, is not tried.
    """
    unknown = [i for i in recording.available if i.why == UNKNOWN and i.rate_hz >= _SLOWEST_HZ]
    # Breathing is sampled more slowly than most else, so the slowest are the likeliest.
    labels = [info.label for info in sorted(unknown, key=lambda i: i.rate_hz)[:_MOST_TRIED]]
    size = recording.duration_s * sum(info.rate_hz for info in recording.available)
    requests: list[dict[str, object]] = [
        {
            "roles": ["airflow"],
            "options": options.model_copy(update={"channels": {"airflow": name}}),
        }
        for name in labels
    ]
    if len(labels) > 1 and size < _READ_AT_ONCE_SAMPLES:  # a table is slow to read again
        requests = [{"options": options}]
    found = []
    for request in requests:
        with suppress(InputError):
            tried = (channel for channel in read(**request).channels if channel.label in labels)
            found += [c.label for c in tried if looks_like_breathing(c.samples, c.rate_hz)]
    return tuple(dict.fromkeys(found))


def advice_on_unused(labels: Sequence[str]) -> str:
    """What to tell the user of the channels that `unused_breathing` found."""
    names = ", ".join(f"'{label}'" for label in labels)
    found = f"Channel {names} looks" if len(labels) == 1 else f"Channels {names} look"
    return (
        f"{found} like breathing, but went unused, as no label says what was measured. "
        f"Name an airflow with --channel airflow={shlex.quote(labels[0])}, "
        "or a belt with --channel effort=LABEL."
    )


def _is_live(samples: Floats) -> bool:
    has_values = np.count_nonzero(np.isfinite(samples)) > _LEAST_LIVE_SHARE * len(samples)
    return bool(has_values and np.nanmin(samples) < np.nanmax(samples))


def _windows(samples: Floats, rate_hz: float) -> Floats:
    """Whole stretches from all over the night, one a row."""
    width = max(round(_WINDOW_S * rate_hz), 1)
    rows = samples[: len(samples) // width * width].reshape(-1, width)
    rows = rows[:: max(-(-len(rows) // _MOST_WINDOWS), 1)]
    return rows[np.isfinite(rows).all(axis=1)]


def _rhythm(samples: Floats, rate_hz: float) -> _Rhythm | None:
    """In severe apnea no one stretch has a clear rhythm, but the night's mean spectrum has."""
    windows = _windows(samples, rate_hz)
    windows = windows[np.ptp(windows, axis=1) > 0]
    if len(windows) < _FEWEST_WINDOWS or rate_hz < _SLOWEST_HZ:
        return None
    centred = windows - windows.mean(axis=1, keepdims=True)
    whole = np.abs(np.fft.rfft(centred * np.hanning(centred.shape[1]))) ** 2 + np.finfo(float).tiny
    power = whole[:, _DRIFT_BINS:]
    hz = (_DRIFT_BINS + np.arange(power.shape[1])) / _WINDOW_S
    slow = power[:, hz <= 1]
    shape = np.convolve((slow / slow.sum(axis=1, keepdims=True)).mean(axis=0), np.ones(3), "valid")
    shape_hz = hz[1 : len(shape) + 1]
    # Noise is level and drift only falls, so a peak is measured from the higher of its two feet.
    foot = np.maximum(np.minimum.accumulate(shape), np.minimum.accumulate(shape[::-1])[::-1])
    low, high = _BREATHS_HZ
    prominence = np.where((shape_hz >= low) & (shape_hz <= high), shape / foot, 0)
    is_near = np.abs(hz - shape_hz[prominence.argmax()]) <= _PEAK_HZ
    shares = power[:, is_near].sum(axis=1) / whole[:, 2:].sum(axis=1)
    return _Rhythm(float(prominence.max()), float(np.quantile(shares, 0.75)), len(windows))


def _breath_sizes(channel: Channel) -> Floats:
    """The swing in each few seconds, as a share of the night's usual one."""
    edges = np.arange(0, len(channel.samples) - 1, _SPAN_S * channel.rate_hz).astype(np.intp)
    if len(edges) < _FEWEST_REDUCED:
        return np.zeros(0)
    swing = np.maximum.reduceat(channel.samples, edges) - np.minimum.reduceat(
        channel.samples, edges
    )
    moving = swing[swing > 0]
    return np.asarray(swing / np.quantile(moving, 0.7)) if len(moving) else np.zeros(0)
