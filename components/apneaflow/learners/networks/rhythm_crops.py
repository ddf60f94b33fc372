"""Random crops of training nights, each altered to look like another subject or device."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.featurize.heart.rhythm_series import FRAME_SAMPLES, RhythmChannel
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.learning import TrainingNight
from apneaflow.shared.windows import UNLABELLED

SWINGS = [RhythmChannel.SLOW, RhythmChannel.FAST]
SIZES = [RhythmChannel.SLOW_SIZE, RhythmChannel.FAST_SIZE]

# Standard deviations on the log scale, but for the noise, which is a share of the swings' size.
GAIN_SD, SIZE_SD, INTERVAL_SD, MOST_NOISE = 0.15, 0.3, 0.4, 0.3
GAP_CHANCE, GAP_SAMPLES = 0.3, (12, 120)


@dataclass(frozen=True, eq=False)
class Crop:
    series: Floats  # (samples, channels)
    shares: Floats  # (windows, frames): how much of each window lies in each frame
    labels: Ints  # of those windows; UNLABELLED unless wholly inside the crop


def night_chances(nights: Sequence[TrainingNight]) -> Floats:
    """A subject with four times the labelled windows is drawn twice as often."""
    counts = [int((night.labels != UNLABELLED).sum()) for night in nights]
    by_subject: Counter[str] = Counter()
    for night, count in zip(nights, counts, strict=True):
        by_subject[night.person] += count
    totals = [max(by_subject[night.person], 1) for night in nights]
    weights = np.array(counts) / np.sqrt(totals)
    return np.asarray(weights / weights.sum())


def draw_crop(night: TrainingNight, frames: int, stretch: float, rng: np.random.Generator) -> Crop:
    """The crop plays up to `stretch` faster or slower, as a log ratio."""
    series = night.features.arrays["series"]
    window, length = series.shape[1], frames * FRAME_SAMPLES
    speed = np.exp(rng.uniform(-stretch, stretch))
    centre = (rng.choice(np.flatnonzero(night.labels != UNLABELLED)) + rng.random()) * window
    # Reaching a little past each end teaches how nights begin and end.
    latest = max((len(series) + 1) * window - length * speed, 0)
    start = np.clip(centre - length * speed / 2, -window, latest)

    positions = start + (np.arange(length) + 0.5) * speed - 0.5
    count = int(length * np.exp(stretch) / window) + 1
    windows = int(np.ceil(start / window)) + np.arange(count)
    edges = (np.append(windows, windows[-1] + 1) * window - start) / speed / FRAME_SAMPLES
    inside = (windows >= 0) & (windows < len(series)) & (edges[1:] <= frames)
    return Crop(
        _resample(series.reshape(-1, series.shape[2]), positions),
        _shares(edges, frames),
        np.where(inside, night.labels.take(windows, mode="clip"), UNLABELLED),
    )


def disguise(series: Floats, rng: np.random.Generator) -> Floats:
    """Change what differs between subjects and devices, and says little about apnea."""
    gain = np.ones(len(RhythmChannel), dtype=np.float32)
    offset = np.zeros_like(gain)
    gain[[*SWINGS, RhythmChannel.DEPTH]] = np.exp(rng.normal(0, GAIN_SD, 3))
    gain[RhythmChannel.FAST] *= rng.choice([-1, 1])
    offset[SIZES] = rng.normal(0, SIZE_SD) + rng.normal(0, SIZE_SD / 2, 2)
    offset[RhythmChannel.INTERVAL] = rng.normal(0, INTERVAL_SD)
    altered = series * gain + offset
    altered[:, SWINGS] += rng.normal(0, rng.uniform(0, MOST_NOISE), (len(series), len(SWINGS)))
    altered *= series[:, RhythmChannel.KNOWN, None] > 0
    if rng.random() < GAP_CHANCE:
        for start in rng.integers(len(series), size=rng.integers(1, 5)):
            altered[start : start + rng.integers(*GAP_SAMPLES)] = 0
    return np.asarray(altered)


def _resample(series: Floats, positions: Floats) -> Floats:
    before = np.floor(positions).astype(int)
    past = (positions - before).astype(np.float32)[:, None]
    low, high = (series.take(index, axis=0, mode="clip") for index in (before, before + 1))
    values = low + past * (high - low)
    values[(positions < 0) | (positions > len(series) - 1)] = 0
    return np.asarray(values)


def _shares(edges: Floats, frames: int) -> Floats:
    starts, ends, frame = edges[:-1, None], edges[1:, None], np.arange(frames)
    overlap = np.minimum(ends, frame + 1) - np.maximum(starts, frame)
    return np.asarray(np.maximum(overlap, 0) / (ends - starts))
