"""What a candidate must reach to be released."""

from typing import Any, Literal

from pydantic import Field, field_validator

from apneaflow.shared.params import Params


class ReleaseParams(Params):
    metric: Literal["auc", "accuracy", "f1", "kappa", "mcc"] = Field(
        default="auc", description="The metric that the floor and the intervals are of."
    )
    floor: float = Field(default=0.75, ge=-1, le=1, description="The least that is released.")
    min_kappa: float = Field(
        default=0.2,
        ge=-1,
        le=1,
        description="The least agreement of its decisions with the labels; guessing gives 0.",
    )
    margin: float = Field(
        default=0.01,
        ge=0,
        le=2,
        description="How far `metric`, the AUC and the coverage may drop. The next two margins "
        "count as at least this.",
    )
    decision_margin: float = Field(
        default=0.05,
        ge=0,
        le=2,
        description="How far kappa and the F1 by event may drop. Sensitivity and specificity may "
        "drop twice as far.",
    )
    calibration_margin: float = Field(
        default=0.05, ge=0, le=1, description="How far the calibration error may rise."
    )
    ahi_margin: float = Field(
        default=3.0, ge=0, description="How far the AHI's mean error may rise, in events per hour."
    )
    cohort_allowance: float = Field(
        default=0.03,
        ge=0,
        le=2,
        description="How much further the cross-validated AUC may drop on other subjects or folds, "
        "which may be harder. Kappa and another `metric` get three times as much.",
    )
    max_label_change: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="Refuse when the current release's accuracy on nights that it was gated on has "
        "moved by more than this: their labels have changed, and can judge nothing.",
    )
    accept_labels: tuple[str, ...] = Field(
        default=(),
        description="Recordings whose labels you have checked, and that the label audit may name.",
    )
    automatic: bool = Field(
        default=True,
        description="With false, `retrain` gives the verdict and leaves `release` to you.",
    )

    @field_validator("accept_labels", mode="before")
    @classmethod
    def _as_ids(cls, value: Any) -> Any:
        """One id needs no list, and YAML reads 17 as a number."""
        listed = value if isinstance(value, list | tuple) else [value] * (value is not None)
        return [str(each) if isinstance(each, int) else each for each in listed]
