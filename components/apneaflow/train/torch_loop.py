"""Training, running and exporting a torch network, whatever its shape.

This module imports torch: import it inside the function that fits.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from torch.optim import Optimizer

from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.windows import UNLABELLED


@dataclass(frozen=True, eq=False)
class Batch:
    """The network maps `inputs` to logits of shape (*labels.shape, classes)."""

    inputs: Sequence[Floats]
    labels: Ints  # UNLABELLED adds nothing to the loss


def train_network(
    build: Callable[[], nn.Module],
    optimizers_for: Callable[[nn.Module], Sequence[Optimizer]],
    draw_batch: Callable[[np.random.Generator], Batch],
    *,
    steps: int,
    rate_at: Callable[[float], float],
    seed: int,
    threads: int,
) -> nn.Module:
    """Minimise cross-entropy, on a GPU if there is one. Gives the network on the CPU, to predict.

    `rate_at` maps the share of training done to a factor on the learning rates.
    """
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    rng = np.random.default_rng(seed)
    with _threads(threads), _seeded(seed):
        network = build().to(device).train()
        optimizers = optimizers_for(network)
        schedules = [
            torch.optim.lr_scheduler.LambdaLR(each, lambda step: rate_at((step + 0.5) / steps))
            for each in optimizers
        ]
        for _ in range(steps):
            network.zero_grad()
            _loss(network, draw_batch(rng), device).backward()
            for optimizer, schedule in zip(optimizers, schedules, strict=True):
                optimizer.step()
                schedule.step()
    return network.cpu().eval()


def warm_up_then_cosine(done: float, warm_up: float = 0.15) -> float:
    if done < warm_up:
        return done / warm_up
    return float(1 + np.cos(np.pi * (done - warm_up) / (1 - warm_up))) / 2


def run_network(network: nn.Module, values: Floats) -> Floats:
    """The probabilities from a network that gives logits."""
    with _threads(1), torch.no_grad():
        logits = network(torch.tensor(values, dtype=torch.float32))
        return np.asarray(logits.softmax(dim=-1).numpy(), dtype=np.float64)


def export_network(network: nn.Module, input_name: str, window_shape: Sequence[int]) -> bytes:
    """ONNX from `input_name` to `probabilities`, with the window axis free."""
    with _quiet():
        program = torch.onnx.export(
            nn.Sequential(network, nn.Softmax(dim=-1)).eval(),
            (torch.zeros(7, *window_shape),),
            input_names=[input_name],
            output_names=["probabilities"],
            dynamic_shapes=({0: "windows"},),
            opset_version=18,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    # These hold stack traces, with the paths of the machine that trained.
    for part in (model.graph, *model.graph.node, *model.graph.value_info, *model.graph.initializer):
        del part.metadata_props[:]
    return bytes(model.SerializeToString())


def _loss(network: nn.Module, batch: Batch, device: torch.device) -> torch.Tensor:
    inputs = [torch.as_tensor(each, dtype=torch.float32, device=device) for each in batch.inputs]
    labels = torch.as_tensor(batch.labels, dtype=torch.long, device=device).flatten()
    total = nn.functional.cross_entropy(
        network(*inputs).flatten(end_dim=-2), labels, ignore_index=UNLABELLED, reduction="sum"
    )
    return total / (labels != UNLABELLED).sum().clamp(min=1)


@contextmanager
def _threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Leaves the caller's random state as it was."""
    with (
        torch.random.fork_rng(devices=range(torch.cuda.device_count())),
        torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True),
    ):
        torch.manual_seed(seed)
        yield


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter warns and logs about its own insides."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
