"""A vision network's input layer and its pretrained weights. This module imports torch."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib import colormaps
from torch import Tensor, nn

from apneaflow.featurize.torch_export import quiet
from apneaflow.shared.errors import InputError


class Picture(nn.Module):
    """From levels 0..255, shape (windows, frequencies, frames), to square viridis images.

    Time runs right and frequency up. Colours run from 0 to 1, less `mean` and over `std`.
    """

    def __init__(
        self, side_px: int, mean: Sequence[float] = (0, 0, 0), std: Sequence[float] = (1, 1, 1)
    ) -> None:
        super().__init__()
        self.side_px = side_px
        colours = (colormaps["viridis"](np.arange(256))[:, :3] - mean) / std
        self.colours = nn.Buffer(torch.tensor(colours, dtype=torch.float32))

    def forward(self, levels: Tensor) -> Tensor:
        upright = levels.flip(1).clamp(0, 255).round().long()
        painted = nn.functional.embedding(upright, self.colours).permute(0, 3, 1, 2)
        return nn.functional.interpolate(painted, (self.side_px, self.side_px), mode="bilinear")


class _StandIn(nn.Module):
    """Takes the place of every class that a checkpoint names, so that none of its code is run."""

    def __init__(self, *_: Any) -> None:
        super().__init__()

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            super().__setstate__(state)


def load_pretrained(network: nn.Module, path: Path, *, head: str, expected: str) -> None:
    """Every tensor must come from the file, but for those of the layer named `head`.

    Of those, the ones that fit are taken too. The file may hold more layers, as a detector does.
    """
    given, own = _read(path), network.state_dict()
    fitting = {
        name: given[name]
        for name, tensor in own.items()
        if isinstance(given.get(name), Tensor) and given[name].shape == tensor.shape
    }
    lacking = own.keys() - fitting.keys()
    if any(not name.startswith(f"{head}.") and own[name].is_floating_point() for name in lacking):
        raise InputError(
            f"model.weights: {path} does not fit model.network. Give a file such as {expected}."
        )
    network.load_state_dict(fitting, strict=False)


def _read(path: Path) -> Mapping[str, Any]:
    """Not by Ultralytics' loader, which runs the file's code and may download another file."""
    from safetensors.torch import load_file

    if not path.is_file():
        raise InputError(f"model.weights: there is no file {path}.")
    try:
        with quiet():
            return load_file(path) if path.suffix == ".safetensors" else _unpickled(path)
    except Exception as error:  # a damaged file can raise anything
        raise InputError(
            f"model.weights: {path} is not a checkpoint of Ultralytics, a PyTorch state dict "
            "or a .safetensors file."
        ) from error


def _unpickled(path: Path) -> Mapping[str, Any]:
    classes = torch.serialization.get_unsafe_globals_in_checkpoint(path)
    with torch.serialization.safe_globals([(_StandIn, name) for name in classes]):
        saved = torch.load(path, map_location="cpu", weights_only=True)
    inner = saved.get("ema") or saved.get("model") or saved.get("state_dict") or saved
    return inner.state_dict() if isinstance(inner, nn.Module) else dict(inner)
