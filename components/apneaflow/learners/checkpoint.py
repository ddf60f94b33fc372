"""The state of a network in training, from which a killed fit resumes. This imports torch."""

import json
import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from apneaflow.shared.files import replacing

_FILE = "checkpoint.pt"


def save_checkpoint(state: Mapping[str, Any], folder: Path) -> None:
    with replacing(folder / _FILE) as draft, draft.open("wb") as file:
        torch.save(state, file)


def load_checkpoint(folder: Path) -> Mapping[str, Any] | None:
    """None if it is absent, or if a power cut left it short."""
    if not zipfile.is_zipfile(folder / _FILE):
        return None
    state: Mapping[str, Any] = torch.load(folder / _FILE, map_location="cpu", weights_only=True)
    return state


class TrainingState:
    def __init__(
        self, network: nn.Module, optimizers: Sequence[Optimizer], seed: int, folder: Path | None
    ) -> None:
        self.step = 0
        self.rng = np.random.default_rng(seed)
        self.losses: list[float] = []
        self._network, self._optimizers = network, optimizers
        self._peak_rates = [[group["lr"] for group in each.param_groups] for each in optimizers]
        self._best: dict[str, Tensor] = {}
        self._folder = folder

    def advance(self, rate_factor: float) -> None:
        for optimizer, peaks in zip(self._optimizers, self._peak_rates, strict=True):
            for group, peak in zip(optimizer.param_groups, peaks, strict=True):
                group["lr"] = peak * rate_factor
            optimizer.step()
        self.step += 1

    def keep_if_best(self, loss: float) -> None:
        if loss < min(filter(math.isfinite, self.losses), default=math.inf):
            self._best = {name: each.clone() for name, each in self._network.state_dict().items()}
        self.losses.append(loss)

    def return_to_best(self) -> None:
        if self._best:
            self._network.load_state_dict(self._best)

    def save(self) -> None:
        if self._folder is None:
            return
        saved = {
            "step": self.step,
            "losses": self.losses,
            "best": self._best,
            "network": self._network.state_dict(),
            "optimizers": [each.state_dict() for each in self._optimizers],
            "numpy_random": json.dumps(self.rng.bit_generator.state),
            "cpu_random": torch.get_rng_state(),
            "gpu_random": torch.cuda.get_rng_state_all(),
        }
        save_checkpoint(saved, self._folder)

    def resume(self) -> None:
        if self._folder is None or (saved := load_checkpoint(self._folder)) is None:
            return
        self.step, self.losses, self._best = saved["step"], saved["losses"], saved["best"]
        self._network.load_state_dict(saved["network"])
        for optimizer, state in zip(self._optimizers, saved["optimizers"], strict=True):
            optimizer.load_state_dict(state)
        self.rng.bit_generator.state = json.loads(saved["numpy_random"])
        torch.set_rng_state(saved["cpu_random"])
        torch.cuda.set_rng_state_all(saved["gpu_random"][: torch.cuda.device_count()])
