"""Sub-band EEG features with NCA selection, after Scientific Reports 11:5824 (2021)."""

from apneaflow.featurize.subband import CHANNELS, SubbandParams, subband_features
from apneaflow.shared.method import Method
from apneaflow.train.selected import SelectedParams, fit_selected

METHOD = Method(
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
    fit=fit_selected,
    model_params=SelectedParams,
    quick={"model": {"max_windows": 2000, "nca_windows": 300, "nca_lambdas": 6}},
)
