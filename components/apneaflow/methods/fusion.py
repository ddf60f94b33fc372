"""SpO2 and heartbeats together. Where one fails, the other goes on alone."""

from apneaflow.featurize.fusion import FusionFeatureParams, fusion_features
from apneaflow.shared.method import Between, Inference, SearchSpace, Trainer
from apneaflow.shared.prepared import OptionalInputs

INFERENCE = Inference(
    name="fusion",
    summary="Boosted trees on the SpO2 and the heart rhythm around each minute; either may fail.",
    needs=(("spo2",), ("beats",)),
    optional=OptionalInputs(one_of=("spo2", "beats")),
    featurize=fusion_features,
    feature_params=FusionFeatureParams,
    ahi_counts="falls",
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.fusion import FusionParams, fit_fusion

    few = {"trees": 60, "learning_rate": 0.15}
    return Trainer(
        fit=fit_fusion,
        model_params=FusionParams,
        search=SearchSpace(
            {
                "beats_weight": Between(0.0, 0.6),
                "both_share": Between(0.0, 1.0),
                "both.learning_rate": Between(0.01, 0.2, log=True),
                "both.leaves": Between(2, 64, log=True),
            }
        ),
        quick={"model": {"spo2": few, "beats": few, "both": few}},
    )
