"""What `apneaflow tune` may vary in a method's model parameters."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

Choice = bool | int | float | str | None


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
