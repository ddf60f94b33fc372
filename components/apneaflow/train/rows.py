"""What a learner takes for a row: a window, or a candidate where a method times events."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.evaluate.events import match_events
from apneaflow.featurize.store import CANDIDATES, open_features
from apneaflow.segment.events import asleep_seconds
from apneaflow.shared.arrays import Ints
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.windows import UNLABELLED


@dataclass(frozen=True, eq=False)
class NightRows:
    features: Path
    window: Ints  # of each row. It is learned from where that window is
    labels: Ints


def rows_of(example: FeaturizedNight) -> NightRows:
    windows, scored = example.windows, example.annotations
    if (candidates := open_features(example.features).candidates) is None:
        return NightRows(example.features, np.arange(len(windows)), windows.labels)
    labels = np.full(len(candidates.events), UNLABELLED, dtype=np.int8)
    if scored.events is not None:
        labels[:] = 0
        labels[[own for _, own in match_events(scored.events, candidates.events)]] = 1
    if scored.stages:  # in wake a scorer marks nothing, however it looks
        asleep = asleep_seconds(scored.stages, len(candidates.judged))
        labels[~candidates.begin_in(asleep)] = UNLABELLED
    onsets = [event.onset_s for event in candidates.events]
    window = np.searchsorted(windows.start_s[1:], onsets, "right")
    return NightRows(example.features / CANDIDATES, window, labels)
