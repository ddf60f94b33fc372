"""An apnea causes a desaturation. Trees judge which minutes' desaturations are respiratory."""

from apneaflow.featurize.oxygen.oximetry import OximetryFeatureParams, oximetry_features
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

INFERENCE = Inference(
    name="oximetry",
    summary="Boosted trees on the SpO2 around each minute; the AHI counts its desaturations.",
    needs=(("spo2",),),
    featurize=oximetry_features,
    feature_params=OximetryFeatureParams,
    ahi_counts="falls",
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.trees import OximetryTreeParams, fit_trees

    return Trainer(
        fit=fit_trees,
        model_params=OximetryTreeParams,
        search=SearchSpace(
            {
                "learning_rate": Between(0.01, 0.2, log=True),
                "leaves": Between(2, 64, log=True),
                "leaf_windows": Between(10, 320, log=True),
                "random_splits": OneOf((True, False)),
            },
            resource="trees",
        ),
        quick={"model": {"trees": 60, "learning_rate": 0.15}},
    )
