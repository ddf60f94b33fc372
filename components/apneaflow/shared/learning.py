"""What a learner is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.cohort import Night
from apneaflow.shared.windows import Features, Windows


@dataclass(frozen=True, eq=False)
class FeaturizedNight:
    """A night that is ready to be learned from."""

    night: Night
    windows: Windows
    features: Path
    read_annotations: Callable[[], Annotations] = Annotations

    @cached_property
    def annotations(self) -> Annotations:
        """Read only where timed events are learned or measured."""
        return self.read_annotations()


@dataclass(frozen=True, eq=False)
class TrainingNight:
    """All windows of a night, for context. Those not to be learned from are UNLABELLED.

    For a method that times events, the rows are its candidates, and 1 marks those a scorer counted.
    """

    person: str  # distinct across cohorts
    features: Features
    labels: Ints


def unwatched(share: float) -> None:
    """The default: nobody follows the fit."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Everything that a learner may see. Held-out people are not in it."""

    nights: Sequence[TrainingNight]
    class_count: int  # a class may be absent from the nights
    seed: int
    threads: int
    # A folder of this one fit, for checkpoints. It outlives a kill, and goes once the fit is done.
    scratch: Path | None = None
    progress: Callable[[float], None] = unwatched  # takes the share of the fit that is done

    def part(self, index: int, count: int) -> "TrainingSet":
        """For one of several equal parts of a fit, each with its own checkpoints."""
        return replace(
            self,
            scratch=self.scratch / f"part-{index}" if self.scratch else None,
            progress=lambda share: self.progress((index + share) / count),
        )


@dataclass(frozen=True)
class Graph:
    """A serialized ONNX model.

    Its inputs are float32 and named after arrays of `Features`, with the window axis free.
    Its output `probabilities` has a row a window and a column for each of `classes`.
    """

    name: str
    onnx: bytes
    classes: tuple[int, ...]
    weight: float = 1.0  # a model is the weighted mean of its graphs
    whole_night: bool = False  # it reads across windows, so they cannot be fed in batches


class Fitted(Protocol):
    def predict(self, features: Features) -> Floats:
        """Probabilities for one night, shape (windows, class_count)."""

    def export(self) -> Sequence[Graph]:
        """Graphs that predict the same."""

    def findings(self) -> Mapping[str, Any]:
        """What the fit found that the report should show, as JSON values."""
