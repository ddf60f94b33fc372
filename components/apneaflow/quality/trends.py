"""Faults of values that a device computes: SpO2, pulse rate and pulse transit time."""

import numpy as np

from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import Losses, lasting, second_blocks
from apneaflow.quality.spo2 import noisy, spurious
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import Channel

_MAX_SPO2 = 100.5  # a file's scaling can put 100% a little higher
_PTT_MS = (50.0, 800.0)


def each_second(channel: Channel, seconds: int) -> tuple[Floats, Floats]:
    """The lowest and highest reading of each second; NaN where one is missing or zero."""
    low, high = np.full((2, seconds), np.nan)
    for block, rows in second_blocks(channel.samples, channel.rate_hz, seconds):
        low[block], high[block] = rows.min(axis=1), rows.max(axis=1)
    missing = ~((low > 0.5) & np.isfinite(high))
    low[missing] = high[missing] = np.nan
    return low, high


def trend_losses(channel: Channel, low: Floats, high: Floats, params: QualityParams) -> Losses:
    least, most = _plausible_range(channel, params)
    implausible = (low < least) | (high > most)
    unchanged = (np.diff(low, prepend=low[0]) == 0) & (low == high)
    losses: Losses = {"dropout": np.isnan(low), "flat": lasting(unchanged, params.max_constant_s)}
    if channel.role == "spo2":
        losses["noise"] = noisy(low, high)
        implausible |= spurious(np.where(implausible, np.nan, low), params)
    return losses | {"implausible": implausible}


def _plausible_range(channel: Channel, params: QualityParams) -> tuple[float, float]:
    if channel.role == "spo2":
        return params.min_spo2_percent, _MAX_SPO2
    if channel.role == "pulse_rate":
        return params.min_heart_rate_bpm, params.max_heart_rate_bpm
    return _PTT_MS
