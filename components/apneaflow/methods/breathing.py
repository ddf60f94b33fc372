"""A rule finds the flow reductions and decides which count. It needs no trainer."""

from apneaflow.featurize.breathing.detector import (
    CHANNELS_PER_ROLE,
    NEEDS,
    BreathingParams,
    breathing_features,
)
from apneaflow.shared.method import Between, Inference, SearchSpace, Trainer
from apneaflow.shared.prepared import POOLED_BREATHING

INFERENCE = Inference(
    name="breathing",
    summary="Timed apneas and hypopneas from airflow, effort and SpO2; the AHI is their count.",
    needs=NEEDS,
    optional=POOLED_BREATHING,
    channels_per_role=CHANNELS_PER_ROLE,
    featurize=breathing_features,
    feature_params=BreathingParams,
    ahi_counts="events",
)


def trainer() -> Trainer:
    """Only with `model.learn`: trees then decide among the rule's candidates."""
    from apneaflow.learners.tables.trees import BreathingModelParams, fit_trees

    return Trainer(
        fit=fit_trees,
        model_params=BreathingModelParams,
        learns=lambda model: model.learn,
        search=SearchSpace(
            {
                "learning_rate": Between(0.01, 0.2, log=True),
                "leaves": Between(2, 32, log=True),
                "leaf_windows": Between(5, 160, log=True),
            },
            resource="trees",
        ),
        quick={"model": {"trees": 40, "learning_rate": 0.2}},
    )
