"""A night cut into windows, and what a model reads of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from apneaflow.shared.arrays import Floats, Ints, Mask

Target = Literal["apnea", "event_type", "stage", "severity", "diagnosis"]

UNLABELLED = -1


@dataclass(frozen=True, eq=False)
class Windows:
    """Equal windows that follow each other without a hole, through gaps too."""

    start_s: Floats
    duration_s: float
    labels: Ints  # an index into the target's classes, or UNLABELLED
    masked: Mask  # too little usable signal: never learned from, and flagged when predicted
    declined: Mask  # gets no prediction

    def __len__(self) -> int:
        return len(self.start_s)


@dataclass(frozen=True, eq=False)
class Features:
    """Named arrays whose first axis is the window: a table, series, images.

    The array `table` has one column for each of `columns`; drift is measured on those.
    """

    arrays: Mapping[str, NDArray[Any]]
    columns: tuple[str, ...] = field(default=())
