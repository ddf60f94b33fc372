"""What the gate says of a candidate."""

from typing import Any, Self

from pydantic import Field

from apneaflow.shared.stored import Stored

# How the JSON of a verdict, and every stored release, names the comparison on the holdout set.
HOLDOUT_SET = "the gate people"


class MetricPair(Stored):
    """One metric of the candidate, and of the current release."""

    name: str
    candidate: float
    current: float | None = None


class Comparison(Stored):
    """The metrics on one set of subjects."""

    on: str
    people: int
    figures: tuple[MetricPair, ...]
    # Of the gate's metric.
    candidate_interval: list[float | None] | None = None
    difference_interval: list[float | None] | None = None
    is_subgroup: bool = False
    too_small: bool = False  # to be judged

    @property
    def title(self) -> str:
        return self.on.replace(HOLDOUT_SET, "the holdout set")


class Verdict(Stored):
    experiment: str
    name: str  # of the releases that it would join
    reasons: tuple[str, ...] = ()  # for refusing it
    metric: str
    floor: float
    margin: float
    people: int = 0  # holdout subjects whom the metrics rest on
    candidate: float | None = None
    candidate_interval: list[float | None] | None = None
    current_version: int | None = None
    shipped: str | None = None  # the shipped model that a first release was compared with
    current: float | None = None
    difference: float | None = None  # the candidate minus the current release
    difference_interval: list[float | None] | None = None
    confidence: float
    comparisons: tuple[Comparison, ...] = ()
    remarks: tuple[str, ...] = ()  # among them, what could not be compared
    doubted_labels: tuple[str, ...] = ()  # the only text that names nights; empty in a release
    night_accuracy: dict[str, float] = Field(default={})  # by a digest of the night's signals

    @property
    def passed(self) -> bool:
        return not self.reasons

    def adding(self, **more: Any) -> Self:
        """With further entries in the named lists."""
        return self.model_copy(update={k: (*getattr(self, k), *v) for k, v in more.items()})
