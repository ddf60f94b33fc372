"""Tuncer (2023), doi:10.30564/jcsr.v5i3.5762: each minute of ECG is judged by its wavelet bands."""

from apneaflow.featurize.heart.wavelet import WaveletParams, wavelet_features
from apneaflow.shared.method import Between, Inference, SearchSpace, Trainer

_SPACES = {
    "forest": SearchSpace(
        {"forest.split_features": Between(1, 13), "forest.leaf_windows": Between(1, 100, log=True)}
    ),
    "lstm": SearchSpace(
        {
            "lstm.layers": Between(1, 3),
            "lstm.units": Between(16, 128, log=True),
            "lstm.dropout": Between(0.0, 0.5),
            "lstm.learning_rate": Between(1e-4, 1e-2, log=True),
        },
        resource="lstm.epochs",
    ),
}

INFERENCE = Inference(
    name="ecg-wavelet",
    summary="A forest or an LSTM on 13 features of each minute's wavelet bands (Tuncer 2023).",
    needs=(("ecg",),),
    windows={"max_unusable_s": 0},  # it reads no neighbours to predict a masked window from
    featurize=wavelet_features,
    feature_params=WaveletParams,
    ahi_counts="minutes",
)


def trainer() -> Trainer:
    from apneaflow.learners.networks.lstm import ForestOrLstmParams, fit_forest_or_lstm

    return Trainer(
        fit=fit_forest_or_lstm,
        model_params=ForestOrLstmParams,
        search=lambda model: _SPACES[model.classifier],
        quick={"model": {"forest": {"trees": 50}, "lstm": {"epochs": 10}}},
    )
