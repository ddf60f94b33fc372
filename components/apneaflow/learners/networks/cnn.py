"""Three blocks of convolution and a dense layer, on the array `signal`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.networks.batches import (
    Epochs,
    WindowIndex,
    class_weights,
    undersample_by_subject,
    validation_subjects,
)
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError, RefusedError, counted, require_extra
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import Features

if TYPE_CHECKING:
    from apneaflow.learners.networks.cnn_layers import EegNetwork
    from apneaflow.learners.networks.torch_loop import Batch, Trained

_PREDICTION_BATCH = 32


class CnnParams(Params):
    filters_1: int = Field(default=8, ge=1, le=512, description="Kernels of the first block.")
    filters_2: int = Field(default=128, ge=1, le=512, description="Kernels of the second block.")
    filters_3: int = Field(default=16, ge=1, le=512, description="Kernels of the third block.")
    taps_1: int = Field(default=35, ge=1, le=1024, description="Length of a first-block kernel.")
    taps_2: int = Field(default=175, ge=1, le=1024, description="Length of a second-block kernel.")
    taps_3: int = Field(default=175, ge=1, le=1024, description="Length of a third-block kernel.")
    pool: int = Field(default=7, ge=1, le=32, description="Length and stride of each max-pool.")
    dense_units: int = Field(default=64, ge=1, le=4096, description="Units of the dense layer.")
    dropout: float = Field(default=0.1, ge=0, lt=1, description="Share dropped after each layer.")
    learning_rate: float = Field(default=0.00163, gt=0, le=1, description="The rate of Adam.")
    batch_windows: int = Field(default=32, ge=1, le=4096, description="Windows in a batch.")
    epochs: int = Field(default=40, ge=1, le=10_000, description="Passes over the windows.")
    max_windows: int | None = Field(
        default=None,
        ge=1,
        description="Most training windows in an epoch; the next epoch goes on with the others. "
        "Validation takes a quarter as many.",
    )
    validation_share: float = Field(
        default=0.1,
        ge=0,
        le=0.3,
        description="Share of the training subjects who choose the best epoch; 0 keeps the last.",
    )
    balance: Literal["auto", "undersample", "weights"] = Field(
        default="auto",
        description="Undersample each subject, or weight the classes; auto undersamples where "
        "there are two classes and somebody has both.",
    )
    weight_power: float = Field(
        default=0.5, ge=0, le=1, description="A class weighs its inverse share to this power."
    )


@dataclass(frozen=True, eq=False)
class FittedCnn:
    network: "EegNetwork"
    samples: int
    class_count: int
    found: Mapping[str, Any]

    def predict(self, features: Features) -> Floats:
        from apneaflow.learners.networks.torch_network import run_network

        signal = features.arrays["signal"]
        # The windows in a gap are all alike, and can be most of a night.
        empty = run_network(self.network, np.zeros((1, self.samples)))
        probabilities, filled = empty.repeat(len(signal), axis=0), signal.any(axis=1)
        if filled.any():
            probabilities[filled] = run_network(self.network, signal[filled], _PREDICTION_BATCH)
        return probabilities

    def export(self) -> Sequence[Graph]:
        graph = GraphBuilder()
        probabilities = graph.add("Softmax", self.network.write(graph, "signal"))
        onnx = graph.serialize("signal", self.samples, probabilities, self.class_count)
        return [Graph("network", onnx, tuple(range(self.class_count)))]

    def findings(self) -> Mapping[str, Any]:
        return self.found


def fit_cnn(data: TrainingSet, params: CnnParams) -> Fitted:
    require_extra("deep", "torch", needed_by="Training the EEG network")
    from apneaflow.learners.networks.torch_network import refuse_if_diverged

    samples = data.nights[0].features.arrays["signal"].shape[1]
    if samples < params.pool**3:
        raise InputError(
            f"Three pools of {params.pool} leave nothing of a window of {samples} samples. "
            "Lower model.pool, or raise windows.length_s."
        )
    rng = np.random.default_rng(data.seed)
    windows = _balanced(WindowIndex.of(data.nights), data.class_count, params, rng)
    validating = validation_subjects(windows.labels, windows.people, params.validation_share, rng)
    most = None if params.max_windows is None else math.ceil(params.max_windows / 4)
    training = windows[~validating]
    validation = windows[np.sort(rng.permutation(np.flatnonzero(validating))[:most])]
    trained = _train(data, params, samples, training, validation)
    refuse_if_diverged(trained.network.state_dict().values())
    found = _findings(trained, training, validation)
    return FittedCnn(trained.network, samples, data.class_count, found)


def _balanced(
    windows: WindowIndex, class_count: int, params: CnnParams, rng: np.random.Generator
) -> WindowIndex:
    if params.balance == "weights" or (params.balance == "auto" and class_count > 2):
        return windows
    kept = undersample_by_subject(windows.labels, windows.people, rng)
    if not kept.any() and params.balance == "undersample":
        raise RefusedError(
            "No training subject has windows of every class, so undersampling leaves none. "
            "Set model.balance=weights."
        )
    return windows[kept] if kept.any() else windows


def _train(
    data: TrainingSet,
    params: CnnParams,
    samples: int,
    training: WindowIndex,
    validation: WindowIndex,
) -> "Trained[EegNetwork]":
    from torch.optim import Adam

    from apneaflow.learners.networks.cnn_layers import EegNetwork
    from apneaflow.learners.networks.torch_loop import Batch, Validation, train_network

    # After undersampling these are all 1.
    weights = class_weights(training.labels, data.class_count, params.weight_power)
    size, epochs = params.batch_windows, Epochs(len(training), params.batch_windows, data.seed)
    steps_an_epoch = min(epochs.steps_each, math.ceil((params.max_windows or len(training)) / size))

    def batch_of(windows: WindowIndex) -> "Batch":
        return Batch((windows.read("signal"),), windows.labels, weights)

    def validation_batches() -> Iterator["Batch"]:
        return (batch_of(validation[at : at + size]) for at in range(0, len(validation), size))

    build = partial(
        EegNetwork,
        samples,
        data.class_count,
        filters=(params.filters_1, params.filters_2, params.filters_3),
        taps=(params.taps_1, params.taps_2, params.taps_3),
        pool=params.pool,
        dense_units=params.dense_units,
        dropout=params.dropout,
    )
    return train_network(
        data,
        build,
        lambda network: [Adam(network.parameters(), params.learning_rate, fused=True)],
        lambda step, _: batch_of(training[epochs.rows_at(step)]),
        steps=params.epochs * steps_an_epoch,
        validation=Validation(validation_batches, steps_an_epoch) if len(validation) else None,
    )


def _findings(
    trained: "Trained[EegNetwork]", training: WindowIndex, validation: WindowIndex
) -> dict[str, Any]:
    from apneaflow.learners.networks.torch_network import parameter_count

    def amount(windows: WindowIndex) -> str:
        subjects = len(np.unique(windows.people))
        return f"{len(windows):,} windows of {counted(subjects, 'subject')}"

    losses, kept = trained.validation_losses, "The last, as nobody was held out for validation."
    if np.isfinite(losses).any():
        kept = (
            f"Epoch {np.nanargmin(losses) + 1} of {len(losses)}, whose loss was least "
            f"({np.nanmin(losses):.3f}) on {amount(validation)} held out for validation."
        )
    return {
        "network_parameters": f"{parameter_count(trained.network):,}",
        "learned_from": f"{amount(training)}, after balancing.",
        "epoch_kept": kept,
    }
