"""Tuncer (2023), doi:10.30564/jcsr.v5i3.5762: each minute of ECG is judged by its wavelet bands."""

from apneaflow.featurize.wavelet import WaveletParams, wavelet_features
from apneaflow.shared.method import Method
from apneaflow.train.forest_or_lstm import ForestOrLstmParams, fit_forest_or_lstm

METHOD = Method(
    name="ecg-wavelet",
    summary="A forest or an LSTM on 13 features of each minute's wavelet bands (Tuncer 2023).",
    needs=(("ecg",),),
    windows={"max_unusable_s": 0},  # it reads no neighbours to predict a masked window from
    featurize=wavelet_features,
    feature_params=WaveletParams,
    fit=fit_forest_or_lstm,
    model_params=ForestOrLstmParams,
    quick={"model": {"forest": {"trees": 50}, "lstm": {"epochs": 10}}},
    ahi_counts="minutes",
)
