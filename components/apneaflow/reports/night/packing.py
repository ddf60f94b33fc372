"""Numbers made small enough for a page. viewer/packed.js unpacks them."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.recording import Channel, Role

_MISSING = -(2**30)
_STRIP_S = 10
_LEAST_STRIP = 40  # samples, or its scale would take much of the room
_LEVELS = 254  # of a strip's own range; the level above them marks a missing sample
_READABLE_HZ = 100
_BREATHING_HZ = (1, 16)  # from where breaths can be told apart, to where their shape is whole
_STRIPS_AT_ONCE = 64
_BASE64_GROWTH = 4 / 3
BREATHING_ROLES: tuple[Role, ...] = ("airflow", "effort")


def pack(values: ArrayLike, resolution: float) -> dict[str, Any]:
    """Whole steps of `resolution`, as differences, with bytes of like weight side by side."""
    steps = np.rint(np.asarray(values, dtype=float).ravel() / resolution)
    whole = np.where(np.abs(steps) < -_MISSING, steps, _MISSING).astype("<i4")
    planes = np.diff(whole, prepend=np.int32(0)).view(np.uint8).reshape(-1, 4).T
    return {"resolution": resolution, "packed": _text(zlib.compress(planes.tobytes(), 1))}


def unpack(packed: dict[str, Any]) -> Floats:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["packed"])), np.uint8)
    whole = np.cumsum(planes.reshape(4, -1).T.copy().view("<i4"), dtype=np.int32)
    return np.where(whole == _MISSING, np.nan, whole * packed["resolution"])


def pack_waveform(channel: Channel, room: int) -> dict[str, Any]:
    """A waveform in strips of 10 s, in at most `room` characters.

    If it does not fit, samples are averaged down to a rate that can still be read. If that
    does not fit either, only every so many strips are kept: a true excerpt tells a reader more
    than a whole night blurred.
    """
    averaged = _samples_to_average(channel, room)
    rate_hz = channel.rate_hz / averaged
    strips = _Strips(channel.samples, averaged, max(math.ceil(_STRIP_S * rate_hz), _LEAST_STRIP))
    sparse = math.ceil(strips.count / _STRIPS_AT_ONCE)
    every = max(1, math.ceil(_size(strips.packed(sparse)) * sparse / room))
    while _size(packed := strips.packed(every)) > room and every < strips.count:
        every = math.ceil(every * _size(packed) / room)
    return {"rate": rate_hz, "length": strips.length, "every": every, **packed}


def _samples_to_average(channel: Channel, room: int) -> int:
    excess = len(channel.samples) * _BASE64_GROWTH / room
    if channel.role in BREATHING_ROLES:
        most, least = (int(channel.rate_hz // rate_hz) for rate_hz in _BREATHING_HZ)
        return max(1, least, min(math.ceil(1.2 * excess), most))  # the scales take room too
    return max(1, int(channel.rate_hz // _READABLE_HZ)) if excess > 1 else 1


class _Strips:
    def __init__(self, samples: Floats, averaged: int, length: int) -> None:
        self._samples, self._averaged, self.length = samples, averaged, length
        self.count = math.ceil(len(samples) / (length * averaged))

    def packed(self, every: int) -> dict[str, str]:
        # Differences of a noisy signal hardly repeat, so searching for matches only costs time.
        deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
        chosen, parts, ranges = np.arange(0, self.count, every), [], []
        for first in range(0, len(chosen), _STRIPS_AT_ONCE):
            levels, limits = _quantized(self._rows(chosen[first : first + _STRIPS_AT_ONCE]))
            parts.append(deflate.compress(np.diff(levels, prepend=np.uint8(0)).tobytes()))
            ranges.append(limits.astype("<f4").tobytes())
        return {
            "levels": _text(b"".join([*parts, deflate.flush()])),
            "ranges": _text(zlib.compress(b"".join(ranges), 1)),
        }

    def _rows(self, indices: Ints) -> Floats:
        width, step = self.length * self._averaged, self._averaged
        rows = np.full((len(indices), width), np.nan, dtype=np.float32)
        for row, index in zip(rows, indices.tolist(), strict=True):
            part = self._samples[index * width : (index + 1) * width]
            row[: len(part)] = part
        return np.asarray(sum(rows[:, phase::step] for phase in range(step)) / step)


def _quantized(rows: Floats) -> tuple[NDArray[np.uint8], Floats]:
    """Each strip has its own scale, so that an artefact neither clips nor coarsens the rest."""
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    with np.errstate(all="ignore"):
        scale = np.where(high > low, _LEVELS / (high - low), 0)
        levels = np.fmin((rows - low[:, None]) * scale[:, None] + 0.5, _LEVELS + 1)
    return levels.astype(np.uint8), np.column_stack((low, high))


def _size(packed: dict[str, str]) -> int:
    return sum(map(len, packed.values()))


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode("ascii")
