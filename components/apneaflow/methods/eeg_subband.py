"""Sub-band EEG features with NCA selection, after Scientific Reports 11:5824 (2021)."""

from apneaflow.featurize.eeg.subband import CHANNELS, SubbandParams, subband_features
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

_RANGES: dict[str, dict[str, Between | OneOf]] = {
    "forest": {"trees": Between(30, 300, log=True), "leaf_windows": Between(1, 100, log=True)},
    "knn": {"neighbours": Between(1, 200, log=True)},
    "svm": {"kernel": OneOf(("linear", "rbf")), "c": Between(0.01, 100.0, log=True)},
}

INFERENCE = Inference(
    name="eeg-subband",
    summary="A forest, k-NN or SVM on the entropy and variance of EEG bands, selected by NCA.",
    needs=(("eeg",),),
    channels_per_role=CHANNELS,
    windows={
        "length_s": 30,
        "min_event_s": 10,
        "normal_from_sleep_only": True,
        "max_unusable_s": 0,
    },
    featurize=subband_features,
    feature_params=SubbandParams,
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.nca import SelectedParams, fit_selected

    return Trainer(
        fit=fit_selected,
        model_params=SelectedParams,
        search=lambda model: SearchSpace(
            {"nca_threshold": Between(0.005, 0.5, log=True), **_RANGES[model.classifier]}
        ),
        quick={"model": {"max_windows": 2000, "nca_windows": 300, "nca_lambdas": 6}},
    )
