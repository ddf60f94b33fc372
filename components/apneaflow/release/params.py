"""What a candidate must reach to be released."""

from typing import Literal

from pydantic import Field

from apneaflow.shared.params import Params


class ReleaseParams(Params):
    metric: Literal["auc", "accuracy", "f1", "kappa", "mcc"] = Field(
        default="auc", description="The figure that the gate judges, on the gate people."
    )
    floor: float = Field(default=0.75, ge=-1, le=1, description="The least that is released.")
    margin: float = Field(
        default=0.01,
        ge=0,
        le=2,
        description="How far that figure, and the coverage, may lie under the current release's.",
    )
    max_label_change: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="Refuse when the current release's accuracy on nights that it was gated on has "
        "moved by more than this: their labels have changed, and can judge nothing.",
    )
