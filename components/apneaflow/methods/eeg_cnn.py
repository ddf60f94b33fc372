"""A convolutional network on one EEG channel, after Barnes et al. (2022)."""

from apneaflow.featurize.eeg.signal import EegSignalParams, eeg_signal_features
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

INFERENCE = Inference(
    name="eeg-cnn",
    summary="A convolutional network on 30 s of one EEG channel, for apnea or sleep stages.",
    needs=(("eeg",),),
    windows={"length_s": 30, "min_event_s": 10, "continuous_event": True, "max_unusable_s": 0},
    featurize=eeg_signal_features,
    feature_params=EegSignalParams,
)


def trainer() -> Trainer:
    from apneaflow.learners.networks.cnn import CnnParams, fit_cnn

    return Trainer(
        fit=fit_cnn,
        model_params=CnnParams,
        search=SearchSpace(
            {
                **{f"filters_{block}": OneOf((8, 16, 32, 64, 128)) for block in (1, 2, 3)},
                **{f"taps_{block}": OneOf((15, 35, 75, 125, 175)) for block in (1, 2, 3)},
                "pool": OneOf((3, 5, 7, 9)),
                "dense_units": OneOf((16, 32, 64, 128, 256)),
                "dropout": Between(0.0, 0.6),
                "learning_rate": Between(1e-4, 1e-2, log=True),
            },
            resource="epochs",
        ),
        quick={"model": {"filters_2": 16, "epochs": 6, "max_windows": 512}},
        extras={"deep": ("torch",)},
    )
