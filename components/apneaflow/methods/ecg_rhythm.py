"""Apnea makes the heart slow and then surge, about once a minute. Trees find that in beat times."""

from apneaflow.featurize.heart.rhythm import RhythmFeatureParams, rhythm_features
from apneaflow.shared.method import Between, Inference, SearchSpace, Trainer

INFERENCE = Inference(
    name="ecg-rhythm",
    summary="Boosted trees on features of the beat intervals around each minute.",
    needs=(("beats",),),
    featurize=rhythm_features,
    feature_params=RhythmFeatureParams,
    ahi_counts="minutes",
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.trees import TreeParams, fit_trees

    return Trainer(
        fit=fit_trees,
        model_params=TreeParams,
        search=SearchSpace(
            {
                "learning_rate": Between(0.01, 0.2, log=True),
                "leaves": Between(4, 128, log=True),
                "leaf_windows": Between(10, 320, log=True),
                "feature_share": Between(0.1, 1.0),
            },
            resource="trees",
        ),
        quick={"model": {"trees": 60, "learning_rate": 0.15}},
    )
