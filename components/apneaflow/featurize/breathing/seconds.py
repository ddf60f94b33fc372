"""A row of features for each second of breathing, and the evidence of any run of seconds.

Every feature is relative to the sensor's own recent breaths, so none depends on a unit or a gain.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apneaflow.featurize.breathing.detector import (
    LEAST_POINTS,
    BreathingParams,
    Sensed,
    breathing_features,
    candidates_of,
    read_sensors,
)
from apneaflow.featurize.breathing.reductions import Reduction
from apneaflow.featurize.breathing.sensors import Sensor, Traces, channels_in_use
from apneaflow.featurize.oxygen.desaturations import find_desaturations, without_blips
from apneaflow.featurize.spans import delayed
from apneaflow.quality.excursion import GRID_HZ, each_second, highest_around, quantile_of_windows
from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows

Columns = Iterator[tuple[str, Floats]]

_BASELINE_S, _STEP_S = 121, 4
_SIZES = (0.03, 16)  # of the baseline: below is noise, and above a sensor at its rail
_SWING_OF_RMS = 2 * math.sqrt(2)  # of a sine
_EVIDENCE = BreathingParams.model_construct(revision=2)  # pinned: stored models keep their answers
_SENSORS = {"derived": -1, "pressure": 1, "pap": 2}  # an unnamed one is taken for thermal


def second_features(night: Prepared, windows: Windows, params: BreathingParams) -> Features:
    """With the rule's candidates, whose judged time and findings hold for both methods."""
    sensed = read_sensors(night, params)
    traces, nothing = sensed.traces, np.full(len(sensed.spo2), np.nan)
    flow = _flow_envelope(sensed)
    belt = np.fmax.reduce([nothing, *map(_envelope, sensed.belts)])
    columns = dict(
        (
            *_of_breaths("excursion", each_second(traces.for_hypopneas)),
            *_of_breaths("flow", flow),
            *_of_breaths("belt", belt),
            *_of_spo2(sensed),
        )
    )
    table = np.empty((len(flow), len(columns)), dtype=np.float32)
    for index, values in enumerate(columns.values()):
        table[:, index] = values
    grids = [traces.for_hypopneas, traces.for_apneas, traces.effort, traces.from_belts]
    arrays = {
        "table": table,
        "traces": np.stack(grids, axis=-1, dtype=np.float32).reshape(len(flow), GRID_HZ, -1),
        "spo2": sensed.spo2,
        "breath_s": np.full(len(flow), traces.breath_s, dtype=np.float32),
    }
    traits = dict(_traits(night, sensed, columns))
    starts_s = np.minimum(windows.start_s.astype(int), len(flow) - 1)
    by_window = [np.broadcast_to(values, len(flow))[starts_s] for values in traits.values()]
    return Features(
        {"table": np.column_stack(by_window)},
        tuple(traits),
        breathing_features(night, windows, params, sensed).candidates,
        Features(arrays, tuple(columns)),
    )


def describe_runs(seconds: Features, runs: Ints) -> list[FoundEvent]:
    """Each [start, end) of seconds as the rule would type it, with the rule's evidence."""
    stored, spo2 = seconds.arrays["traces"], seconds.arrays["spo2"]
    for_hypopneas, for_apneas, effort, from_belts = np.array(
        stored.reshape(-1, stored.shape[-1]).T, dtype=float, order="C"
    )
    breath_s = float(seconds.arrays["breath_s"][0])
    traces = Traces(for_hypopneas, for_apneas, effort, from_belts > 0, breath_s)
    reductions = [Reduction(*run) for run in (runs * GRID_HZ).tolist()]
    desaturations = find_desaturations(spo2, LEAST_POINTS)
    found = candidates_of(reductions, traces, spo2, desaturations, _EVIDENCE, has_spo2=True)
    return [
        replace(each.event, flow_fall=None) if math.isnan(each.event.flow_fall or 0) else each.event
        for each in found
    ]


def _envelope(sensor: Sensor) -> Floats:
    return np.asarray(np.sqrt(_mean(each_second(sensor.wave**2), 3)) * _SWING_OF_RMS)


def _flow_envelope(sensed: Sensed) -> Floats:
    """Of the sensor that hypopneas are judged by. Without one, the excursion of the belts."""
    judging = sensed.traces.for_hypopneas
    envelope = each_second(judging)
    for flow in sensed.flows:
        envelope = np.where((flow.size == judging)[::GRID_HZ], _envelope(flow), envelope)
    return envelope


def _of_breaths(name: str, size: Floats) -> Columns:
    """`size` is a share of the rule's baseline. Names with `level` fall as breathing does."""
    level = np.log2(np.clip(size, *_SIZES))
    low, usual, high = (_running_quantile(level, quantile) for quantile in (0.2, 0.5, 0.8))
    for width_s in (5, 11):
        yield f"{name}_level_{width_s}s", _mean(level, width_s)
    for width_s in (3, 7, 15):
        yield f"{name}_level_to_median_{width_s}s", _mean(level - usual, width_s)
    for width_s in (7, 15):
        yield f"{name}_level_to_high_{width_s}s", _mean(level - high, width_s)
    yield f"{name}_spread", high - low
    around = _mean(level - usual, 7)
    for ahead_s in (-20, -12, -6, 6, 12, 20):
        yield f"{name}_at_{ahead_s:+d}s", delayed(around, -ahead_s)
    largest, now = _highest(_mean(level, 3), 12), _mean(level, 7)
    to_before, to_after = now - delayed(largest, 12), now - delayed(largest, -12)
    yield f"{name}_level_to_before", to_before
    yield f"{name}_level_to_after", to_after
    yield f"{name}_level_to_both", np.maximum(to_before, to_after)


def _of_spo2(sensed: Sensed) -> Columns:
    """Changes only: the level says more about the lungs and the oximeter than about an event."""
    spo2 = _mean(without_blips(sensed.spo2), 3)
    below = spo2 - delayed(_highest(spo2, 30), 20)
    for ahead_s in range(0, 51, 10):
        yield f"spo2_to_peak_at_{ahead_s:+d}s", delayed(below, -ahead_s)
    for ahead_s in range(0, 41, 10):
        yield f"spo2_slope_at_{ahead_s:+d}s", delayed(spo2, -ahead_s - 10) - delayed(spo2, -ahead_s)
    lowest, highest = -_highest(-spo2, 15), _highest(spo2, 10)
    yield "spo2_desaturation", delayed(highest, -5) - delayed(lowest, -30)
    yield "spo2_desaturation_recovery", delayed(highest, -45) - delayed(lowest, -25)
    yield "spo2_swing", -_mean(below, 301)
    hours = np.isfinite(spo2).sum() / 3600
    odi = sum(each.depth >= 3 for each in sensed.desaturations) / hours if hours else np.nan
    yield "spo2_desaturations_per_hour", np.where(np.isnan(spo2), np.nan, odi)


def _traits(night: Prepared, sensed: Sensed, columns: dict[str, Floats]) -> Columns:
    """What sets a night apart from others. On each scale, 1 is a difference that matters."""
    flows = channels_in_use(night, "airflow")
    sensor = _SENSORS.get(flows[0].sensor or "", 0) if flows else np.nan
    rate_hz = (flows or channels_in_use(night, "effort"))[0].rate_hz
    yield "airflow_sensor", np.array(sensor, dtype=float)
    yield "sampling_rate", np.array(rate_hz >= GRID_HZ, dtype=float)
    yield "time_with_airflow", 1.0 - sensed.traces.from_belts[::GRID_HZ]
    yield "time_with_a_belt", np.isfinite(sensed.traces.effort[::GRID_HZ]).astype(float)
    yield "flow_variability", np.log2(0.25 + columns["flow_spread"])
    yield "desaturation_index", np.log2(10 + columns["spo2_desaturations_per_hour"])
    yield "oxygen_level", sensed.spo2 / 10


def _mean(values: Floats, width: int) -> Floats:
    """The running mean over an odd width; NaN where less than half of it is known."""
    known, pad = np.isfinite(values), (width // 2 + 1, width // 2)
    total, count = (np.cumsum(np.pad(own, pad)) for own in (np.where(known, values, 0), known))
    count = count[width:] - count[:-width]
    return np.asarray((total[width:] - total[:-width]) / np.where(count > width / 2, count, np.nan))


def _highest(values: Floats, half: int) -> Floats:
    highest = highest_around(np.where(np.isnan(values), -np.inf, values), half)
    return np.where(np.isinf(highest), np.nan, highest)


def _running_quantile(values: Floats, quantile: float) -> Floats:
    """Over the known values around each known one."""
    known, found = np.isfinite(values), values.copy()
    if known.any():
        padded = np.pad(values[known], _BASELINE_S // 2, mode="reflect")
        levels = quantile_of_windows(padded, _BASELINE_S, quantile, _STEP_S)
        found[known] = np.interp(np.arange(known.sum()), _STEP_S * np.arange(len(levels)), levels)
    return found
