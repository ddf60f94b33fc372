"""An LSTM that reads a window's row of the table as a sequence, one feature a step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.labelled_rows import RowParams, Rows
from apneaflow.learners.networks.batches import Epochs
from apneaflow.learners.tables.classifiers import ForestParams, fit_classifier, fit_forest
from apneaflow.learners.tables.preparation import STEPS_PER_SD, Scaling, fit_scaling
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.errors import require_extra
from apneaflow.shared.learning import Fitted, TrainingSet
from apneaflow.shared.params import Params

if TYPE_CHECKING:
    from apneaflow.learners.networks.lstm_network import LstmNetwork


class LstmParams(Params):
    layers: int = Field(default=2, ge=1, le=8, description="LSTM layers.")
    units: int = Field(default=50, ge=1, le=1024, description="Units in a layer.")
    dropout: float = Field(default=0.2, ge=0, lt=1, description="Share dropped after each layer.")
    epochs: int = Field(default=50, ge=1, le=10_000, description="Passes over the windows.")
    batch_windows: int = Field(default=32, ge=1, le=65_536, description="Windows in a batch.")
    learning_rate: float = Field(default=0.001, gt=0, le=1, description="The rate of Adam.")


@dataclass(frozen=True, eq=False)
class Lstm:
    scaling: Scaling
    network: "LstmNetwork"

    def probabilities(self, values: Floats) -> Floats:
        from apneaflow.learners.networks.torch_network import run_network

        return run_network(self.network, self.scaling.apply(values) / STEPS_PER_SD)

    def write(self, graph: GraphBuilder, values: str) -> str:
        scores = graph.add("Div", self.scaling.write(graph, values), float(STEPS_PER_SD))
        return graph.add("Softmax", self.network.write(graph, graph.cast(scores, np.float32)))

    def findings(self) -> Mapping[str, Any]:
        return {}


def fit_lstm(data: TrainingSet, params: LstmParams) -> Fitted:
    require_extra("deep", "torch", needed_by="Training the LSTM")

    def learn(rows: Rows) -> Lstm:
        scaling = fit_scaling(rows.values)
        scores = scaling.apply(rows.values) / STEPS_PER_SD
        return Lstm(scaling, _train(scores, rows.labels, params, data))

    return fit_classifier("lstm", learn, data, RowParams())


def _train(scores: Floats, labels: Ints, params: LstmParams, data: TrainingSet) -> "LstmNetwork":
    from torch.optim import Adam

    from apneaflow.learners.networks.lstm_network import LstmNetwork
    from apneaflow.learners.networks.torch_loop import Batch, train_network
    from apneaflow.learners.networks.torch_network import refuse_if_diverged

    epochs = Epochs(len(labels), params.batch_windows, data.seed)

    def batch_at(step: int, _: np.random.Generator) -> Batch:
        rows = epochs.rows_at(step)
        return Batch((scores[rows],), labels[rows])

    network = train_network(
        data,
        lambda: LstmNetwork(int(labels.max()) + 1, params.layers, params.units, params.dropout),
        lambda network: [Adam(network.parameters(), params.learning_rate, fused=True)],
        batch_at,
        steps=params.epochs * epochs.steps_each,
    ).network
    # Unlike tanh, ReLU puts no bound on a cell's state.
    refuse_if_diverged(network.parameters(), "model.lstm.learning_rate")
    return network


# A class, so that these defaults stay when one other key of the section is set.
# The two classifiers that Tuncer (2023) compares, with the settings of that paper.
class WaveletForestParams(ForestParams):
    trees: int = Field(default=250, ge=1, le=10_000, description="Trees in the forest.")
    split_features: int | None = Field(
        default=2, ge=1, description="Features tried at a split; null is the root of all."
    )


class ForestOrLstmParams(Params):
    classifier: Literal["forest", "lstm"] = Field(
        default="forest", description="What learns from the features; lstm needs the deep extra."
    )
    forest: WaveletForestParams = Field(
        default_factory=WaveletForestParams, description="The random forest."
    )
    lstm: LstmParams = Field(default_factory=LstmParams, description="The LSTM.")


def fit_forest_or_lstm(data: TrainingSet, params: ForestOrLstmParams) -> Fitted:
    if params.classifier == "lstm":
        return fit_lstm(data, params.lstm)
    return fit_forest(data, params.forest)
