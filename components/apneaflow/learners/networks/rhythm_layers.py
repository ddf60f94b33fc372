"""The rhythm network: dilated convolutions over a whole night. This module imports torch."""

import torch
from torch import Tensor, nn

from apneaflow.featurize.heart.rhythm_series import FRAME_SAMPLES, RhythmChannel

CONTEXT_FRAMES = 121  # half an hour


class RhythmNetwork(nn.Module):
    """It narrows in three steps: to 1 s for breaths, 3 s for events and 15 s for runs of them."""

    def __init__(self, class_count: int, width: int, dropout: float) -> None:
        super().__init__()
        breaths, events, runs = width, 2 * width, 3 * width
        self.body = nn.Sequential(
            _convolution(len(RhythmChannel), breaths, size=10, stride=2),
            _convolution(breaths, events, size=5, stride=3),
            *(_block(events, dilation, 0) for dilation in (1, 2, 4)),
            _convolution(events, runs, size=9, stride=5),
            *(_block(runs, dilation, dropout) for dilation in (1, 2, 4, 8)),
            _context(runs),
            _block(runs, 1, 0),
        )
        self.head = nn.Linear(runs, class_count)

    def forward(self, series: Tensor, shares: Tensor | None = None) -> Tensor:
        """Logits a window, from one night of shape (windows, samples, channels).

        In training `series` holds stretched crops, whose windows no longer line up with frames.
        `shares` (crops, windows, frames) then says how much of each window lies in each frame.
        """
        if shares is not None:
            return shares @ self._frame_logits(series)
        frames = self._frame_logits(series.flatten(0, 1)[None])
        return frames.reshape(-1, series.shape[1] // FRAME_SAMPLES, frames.shape[2]).mean(dim=1)

    def _frame_logits(self, series: Tensor) -> Tensor:
        frames = self.body(series[:, None].permute(0, 3, 1, 2))
        logits: Tensor = self.head(frames[:, :, 0].transpose(1, 2))
        return logits


class _Residual(nn.Sequential):
    def forward(self, values: Tensor) -> Tensor:
        return torch.add(values, super().forward(values))


def _block(channels: int, dilation: int, dropout: float) -> nn.Module:
    layer = _convolution(channels, channels, size=3, dilation=dilation)
    return _Residual(layer, nn.Dropout2d(dropout))


def _context(channels: int) -> nn.Module:
    """Each frame learns of the time around it: one odd minute in a calm hour is seldom apnea."""
    around = nn.AvgPool2d((1, CONTEXT_FRAMES), 1, (0, CONTEXT_FRAMES // 2), count_include_pad=False)
    return _Residual(around, _convolution(channels, channels, size=1))


def _convolution(
    inputs: int, outputs: int, *, size: int, stride: int = 1, dilation: int = 1
) -> nn.Module:
    # Two-dimensional with a height of 1, as only that can keep channels last, which is faster.
    padding = (dilation * (size - 1) + 1 - stride) // 2
    layer = nn.Conv2d(
        inputs, outputs, (1, size), (1, stride), (0, padding), (1, dilation), bias=False
    )
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))
