"""How subjects are split, and how metrics are measured."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from apneaflow.shared.params import Params

ProtocolName = Literal["subjects", "cohorts", "official", "pooled"]
ShuffleKind = Literal["labels", "within_stage"]


class ProtocolParams(Params):
    name: ProtocolName = Field(default="subjects", description="How held-out windows are chosen.")
    folds: int = Field(default=5, ge=2, le=1000, description="Folds of `subjects` and `pooled`.")
    repeats: int = Field(
        default=1, ge=1, le=100, description="Passes of `subjects` and `pooled`, each split anew."
    )
    test_fraction: float | None = Field(
        default=None, gt=0, lt=1, description="Hold out this share once, in place of folds."
    )
    validation_fraction: float = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="With `test_fraction`, a further share that is neither trained on nor tested.",
    )
    seed: int = Field(default=0, ge=0, description="The seed of the split.")
    shuffle: ShuffleKind | None = Field(
        default=None,
        description="For a baseline, shuffle the training labels: all, or within each sleep stage.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.name in ("cohorts", "official") and (self.repeats > 1 or self.test_fraction):
            raise ValueError(f"'{self.name}' is a fixed split: it takes no repeats or fractions")
        if self.validation_fraction and self.test_fraction is None:
            raise ValueError("validation_fraction needs a test_fraction")
        if self.validation_fraction + (self.test_fraction or 0) >= 1:
            raise ValueError("the fractions leave nothing to train on")
        return self

    def splits_like(self, other: "ProtocolParams") -> bool:
        return self.model_dump(exclude={"shuffle"}) == other.model_dump(exclude={"shuffle"})


class EvaluateParams(Params):
    bootstrap_draws: int = Field(
        default=2000, ge=100, le=100_000, description="Resamplings of subjects for an interval."
    )
    confidence: float = Field(
        default=0.95, ge=0.5, lt=1, description="The level of the metrics' intervals."
    )
    by: tuple[str, ...] = Field(
        default=(), description="Cohort columns, such as sex or age, that also split the results."
    )

    @field_validator("by", mode="before")
    @classmethod
    def _from_words(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [name.strip() for name in value.split(",") if name.strip()]
        return () if value is None else value
