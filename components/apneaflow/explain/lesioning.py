"""Lesioning (Barnes et al. 2022): each kernel of the first layer is zeroed in turn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneaflow.explain.probe import Effect, Predict, Probe, by_mcc
from apneaflow.shared.arrays import Floats
from apneaflow.shared.workers import Progress

_STEP_HZ = 0.25


@dataclass(frozen=True)
class LesionedKernel:
    kernel: int  # its place in the layer, from 1
    effect: Effect  # without it
    peak_hz: float
    amplitude: list[float]  # its spectrum, with an RMS of 1
    z_score: list[float]  # of that, among the layer's kernels at each frequency


@dataclass(frozen=True)
class Lesioning:
    frequencies_hz: list[float]
    kernels: list[LesionedKernel]  # by rank: the most missed first


def lesion_kernels(
    probe: Probe,
    onnx: bytes,
    predictor_of: Callable[[bytes], Predict],
    rate_hz: float,
    progress: Progress,
) -> Lesioning | None:
    """None if the graph has no convolution with stored weights."""
    from onnx import load_model_from_string, numpy_helper

    model = load_model_from_string(onnx)
    if (tensor := _first_kernels(model.graph)) is None:
        return None
    weights = numpy_helper.to_array(tensor)
    frequencies_hz, amplitudes = _spectra(weights.reshape(len(weights), -1), rate_hz)
    z_scores = _scaled(amplitudes - amplitudes.mean(axis=0), axis=0)
    kernels = []
    for index, (amplitude, z_score) in enumerate(zip(amplitudes, z_scores, strict=True)):
        progress("kernels", index, len(weights))
        lesioned = weights.copy()
        # The bias stays: export may have folded the batch norm's offset into it.
        lesioned[index] = 0
        tensor.CopyFrom(numpy_helper.from_array(lesioned, tensor.name))
        effect = probe.effect(predictor_of(model.SerializeToString())(probe.values))
        peak_hz = frequencies_hz[amplitude.argmax()]
        curves = (curve.round(3).tolist() for curve in (amplitude, z_score))
        kernels.append(LesionedKernel(index + 1, effect, peak_hz, *curves))
    return Lesioning(frequencies_hz, sorted(kernels, key=lambda each: by_mcc(each.effect)))


def _first_kernels(graph: Any) -> Any:
    first = next((node for node in graph.node if node.op_type == "Conv"), None)
    return first and next((each for each in graph.initializer if each.name == first.input[1]), None)


def _spectra(kernels: Floats, rate_hz: float) -> tuple[list[float], Floats]:
    """Scaled alike, since a batch norm undoes whatever size a kernel has."""
    points = max(round(rate_hz / _STEP_HZ), kernels.shape[1])
    amplitudes = np.abs(np.fft.rfft(kernels.astype(float), points))
    return np.fft.rfftfreq(points, 1 / rate_hz).round(3).tolist(), _scaled(amplitudes, axis=1)


def _scaled(values: Floats, axis: int) -> Floats:
    rms = np.sqrt(np.mean(values**2, axis=axis, keepdims=True))
    return np.asarray(values / np.where(rms > 0, rms, 1))
