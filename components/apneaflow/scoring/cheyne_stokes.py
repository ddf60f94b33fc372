"""Cheyne-Stokes breathing, by the AASM's rule (Berry et al. 2012).

Episodes of 3 or more consecutive central apneas or hypopneas, separated by a crescendo and a
decrescendo, with a cycle of 40 s or more; and 5 such events per hour, over at least 2 hours.
Hypopneas have no type here, so an episode must hold central apneas to show that it is central.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from apneaflow.shared.annotations import Event
from apneaflow.shared.arrays import Floats
from apneaflow.shared.night_score import CheyneStokes
from apneaflow.shared.recording import Recording

_LEAST_EVENTS, _LEAST_PER_HOUR, _LEAST_HOURS = 3, 5, 2
_CYCLE_S = (40, 180)  # the rule has no upper limit, but events further apart are not one episode
_LEAST_CENTRAL_SHARE = 1 / 3
_BREATH_S = 5
# A crescendo takes this long, and this share of the breathing, to rise between these levels.
_LEAST_RAMP_S, _LEAST_RAMP_SHARE, _LEVELS = 5, 0.15, (0.15, 0.8)


class Excursion:
    """The size of the breaths in each second, measured when it is first asked for."""

    def __init__(self, recording: Recording) -> None:
        self.channels = (*recording.channels_of("airflow"), *recording.channels_of("effort"))

    @cached_property
    def _sizes(self) -> list[Floats]:
        return [_size(channel.samples, channel.rate_hz) for channel in self.channels]

    def between(self, start: int, end: int) -> Floats | None:
        """By the first sensor that works throughout."""
        parts = (sizes[start:end] for sizes in self._sizes)
        return next((part for part in parts if len(part) and np.ptp(part) > 0), None)


def _size(samples: Floats, rate_hz: float) -> Floats:
    """The standard deviation over about a breath."""
    edges = (np.arange(int(len(samples) / rate_hz)) * rate_hz).astype(int)
    lengths, kernel = np.maximum(np.diff(edges, append=len(samples)), 1), np.ones(_BREATH_S)
    mean, square = (
        np.convolve(np.add.reduceat(values, edges) / lengths, kernel / _BREATH_S, "same")
        for values in (samples.astype(float), np.square(samples, dtype=float))
    )
    return np.sqrt(np.maximum(square - mean**2, 0))


def cheyne_stokes(
    events: Sequence[Event], hours: float, excursion: Excursion
) -> CheyneStokes | None:
    """None where it cannot be judged: in too short a night, or without signals of breathing."""
    if hours < _LEAST_HOURS or not excursion.channels:
        return None
    episodes = [
        episode
        for row in _episodes(events)
        for episode in _episodes(row, excursion)
        if sum(event.kind == "central" for event in episode) >= _LEAST_CENTRAL_SHARE * len(episode)
    ]
    cycles = [b.onset_s - a.onset_s for episode in episodes for a, b in pairwise(episode)]
    per_hour = sum(map(len, episodes)) / hours
    return CheyneStokes(
        present=per_hour >= _LEAST_PER_HOUR,
        per_hour=round(per_hour, 1),
        minutes=round((sum(cycles) + sum(each[-1].duration_s for each in episodes)) / 60, 1),
        cycle_s=round(float(np.median(cycles)), 1) if cycles else None,
    )


def _episodes(events: Sequence[Event], excursion: Excursion | None = None) -> Iterator[list[Event]]:
    """Without `excursion`, by the events' kinds and times alone."""
    row: list[Event] = []
    for event in (*events, None):
        if event and row and _follows(row[-1], event, excursion):
            row.append(event)
            continue
        if len(row) >= _LEAST_EVENTS and any(each.kind == "central" for each in row):
            yield row
        row = [event] if event else []


def _follows(first: Event, second: Event, excursion: Excursion | None) -> bool:
    if not {first.kind, second.kind} <= {"central", "hypopnea"}:
        return False
    if not _CYCLE_S[0] <= second.onset_s - first.onset_s <= _CYCLE_S[1]:
        return False
    if excursion is None:
        return True
    sizes = excursion.between(*(round(e.onset_s + e.duration_s / 2) for e in (first, second)))
    return sizes is not None and _waxes_and_wanes(sizes)


def _waxes_and_wanes(sizes: Floats) -> bool:
    level = (sizes - sizes.min()) / np.ptp(sizes)
    breathing, full = (np.flatnonzero(level > each) for each in _LEVELS)
    least_s = max(_LEAST_RAMP_S, _LEAST_RAMP_SHARE * (breathing[-1] - breathing[0]))
    return bool(min(full[0] - breathing[0], breathing[-1] - full[-1]) >= least_s)
