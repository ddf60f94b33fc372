"""The trees of `ecg-rhythm`, averaged with networks that read the night's beat intervals whole."""

from apneaflow.featurize.heart.rhythm import RhythmFeatureParams
from apneaflow.featurize.heart.rhythm_series import rhythm_features_and_series
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

INFERENCE = Inference(
    name="ecg-rhythm-net",
    summary="Boosted trees and convolutional networks on the beat intervals around each minute.",
    needs=(("beats",),),
    featurize=rhythm_features_and_series,
    feature_params=RhythmFeatureParams,
    ahi_counts="minutes",
)


def trainer() -> Trainer:
    from apneaflow.learners.networks.rhythm_net import RhythmNetParams, fit_rhythm_net

    return Trainer(
        fit=fit_rhythm_net,
        model_params=RhythmNetParams,
        search=SearchSpace(
            {
                "width": OneOf((8, 16, 24, 32)),
                "stretch": Between(0.0, 0.4),
                "dropout": Between(0.0, 0.4),
                "learning_rate": Between(0.003, 0.06, log=True),
                "weight_decay": Between(0.01, 0.5, log=True),
                "tree_share": Between(0.1, 0.7),
            },
            resource="steps",
        ),
        quick={
            "model": {
                "networks": 1,
                "steps": 100,
                "crops": 4,
                "width": 8,
                "trees": {"trees": 60, "learning_rate": 0.15},
            }
        },
        extras={"deep": ("torch", "onnxscript")},
    )
