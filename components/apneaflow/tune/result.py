"""What a search is asked for, and the content of tune.json."""

from dataclasses import dataclass
from typing import Any

from apneaflow.tune.hyperband import Attempt


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    trials: int
    folds: int
    metric: str


@dataclass(frozen=True, kw_only=True)
class Tuning:
    experiment: str
    method: str
    simulated: bool
    quick: bool
    settings: SearchSettings
    resource: str | None  # null is the training windows
    people: list[str]  # those tuned on
    test_people: int  # of the experiment's own protocol
    test_people_tuned_on: int
    fits_run: int
    fits_reused: int
    current_values: dict[str, Any]
    current_score: float
    best: Attempt | None  # null unless a trial beat the current values
    trials: list[Attempt]
