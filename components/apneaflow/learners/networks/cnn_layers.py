"""The layers of the EEG network, and their ONNX twin. This module imports torch."""

from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.networks.torch_network import as_array, write_linear

_LONG_KERNEL = 64

_START_SD = 0.05


class SameConvolution(nn.Module):
    """What `nn.Conv1d` gives with `same` zero padding and no bias, for a fraction of the work."""

    def __init__(self, inputs: int, outputs: int, taps: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(outputs, inputs, taps))
        self.padding = ((taps - 1) // 2, taps // 2)

    def forward(self, values: Tensor) -> Tensor:
        if self.weight.shape[2] < _LONG_KERNEL:
            return nn.functional.conv1d(nn.functional.pad(values, self.padding), self.weight)
        length, centre = values.shape[2], self.padding[0]
        # Taps further from the centre than the signal is long only ever meet the padding.
        before, after = (min(side, length - 1) for side in self.padding)
        kernels = self.weight[:, :, centre - before : centre + after + 1].flip(2)
        size = next_fast_len(length + after, real=True)
        product = torch.bmm(_spectra(values, size), _spectra(kernels.transpose(0, 1), size))
        full: Tensor = torch.fft.irfft(product.permute(1, 2, 0), size)
        return full[:, :, after : after + length]


def _spectra(values: Tensor, size: int) -> Tensor:
    """With frequency as the first axis, so that the sum over channels is a matrix product."""
    spectra: Tensor = torch.fft.rfft(values, size)
    return spectra.permute(2, 0, 1).contiguous()


class ConvolutionBlock(nn.Module):
    """ELU keeps order, so pooling before it gives the same values and leaves it fewer."""

    def __init__(self, inputs: int, filters: int, taps: int, pool: int, dropout: float) -> None:
        super().__init__()
        self.convolution = SameConvolution(inputs, filters, taps)
        self.norm = nn.BatchNorm1d(filters)
        self.pool = pool
        self.finish = nn.Sequential(nn.MaxPool1d(pool), nn.ELU(), nn.Dropout(dropout))

    def forward(self, values: Tensor) -> Tensor:
        result: Tensor = self.finish(self.norm(self.convolution(values)))
        return result

    def write(self, graph: GraphBuilder, values: str) -> str:
        convolution, norm = self.convolution, self.norm
        assert norm.running_mean is not None and norm.running_var is not None
        values = graph.add("Conv", values, as_array(convolution.weight), pads=convolution.padding)
        moments = map(as_array, (norm.weight, norm.bias, norm.running_mean, norm.running_var))
        values = graph.add("BatchNormalization", values, *moments, epsilon=norm.eps)
        values = graph.add("MaxPool", values, kernel_shape=[self.pool], strides=[self.pool])
        return graph.add("Elu", values)


class EegNetwork(nn.Module):
    """Maps (windows, samples) to logits."""

    def __init__(
        self,
        samples: int,
        class_count: int,
        *,
        filters: Sequence[int],
        taps: Sequence[int],
        pool: int,
        dense_units: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.blocks = [
            ConvolutionBlock(*sizes, pool, dropout)
            for sizes in zip((1, *filters[:-1]), filters, taps, strict=True)
        ]
        self.body = nn.Sequential(*self.blocks, nn.Flatten())
        self.dense = nn.Linear(filters[-1] * (samples // pool ** len(filters)), dense_units)
        self.finish = nn.Sequential(nn.ELU(), nn.Dropout(dropout))
        self.head = nn.Linear(dense_units, class_count)
        kernels = [block.convolution.weight for block in self.blocks]
        for weight in (*kernels, self.dense.weight, self.head.weight):
            nn.init.trunc_normal_(weight, 0, _START_SD, -2 * _START_SD, 2 * _START_SD)
        for layer in (self.dense, self.head):
            nn.init.zeros_(layer.bias)

    def forward(self, signal: Tensor) -> Tensor:
        logits: Tensor = self.head(self.finish(self.dense(self.body(signal[:, None]))))
        return logits

    def write(self, graph: GraphBuilder, signal: str) -> str:
        values = graph.add("Unsqueeze", signal, [1])
        for block in self.blocks:
            values = block.write(graph, values)
        hidden = graph.add("Elu", write_linear(graph, graph.add("Flatten", values), self.dense))
        return write_linear(graph, hidden, self.head)
