"""Training a torch network, whatever its shape.

This module imports torch: import it inside the function that fits.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from apneaflow.learners.checkpoint import TrainingState
from apneaflow.learners.networks.torch_network import torch_threads
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.learning import TrainingSet
from apneaflow.shared.windows import UNLABELLED

CHECKPOINT_EVERY_S = 30.0
_WARM_UP_SHARE = 0.15

Network = TypeVar("Network", bound=nn.Module)

MOMENTUM = 0.9
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


@dataclass(frozen=True, eq=False)
class Batch:
    """The network maps `inputs` to logits of shape (*labels.shape, classes)."""

    inputs: Sequence[Floats]
    labels: Ints  # UNLABELLED adds nothing to the loss
    class_weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class Validation:
    """Every so many steps the loss on these batches is taken. The weights of the least are kept."""

    batches: Callable[[], Iterable[Batch]]
    every: int


@dataclass(frozen=True, eq=False)
class Trained(Generic[Network]):
    network: Network  # on the CPU, ready to predict
    validation_losses: Sequence[float]


def train_network(
    data: TrainingSet,
    build: Callable[[], Network],
    optimizers_for: Callable[[Network], Sequence[Optimizer]],
    draw_batch: Callable[[int, np.random.Generator], Batch],
    *,
    steps: int,
    rate_at: Callable[[float], float] = lambda _: 1.0,
    validation: Validation | None = None,
) -> Trained[Network]:
    """Minimise cross-entropy, on a GPU if there is one.

    `data` gives the seed, the threads, the place for checkpoints, and is told the progress.
    `draw_batch` must depend on nothing but the step and the generator: then a killed run resumes
    to the same weights. `rate_at` maps the share done to a factor on the learning rates.
    """
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    with torch_threads(data.threads), _seeded(data.seed):
        network = build().to(device).train()
        state = TrainingState(network, optimizers_for(network), data.seed, data.scratch)
        state.resume()
        saved_at = time.monotonic()
        while state.step < steps:
            network.zero_grad()
            total, count = _loss(network, draw_batch(state.step, state.rng), device)
            (total / count).backward()
            state.advance(rate_at((state.step + 0.5) / steps))
            if validation and state.step % validation.every == 0:
                state.keep_if_best(_mean_loss(network, validation.batches(), device))
            if state.step == steps or time.monotonic() - saved_at >= CHECKPOINT_EVERY_S:
                state.save()
                saved_at = time.monotonic()
            data.progress(state.step / steps)
        state.return_to_best()
    return Trained(network.cpu().eval(), state.losses)


def warm_up_then_cosine(done: float) -> float:
    if done < _WARM_UP_SHARE:
        return done / _WARM_UP_SHARE
    return float(1 + np.cos(np.pi * (done - _WARM_UP_SHARE) / (1 - _WARM_UP_SHARE))) / 2


def _loss(network: nn.Module, batch: Batch, device: torch.device) -> tuple[Tensor, Tensor]:
    """The summed loss, and the number of labels that it is summed over."""

    def floats(values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=device)

    labels = torch.as_tensor(batch.labels, dtype=torch.long, device=device).flatten()
    total = nn.functional.cross_entropy(
        network(*map(floats, batch.inputs)).flatten(end_dim=-2),
        labels,
        None if batch.class_weights is None else floats(batch.class_weights),
        ignore_index=UNLABELLED,
        reduction="sum",
    )
    return total, (labels != UNLABELLED).sum().clamp(min=1)


def _mean_loss(network: nn.Module, batches: Iterable[Batch], device: torch.device) -> float:
    network.eval()
    with torch.no_grad():
        totals, counts = zip(*(_loss(network, batch, device) for batch in batches), strict=True)
    network.train()
    return float(sum(totals) / sum(counts))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Leaves the caller's random state as it was."""
    with (
        torch.random.fork_rng(devices=range(torch.cuda.device_count())),
        torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True),
    ):
        torch.manual_seed(seed)
        yield


class Muon(torch.optim.Optimizer):
    """The Muon optimizer (Jordan et al. 2024), for convolution kernels.

    A small network needs far fewer steps with it than with Adam. torch's own takes matrices only,
    and works in bfloat16, which most CPUs lack.
    """

    def __init__(self, kernels: Iterable[torch.Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for kernel in group["params"]:
                state = self.state[kernel]
                if not state:
                    state["velocity"] = torch.zeros_like(kernel)
                state["velocity"].lerp_(kernel.grad, 1 - MOMENTUM)
                ahead = kernel.grad.lerp(state["velocity"], MOMENTUM)
                kernel.mul_(1 - group["lr"] * group["weight_decay"])
                kernel.sub_(_orthogonal(ahead.flatten(1)).view(kernel.shape), alpha=group["lr"])


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """The same matrix with each singular value brought near 1."""
    a, b, c = NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
