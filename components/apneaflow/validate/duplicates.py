"""Finding one recording under two names, by its signal rather than by its file."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from apneaflow.shared.arrays import Floats
from apneaflow.shared.digest import bytes_digest
from apneaflow.shared.prepared import Prepared

_SIGNATURE_STEPS = 500
_FEWEST_PATTERNS = 12
_PHRASE_BEATS = 24
_SKETCH_SIZE = 32
SKETCH_MATCHES = 4


def signatures(night: Prepared) -> tuple[str, ...]:
    """Equal for copies of a signal, in any format or unit, and with the end cut off."""
    beats_s = night.recording.beats_s
    found = [_signature(channel.samples, b"") for channel in night.recording.channels]
    if beats_s is not None and len(beats_s):
        found.append(_signature(np.round(np.diff(beats_s), 4), f"{beats_s[0]:.1f}".encode()))
    return tuple(filter(None, found))


def beat_sketch(night: Prepared) -> tuple[int, ...]:
    """The least hashes of all runs of beat intervals: shared by copies that are shifted in time."""
    beats_s = night.recording.beats_s
    if beats_s is None or len(beats_s) <= _PHRASE_BEATS:
        return ()
    intervals = np.round(np.diff(beats_s) * 100 + 1e-3).astype(np.int64)
    phrases = np.lib.stride_tricks.sliding_window_view(intervals, _PHRASE_BEATS)
    factors = np.random.default_rng(0).integers(1, 2**40, _PHRASE_BEATS)
    varied = phrases[phrases.std(axis=1) > 3]  # any steady pulse is like any other
    return tuple(np.unique(varied @ factors % (2**31 - 1))[:_SKETCH_SIZE].tolist())


def matching(marks: Sequence[Sequence[Hashable]], at_least: int = 1) -> list[tuple[int, ...]]:
    """For each night, the others that share `at_least` of its marks."""
    holders = defaultdict(set)
    for night, own in enumerate(marks):
        for mark in own:
            holders[mark].add(night)
    shared = [Counter(other for mark in own for other in holders[mark]) for own in marks]
    return [
        tuple(sorted(other for other, n in counts.items() if n >= at_least and other != night))
        for night, counts in enumerate(shared)
    ]


def fold_groups(subjects: Sequence[str], overlaps: Sequence[Sequence[int]]) -> list[str]:
    """For each night, one name for all the subjects who are linked by overlapping nights."""
    group = {subject: subject for subject in subjects}
    for night, others in enumerate(overlaps):
        for other in others:
            kept, merged = sorted((group[subjects[night]], group[subjects[other]]))
            group = {subject: kept if name == merged else name for subject, name in group.items()}
    return [group[subject] for subject in subjects]


def _signature(values: Floats, placement: bytes) -> str | None:
    """Where the first changes lie, and whether each goes up or down."""
    steps = np.diff(values[np.isfinite(values)][: 200 * _SIGNATURE_STEPS])
    changes = np.flatnonzero(steps)[:_SIGNATURE_STEPS]
    rises = steps[changes] > 0
    # A wave as regular as a calibration signal is the same in every night.
    if len(rises) < _SIGNATURE_STEPS or len(np.unique(np.packbits(rises))) < _FEWEST_PATTERNS:
        return None
    return bytes_digest(placement, changes.tobytes(), rises.tobytes())
