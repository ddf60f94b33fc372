"""Occlusion: one part of the images at a time is replaced by that part of their mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from apneaflow.explain.probe import Probe
from apneaflow.shared.arrays import Floats
from apneaflow.shared.workers import Progress

_PATCHES_A_SIDE = 7
_STRIPS = 14


@dataclass(frozen=True)
class OcclusionMap:
    """The mean drop in the probability of one class, over its windows."""

    label: str
    windows: int
    patches: list[list[float]]  # rows and columns in the order of the image's own
    strips: list[float]  # as wide as the image, for what may lie anywhere in time


@dataclass(frozen=True)
class Occlusion:
    rows_hz: tuple[float, float] | None  # of the image's first and last row, if the method says
    maps: list[OcclusionMap]

    def row_edges(self, count: int) -> list[float]:
        """Of `count` rows of a map: in hertz, or else as a share of the image."""
        first, last = self.rows_hz or (0, 1)
        return [float(edge) for edge in np.linspace(first, last, count + 1)]


def occlude(probe: Probe, classes: Sequence[str], progress: Progress) -> list[OcclusionMap]:
    height, width = probe.values.shape[-2:]
    rows, columns = _parts(height, _PATCHES_A_SIDE), _parts(width, _PATCHES_A_SIDE)
    patches = [(row, column) for row in rows for column in columns]
    regions = [*patches, *((strip, slice(None)) for strip in _parts(height, _STRIPS))]
    present, drops = np.unique(probe.labels), list[Floats]()
    # Of the classes' means, or it would look like the largest class.
    mean_image = np.mean([probe.values[probe.labels == each].mean(axis=0) for each in present], 0)
    for row, column in regions:
        progress("regions", len(drops), len(regions))
        covered = probe.values.astype(np.float32)
        covered[..., row, column] = mean_image[..., row, column]
        drop = probe.undisturbed - probe.predict(covered)
        drops.append(drop[np.arange(len(drop)), probe.labels])
    maps = []
    for label in present:
        own = probe.labels == label
        mean = np.array(drops)[:, own].mean(axis=1).round(6)
        grid, strips = mean[: len(patches)].reshape(len(rows), -1), mean[len(patches) :]
        maps.append(OcclusionMap(classes[label], int(own.sum()), grid.tolist(), strips.tolist()))
    return maps


def _parts(length: int, count: int) -> list[slice]:
    edges = np.linspace(0, length, min(count, length) + 1).round().astype(int)
    return [slice(start, end) for start, end in pairwise(edges)]
