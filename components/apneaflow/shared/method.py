"""What a method declares. The stages do the rest, the same way for training and scoring."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.arrays import Ints
from apneaflow.shared.learning import Fitted, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Input, Needs, OptionalInputs, Prepared
from apneaflow.shared.windows import Features, Windows

Choice = bool | int | float | str | None
Fit = Callable[[TrainingSet, Any], Fitted]


@dataclass(frozen=True)
class Between:
    """Any number from `low` to `high`; a whole one if both are integers."""

    low: float
    high: float
    _: KW_ONLY
    log: bool = False


@dataclass(frozen=True)
class OneOf:
    choices: tuple[Choice, ...]


@dataclass(frozen=True)
class SearchSpace:
    """Keys name model parameters, with dots for those of an inner section: `forest.trees`.

    `resource` is what Hyperband rations: a whole-number parameter such as `epochs`, of which early
    rounds get a share. Without one, they learn from a share of the training windows.
    """

    ranges: Mapping[str, Between | OneOf]
    _: KW_ONLY
    resource: str | None = None


# What the AHI is estimated from: apnea minutes, desaturations (the array `falls`), timed events
# among its candidates, or the runs of seconds that its learner marks.
Counted = Literal["minutes", "falls", "events", "runs"]


@dataclass(frozen=True, kw_only=True)
class Encoder:
    """A frozen network between the features and the learner. It travels in the model folder.

    `build` gives an ONNX model whose inputs are named after arrays of `Features`, and whose one
    output, a row a window, takes their place. Bind its settings with `functools.partial`: they
    count in its version, with its code and the content of `weights`.
    """

    build: Callable[[Path | None], bytes]
    weights: str | None = None  # a file of the user's, which `build` is handed
    note: str  # tells the reader of the figures which network it was


def _always(params: Params) -> bool:
    return True


def _with_optional(method: str, needs: Needs, optional: OptionalInputs) -> Needs:
    """Each alternative with as many of the optional inputs as a night has, the fullest first."""
    names = optional.names
    if len(set(names)) < len(names):
        raise ValueError(f"{method} lists an optional input twice")
    for name in names:
        if all(name in inputs for inputs in needs):
            raise ValueError(f"{method} calls {name} optional, but each of its `needs` has it")
    if any(set(inputs) <= {*optional.extra, *optional.by_night} for inputs in needs):
        raise ValueError(f"each of {method}'s `needs` must hold a required input, or a `one_of`")
    fuller: dict[frozenset[Input], tuple[Input, ...]] = {}
    for inputs in needs:
        others = [name for name in names if name not in inputs]
        for count in range(len(others), -1, -1):
            for added in combinations(others, count):
                fuller.setdefault(frozenset((*inputs, *added)), (*inputs, *added))
    return tuple(fuller.values())


@dataclass(frozen=True, kw_only=True)
class Inference:
    """The half of a method that scores a night. `windows` changes that section's defaults."""

    name: str
    summary: str

    needs: Needs
    optional: OptionalInputs | None = None  # `needs` gains the alternatives that add these
    channels_per_role: int = 1
    windows: Mapping[str, Any] = field(default_factory=dict)

    featurize: Callable[[Prepared, Windows, Any], Features]
    feature_params: type[Params]
    encoder: Callable[[Any], Encoder] | None = None  # from the feature parameters
    # From them too: the frequencies of the first and last row of the array `image`, for `explain`.
    image_rows_hz: Callable[[Any], tuple[float, float]] | None = None
    ahi_counts: Counted | None = None
    # For "runs": from `Features.seconds`, the kind and evidence of each [start, end) of seconds.
    describe_runs: Callable[[Features, Ints], Sequence[FoundEvent]] | None = None

    def __post_init__(self) -> None:
        if self.optional:
            object.__setattr__(self, "needs", _with_optional(self.name, self.needs, self.optional))

    def check(self, features: Features, windows: Windows) -> None:
        """That `featurize` gave what this declaration says."""
        for name, array in features.arrays.items():
            if len(array) != len(windows):
                raise ValueError(
                    f"{self.name} gave {len(array)} rows of '{name}' for {len(windows)} windows"
                )
        if (self.ahi_counts in ("events", "runs")) != (features.candidates is not None):
            raise ValueError(f"{self.name} must give candidates if, and only if, it counts events")
        if self.ahi_counts == "runs" and not (features.seconds and self.describe_runs):
            raise ValueError(f"{self.name} counts runs, so it must give seconds and describe runs")


@dataclass(frozen=True, kw_only=True)
class Trainer:
    """The half that fits a model. A rule has none. `quick` changes defaults by section and key."""

    fit: Fit | None = None
    model_params: type[Params] = Params
    # From them, for a rule that can also be taught: false leaves the candidates to the rule.
    learns: Callable[[Any], bool] = field(default_factory=lambda: _always)
    # The model parameters that may name a file: its content counts in the fit's version.
    model_files: tuple[str, ...] = ()
    # A function of the model parameters, where they choose between learners.
    search: SearchSpace | Callable[[Any], SearchSpace] | None = None
    quick: Mapping[Literal["features", "model"], Mapping[str, Any]] = field(default_factory=dict)
    # The modules that training needs beyond the base package, by the extra that brings them.
    extras: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def fit_for(self, model: Params) -> Fit | None:
        """None where nothing is fitted under these parameters."""
        return self.fit if self.learns(model) else None


@dataclass(frozen=True, kw_only=True)
class Method(Trainer, Inference):
    """Both halves in one declaration. A rule that times events leaves out the trainer's fields."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fit is None and not self.times_events:
            raise ValueError(f"{self.name} needs a `fit`, unless it is a rule that times events")

    @property
    def times_events(self) -> bool:
        """Its features then have `candidates`, and those are the rows that `fit` learns from."""
        return self.ahi_counts == "events"
