"""The mean of boosted trees on the rhythm table and networks on the rhythm series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from apneaflow.featurize.heart.rhythm_series import FRAME_S
from apneaflow.learners.networks.rhythm_crops import disguise, draw_crop, night_chances
from apneaflow.learners.tables.trees import TreeParams, fit_trees
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import require_extra
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import Features

if TYPE_CHECKING:
    from torch import nn
    from torch.optim import Optimizer

    from apneaflow.learners.networks.torch_loop import Batch

# For the few parameters that are not kernels, as a share of the kernels' learning rate.
ADAM_RATE_SHARE = 0.3


class RhythmNetParams(Params):
    networks: int = Field(default=2, ge=1, le=16, description="Networks that are averaged.")
    steps: int = Field(default=1400, ge=1, le=1_000_000, description="Batches for each network.")
    crops: int = Field(default=6, ge=1, le=1024, description="Crops of nights in a batch.")
    crop_minutes: int = Field(default=48, ge=5, le=240, description="Length of a crop.")
    stretch: float = Field(
        default=0.2, ge=0, le=0.7, description="Most that a crop is sped up or slowed (log ratio)."
    )
    width: int = Field(
        default=16, ge=4, le=128, description="Channels of the first layer; later ones have more."
    )
    dropout: float = Field(default=0.1, ge=0, lt=1, description="Share of late channels dropped.")
    learning_rate: float = Field(default=0.02, gt=0, le=1, description="Peak rate of the kernels.")
    weight_decay: float = Field(default=0.1, ge=0, le=1, description="Pull of kernels towards 0.")
    tree_share: float = Field(
        default=0.35, gt=0, lt=1, description="Weight of the trees; the networks share the rest."
    )
    trees: TreeParams = Field(default=TreeParams(), description="The boosted trees.")


@dataclass(frozen=True, eq=False)
class FittedRhythmNet:
    trees: Fitted
    networks: Sequence["nn.Module"]
    tree_share: float
    class_count: int
    window_shape: tuple[int, ...]

    def predict(self, features: Features) -> Floats:
        from apneaflow.learners.networks.torch_network import run_network

        series, trees = features.arrays["series"], self.trees.predict(features)
        if len(series) == 0:
            return trees
        networks = np.mean([run_network(network, series) for network in self.networks], axis=0)
        return np.asarray(self.tree_share * trees + (1 - self.tree_share) * networks)

    def export(self) -> Sequence[Graph]:
        from apneaflow.learners.networks.torch_network import export_network

        networks = [
            Graph(
                f"network-{number}",
                export_network(network, "series", self.window_shape),
                tuple(range(self.class_count)),
                weight=(1 - self.tree_share) / len(self.networks),
                whole_night=True,
            )
            for number, network in enumerate(self.networks, start=1)
        ]
        return [*(replace(each, weight=self.tree_share) for each in self.trees.export()), *networks]

    def findings(self) -> Mapping[str, Any]:
        return self.trees.findings()


def fit_rhythm_net(data: TrainingSet, params: RhythmNetParams) -> Fitted:
    require_extra("deep", "torch", "onnxscript", needed_by="Training the rhythm network")
    from apneaflow.learners.networks.rhythm_layers import RhythmNetwork
    from apneaflow.learners.networks.torch_loop import train_network, warm_up_then_cosine

    trees = fit_trees(data, params.trees)
    chances = night_chances(data.nights)
    seeds = np.random.SeedSequence(data.seed).generate_state(params.networks)
    networks = [
        train_network(
            replace(data.part(index, params.networks), seed=int(seed)),
            partial(RhythmNetwork, data.class_count, params.width, params.dropout),
            partial(_optimizers, params),
            lambda _, rng: _draw_batch(data, chances, params, rng),
            steps=params.steps,
            rate_at=warm_up_then_cosine,
        ).network
        for index, seed in enumerate(seeds)
    ]
    window_shape = data.nights[0].features.arrays["series"].shape[1:]
    return FittedRhythmNet(trees, networks, params.tree_share, data.class_count, window_shape)


def _draw_batch(
    data: TrainingSet, chances: Floats, params: RhythmNetParams, rng: np.random.Generator
) -> "Batch":
    from apneaflow.learners.networks.torch_loop import Batch

    frames = params.crop_minutes * 60 // FRAME_S
    chosen = rng.choice(len(data.nights), params.crops, p=chances)
    crops = [draw_crop(data.nights[index], frames, params.stretch, rng) for index in chosen]
    series = np.stack([disguise(crop.series, rng) for crop in crops])
    shares = np.stack([crop.shares for crop in crops])
    return Batch((series, shares), np.stack([crop.labels for crop in crops]))


def _optimizers(params: RhythmNetParams, network: "nn.Module") -> Sequence["Optimizer"]:
    from torch.optim import AdamW

    from apneaflow.learners.networks.torch_loop import Muon

    kernels = [each for each in network.parameters() if each.ndim > 2]
    others = [each for each in network.parameters() if each.ndim <= 2]
    return [
        Muon(kernels, params.learning_rate, params.weight_decay),
        AdamW(others, ADAM_RATE_SHARE * params.learning_rate, weight_decay=0.05, fused=True),
    ]
