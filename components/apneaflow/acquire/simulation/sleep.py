"""What happens in a simulated night: its stages and its respiratory events."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from apneaflow.shared.annotations import Annotations, Event, EventKind, Stage, StageSpan
from apneaflow.shared.arrays import Floats, runs

EPOCH_S = 30

# The AHI of healthy, mild, moderate and severe subjects, well inside each class.
AHI_RANGES = ((1.0, 4.0), (7.0, 13.0), (18.0, 27.0), (35.0, 55.0))

_CYCLE_EPOCHS = 180
_CYCLE: tuple[tuple[Stage, float], ...] = (
    ("wake", 0.1), ("n1", 0.08), ("n2", 0.24), ("n3", 0.2), ("n2", 0.18), ("rem", 0.2),
)  # fmt: skip
_KIND_SHARES: Mapping[EventKind, float] = {
    "obstructive": 0.4, "central": 0.25, "mixed": 0.05, "hypopnea": 0.3,
}  # fmt: skip


@dataclass(frozen=True)
class Sleep:
    stages: tuple[Stage, ...]  # one an epoch
    events: tuple[Event, ...]

    @property
    def duration_s(self) -> int:
        return len(self.stages) * EPOCH_S

    @property
    def ahi(self) -> float:
        return len(self.events) / _hours_asleep(self.stages)

    def annotations(self) -> Annotations:
        spans = (StageSpan(i * EPOCH_S, EPOCH_S, stage) for i, stage in enumerate(self.stages))
        return Annotations(events=self.events, stages=tuple(spans))


def draw_stages(rng: Generator, hours: float) -> tuple[Stage, ...]:
    """Cycles of about 90 minutes. A shorter night holds one, so that it has every stage."""
    epochs = round(hours * 3600 / EPOCH_S)
    cycle = _CYCLE * max(1, round(epochs / _CYCLE_EPOCHS))
    shares = np.array([share for _, share in cycle]) * rng.uniform(0.6, 1.4, len(cycle))
    lengths = 1 + rng.multinomial(epochs - len(cycle), shares / shares.sum())
    bouts = ([stage] * int(length) for (stage, _), length in zip(cycle, lengths, strict=True))
    return tuple(itertools.chain.from_iterable(bouts))


def draw_events(rng: Generator, stages: tuple[Stage, ...], severity: int) -> tuple[Event, ...]:
    """Events in runs during sleep, as many as the class at index `severity` asks for."""
    period_s = rng.uniform(44, 58)
    asleep = runs(np.array(stages) != "wake") * EPOCH_S
    slots = np.concatenate([np.arange(start, end - period_s, period_s) for start, end in asleep])
    count = _draw_count(rng, severity, _hours_asleep(stages))
    # The slots where a slowly varying propensity is highest lie next to each other.
    taken = np.sort(np.argsort(-slow_noise(rng, len(slots), 8), kind="stable")[:count])
    kinds = list(_KIND_SHARES)
    return tuple(
        Event(
            onset_s=round(float(slot + rng.uniform(0, 5)), 1),
            duration_s=round(period_s * rng.uniform(0.3, 0.65), 1),
            kind=kinds[rng.choice(len(kinds), p=list(_KIND_SHARES.values()))],
        )
        for slot in slots[taken]
    )


def slow_noise(rng: Generator, length: int, step: float) -> Floats:
    """Noise of about unit size that takes a new course every `step` samples."""
    knots = rng.standard_normal(int(length / step) + 3)
    return np.interp(np.arange(length) / step + rng.random(), np.arange(len(knots)), knots)


def _draw_count(rng: Generator, severity: int, hours: float) -> int:
    low, high = AHI_RANGES[severity]
    count = round(rng.uniform(low, high) * hours)
    # In a short night, rounding alone could carry the AHI out of its range.
    return min(max(count, math.ceil(low * hours)), math.floor(high * hours))


def _hours_asleep(stages: tuple[Stage, ...]) -> float:
    return sum(stage != "wake" for stage in stages) * EPOCH_S / 3600
