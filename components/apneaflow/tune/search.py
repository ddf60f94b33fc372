"""Hyperparameter search: Optuna's Hyperband over a method's search space.

The study lives in memory and is seeded, so the same scores lead to the same trials. A search
that was stopped is resumed by playing it again over its stored fits.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from apneaflow.shared.errors import ApneaflowError, InputError
from apneaflow.shared.method import Between, Choice, Method, OneOf, SearchSpace
from apneaflow.shared.params import Params
from apneaflow.tune.dotted import dotted, with_values

if TYPE_CHECKING:
    import optuna

KEPT_ONE_IN = 3
ROUNDS = (1, 3, 9)  # the resource of each round; the last is all of it

# From hyperparameters and a share of the resource, to a metric of which more is better.
Objective = Callable[[Mapping[str, Choice], float], float]


def space_of(method: Method, model: Params) -> SearchSpace:
    space = method.search(model) if callable(method.search) else method.search
    if space is None or not space.ranges:
        raise InputError(f"The method {method.name} declares no `search`, so it cannot be tuned.")
    known = dotted(model.model_dump())
    for key in space.ranges:
        if key not in known or key == space.resource:
            raise InputError(
                f"The method {method.name} searches '{key}', which must be one of its model "
                "parameters, and not the resource."
            )
    if space.resource is not None and not isinstance(known.get(space.resource), int):
        raise InputError(
            f"Tuning {method.name} rations model.{space.resource}, which must be a whole number."
        )
    return space


def rationed(
    space: SearchSpace, model: Params, values: Mapping[str, Choice], share: float
) -> tuple[Params, float]:
    """The hyperparameters of a round, and the share of the training windows that it uses."""
    if space.resource is None:
        return with_values(model, values, "model"), share
    amount = max(round(share * dotted(model.model_dump())[space.resource]), 1)
    return with_values(model, {**values, space.resource: amount}, "model"), 1.0


@dataclass(frozen=True)
class Attempt:
    """One trial."""

    number: int
    values: dict[str, Choice]
    scores: list[float]  # of each round that it ran
    state: Literal["complete", "dropped", "failed"]
    reason: str | None = None


def search(
    ranges: Mapping[str, Between | OneOf], objective: Objective, *, trials: int, seed: int
) -> Iterator[Attempt]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        study_name="apneaflow",  # a trial's bracket follows from this name and its number
        direction="maximize",
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.HyperbandPruner(ROUNDS[0], ROUNDS[-1], KEPT_ONE_IN),
    )
    states = optuna.trial.TrialState
    for _ in range(trials):
        trial = study.ask()
        values = {key: _suggest(trial, key, each) for key, each in ranges.items()}
        attempt = _run_rounds(trial, values, objective)
        if attempt.state == "complete":
            study.tell(trial, attempt.scores[-1])
        else:
            study.tell(trial, state=states.PRUNED if attempt.state == "dropped" else states.FAIL)
        yield attempt


def _run_rounds(trial: "optuna.Trial", values: dict[str, Choice], objective: Objective) -> Attempt:
    number, scores = trial.number + 1, []
    for resource in ROUNDS:
        try:
            scores.append(objective(values, resource / ROUNDS[-1]))
        except ApneaflowError as error:
            return Attempt(number, values, scores, "failed", str(error))
        trial.report(scores[-1], resource)
        if resource < ROUNDS[-1] and trial.should_prune():
            return Attempt(number, values, scores, "dropped")
    return Attempt(number, values, scores, "complete")


def _suggest(trial: "optuna.Trial", key: str, allowed: Between | OneOf) -> Choice:
    if isinstance(allowed, OneOf):
        return trial.suggest_categorical(key, allowed.choices)
    low, high = allowed.low, allowed.high
    if isinstance(low, int) and isinstance(high, int):
        return trial.suggest_int(key, low, high, log=allowed.log)
    # Three digits, so that what is tried is what a reader finds in params.yaml.
    rounded = float(f"{trial.suggest_float(key, low, high, log=allowed.log):.3g}")
    return min(max(rounded, low), high)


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
