"""A rule finds the falls in breathing. It decides which count, or trees that a lab has taught."""

from pydantic import Field

from apneaflow.featurize.breathing.detector import (
    CHANNELS_PER_ROLE,
    NEEDS,
    BreathingParams,
    breathing_features,
)
from apneaflow.learners.tables.trees import TreeParams, fit_trees
from apneaflow.shared.method import Between, Method, SearchSpace


class BreathingModelParams(TreeParams):
    learn: bool = Field(
        default=False,
        description="Trees learn from the cohort's timed events which candidates its scorers "
        "count. Without it nothing is fitted, and the other model parameters do nothing.",
    )
    trees: int = Field(default=200, ge=1, le=10_000, description="Rounds of boosting.")
    leaves: int = Field(default=8, ge=2, le=1024, description="Most leaves in a tree.")
    leaf_windows: int = Field(default=20, ge=1, description="Fewest candidates in a leaf.")
    feature_share: float = Field(
        default=0.7, gt=0, le=1, description="Share of the features that each tree may use."
    )


def _learns(model: BreathingModelParams) -> bool:
    return model.learn


METHOD = Method(
    name="breathing",
    summary="Timed apneas and hypopneas from airflow, effort and SpO2; the AHI is their count.",
    needs=NEEDS,
    channels_per_role=CHANNELS_PER_ROLE,
    featurize=breathing_features,
    feature_params=BreathingParams,
    fit=fit_trees,
    model_params=BreathingModelParams,
    learns=_learns,
    search=SearchSpace(
        {
            "learning_rate": Between(0.01, 0.2, log=True),
            "leaves": Between(2, 32, log=True),
            "leaf_windows": Between(5, 160, log=True),
        },
        resource="trees",
    ),
    quick={"model": {"trees": 40, "learning_rate": 0.2}},
    ahi_counts="events",
)
