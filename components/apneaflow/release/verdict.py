"""What the gate says of a candidate."""

from pydantic import Field

from apneaflow.shared.stored import Stored


class Verdict(Stored):
    experiment: str
    name: str  # of the releases that it would join
    reasons: tuple[str, ...] = ()  # for refusing it
    metric: str
    floor: float
    margin: float
    people: int = 0  # gate people whom the figures rest on
    candidate: float | None = None
    candidate_interval: list[float | None] | None = None
    current_version: int | None = None
    current: float | None = None
    difference: float | None = None  # the candidate minus the current release
    difference_interval: list[float | None] | None = None
    confidence: float
    night_accuracy: dict[str, float] = Field(default={})  # by a digest of the night's signals

    @property
    def passed(self) -> bool:
        return not self.reasons
