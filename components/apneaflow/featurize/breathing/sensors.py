"""Each sensor against its baseline, and which of them speaks for the airflow at each moment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.featurize.oxygen.desaturations import Desaturation
from apneaflow.formats.channels.roles import why_second_best
from apneaflow.quality.excursion import (
    GRID_HZ,
    Breaths,
    breaths_in,
    breaths_of,
    each_second,
    quantile_of_windows,
)
from apneaflow.quality.seconds import share_around
from apneaflow.shared.arrays import Floats, Mask, runs
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel, Role

_BASELINE_S = 120
_USUAL, _THREE_LARGEST = 0.5, 0.95  # as quantiles: three breaths fill a tenth of two minutes
# At this rate no two minutes are free of events.
_DESATURATIONS_A_TRAIN, _TRAIN_S, _TRAIN_POINTS = 5, 601, 3
# A pause is told by the largest breaths within reach of both ends of the longest apnea.
_REACH_S, _LARGEST, _PAUSE = 200, 0.95, 0.25
# An event ends in recovery. A reduction that stays is a change of posture or of gain.
_RECOVERY = 0.9
_STEP_S = 4


@dataclass(frozen=True, eq=False)
class Sensor:
    """GRID_HZ values a second, in units of the baseline; NaN where it cannot be trusted."""

    wave: Floats
    size: Floats  # the excursion
    breath_s: float
    is_spare: bool = False  # derived from the belts, say: it only stands in for a direct sensor

    def without(self, lost: Mask) -> "Sensor":
        """`lost` has a value for each of its own."""
        wave, size = (np.where(lost, np.nan, own) for own in (self.wave, self.size))
        return replace(self, wave=wave, size=size)


def unstable_seconds(desaturations: Sequence[Desaturation], spo2: Floats) -> Mask:
    """Where desaturations recur, or there is no SpO2 to show that they do not."""
    is_nadir = np.zeros(len(spo2), dtype=bool)
    is_nadir[[each.nadir_s for each in desaturations if each.depth >= _TRAIN_POINTS]] = True
    recurring = share_around(is_nadir, _TRAIN_S) * _TRAIN_S > _DESATURATIONS_A_TRAIN - 0.5
    return recurring | (share_around(np.isnan(spo2), _TRAIN_S) > 0.5)


def against_baseline(breaths: Breaths, unstable: Mask | None) -> Sensor:
    """The AASM's: the last two minutes' usual breath, or where `unstable` their three largest.

    Pauses are left out of it, so neither a long apnea nor a train of them can drag it down.
    """
    excursion = each_second(breaths.excursion)
    seconds = np.flatnonzero(excursion > 0)
    if len(seconds):
        largest = np.minimum(*_before_and_after(excursion[seconds], _REACH_S, _LARGEST))
        seconds = seconds[excursion[seconds] > _PAUSE * largest]
    if not len(seconds):
        nothing = np.full(len(breaths.wave), np.nan)
        return Sensor(nothing, nothing, breaths.breath_s)
    before, after = _before_and_after(
        excursion[seconds], _BASELINE_S, np.array([_USUAL, _THREE_LARGEST])
    )
    level, of_largest = np.minimum(before, after / _RECOVERY).T
    if unstable is not None:
        level = np.where(unstable[seconds], of_largest, level)
    baseline = np.interp(np.arange(len(breaths.wave)) / GRID_HZ, seconds + 0.5, level)
    return Sensor(breaths.wave / baseline, breaths.excursion / baseline, breaths.breath_s)


def _before_and_after(
    values: Floats, width: int, quantile: float | Floats
) -> tuple[Floats, Floats]:
    levels = quantile_of_windows(np.pad(values, width, mode="reflect"), width, quantile, _STEP_S)
    index = np.arange(len(values))
    return levels[index // _STEP_S], levels[(index + width) // _STEP_S]


@dataclass(frozen=True, eq=False)
class Traces:
    """Excursions as shares of their baseline, GRID_HZ a second; NaN where there is none."""

    for_hypopneas: Floats
    for_apneas: Floats
    effort: Floats  # of the belt that moves most
    from_belts: Mask
    breath_s: float


def channels_in_use(night: Prepared, role: Role) -> tuple[Channel, ...]:
    channels = night.recording.channels_of(role) if role in night.usable_by_input else ()
    return channels[:2] if role == "effort" else channels


def sensors_of(night: Prepared, unstable: Mask) -> tuple[list[Sensor], list[Sensor]]:
    """Airflow and belts. The largest swings of a belt are movements, and so no baseline."""

    def sensor(channel: Channel, unstable: Mask | None) -> Sensor:
        own = against_baseline(breaths_of(channel, len(night.usable)), unstable)
        return replace(own, is_spare=why_second_best(channel) is not None)

    return (
        [sensor(channel, unstable) for channel in channels_in_use(night, "airflow")],
        [sensor(channel, None) for channel in channels_in_use(night, "effort")],
    )


def traces_of(night: Prepared, flows: list[Sensor], belts: list[Sensor], unstable: Mask) -> Traces:
    """As the AASM has it: a thermistor for apneas, nasal pressure for hypopneas, else the other.

    Pressure goes with the square of the flow and misses the mouth, so it overstates a reduction.
    """
    nothing = np.full(len(night.usable) * GRID_HZ, np.nan)
    sizes = [flow.size for flow in flows]
    kinds = [channel.sensor for channel in channels_in_use(night, "airflow")]
    direct = [
        (flow.size, kind) for flow, kind in zip(flows, kinds, strict=True) if not flow.is_spare
    ]
    thermal = [size for size, kind in direct if kind == "thermal"]
    other = [size for size, kind in direct if kind != "thermal"]
    spare = [flow.size for flow in flows if flow.is_spare]
    no_flow = np.isnan(first_known([*sizes, nothing]))
    volume = _summed(belts, unstable) if belts and no_flow.any() else nothing
    working = max([*flows, *belts], key=lambda sensor: np.isfinite(sensor.size).sum())
    return Traces(
        for_hypopneas=first_known([*other, *thermal, *spare, volume]),
        for_apneas=first_known([*thermal, *other, *spare, volume]),
        effort=np.fmax.reduce([nothing, *(belt.size for belt in belts)]),
        from_belts=no_flow & ~np.isnan(volume),
        breath_s=working.breath_s,
    )


def first_known(sizes: list[Floats]) -> Floats:
    first = sizes[0]
    for size in sizes[1:]:
        first = np.where(np.isnan(first), size, first)
    return first


def _summed(belts: list[Sensor], unstable: Mask) -> Floats:
    """Against a closed airway the chest and the abdomen move in opposition, and cancel out."""
    waves = [belt.wave for belt in belts]
    if len(belts) > 1:
        first, second = waves[:2]
        # They move together in most full breaths, whichever way each was wired.
        full = np.minimum(belts[0].size, belts[1].size) > 0.7
        polarity = 1 if np.sign(first[full] * second[full]).sum() >= 0 else -1
        waves.insert(0, first + polarity * second)
    return first_known([against_baseline(breaths_in(wave), unstable).size for wave in waves])


_QUIET, _FULL = 0.2, 0.7  # of the baseline
_WITNESS_S = 8  # of full breaths on another sensor
# So long a pause lowers the SpO2, by a point for each further stretch. If every sensor is still,
# it may be a breath held on full lungs, and has twice the time.
_TELLING_S, _LEAST_POINTS, _S_A_POINT = 30, 2, 45
_LAG_S = 45
_BEFORE_S, _IN_STEP = 120, 0.5
_RECOVERED_POINTS = 3
_LONGEST_UNSUPPORTED_S = 120


def without_lapses(
    flows: Sequence[Sensor], belts: Sequence[Sensor], spo2: Floats
) -> tuple[list[Sensor], list[Sensor]]:
    """`spo2` has a value a second, NaN where there is none."""
    direct = [flow for flow in flows if not flow.is_spare]
    return (
        [_blanked(flow, [f for f in direct if f is not flow], belts, spo2) for flow in flows],
        [_blanked(belt, direct, (), spo2) for belt in belts],
    )


def _blanked(
    sensor: Sensor, flows: Sequence[Sensor], belts: Sequence[Sensor], spo2: Floats
) -> Sensor:
    lost, nothing = np.zeros(len(sensor.size), bool), np.full(len(sensor.size), np.nan)
    air = np.fmax.reduce([nothing, *(flow.size for flow in flows)])
    pauses = runs(sensor.size <= _QUIET)
    for start, end in pauses[np.diff(pauses)[:, 0] >= _WITNESS_S * GRID_HZ].tolist():
        span = slice(start, end)
        is_unended = end == len(lost) or start == 0
        if is_unended or _air_flows(air[span]) or _lungs_fill(span, belts, spo2):
            lost[span] = True
    return sensor.without(lost)


def _air_flows(air: Floats) -> bool:
    return bool((air > _FULL).sum() >= max(_WITNESS_S * GRID_HZ, len(air) / 3))


def _lungs_fill(span: slice, belts: Sequence[Sensor], spo2: Floats) -> bool:
    start_s, end_s = span.start // GRID_HZ, span.stop // GRID_HZ
    pause_s, course = end_s - start_s, spo2[start_s : end_s + _LAG_S]
    if np.isnan(course).mean() > 0.25:
        is_telling = pause_s >= _TELLING_S and _undisturbed(span, belts)
        return is_telling or pause_s > _LONGEST_UNSUPPORTED_S
    drop = np.nanmax(np.fmax.accumulate(course) - course)
    strives = any((belt.size[span] > _QUIET).mean() > 0.5 for belt in belts)
    past_s = pause_s - _TELLING_S * (1 if strives else 2)
    if past_s < 0:
        return bool(drop < _LEAST_POINTS) and _undisturbed(span, belts)
    late = spo2[start_s + _LAG_S : end_s]
    recovers = (late - np.fmin.accumulate(late) >= _RECOVERED_POINTS).any()
    return bool(recovers or drop < _LEAST_POINTS + past_s // _S_A_POINT)


def _undisturbed(span: slice, belts: Sequence[Sensor]) -> bool:
    """Against a closed airway, chest and abdomen cannot both go on as they did before."""
    if len(belts) < 2:
        return False
    sizes = np.array([belt.size[span] for belt in belts])
    if ((sizes > _FULL) & (sizes < 1 / _FULL)).mean() < 0.8:
        return False
    before = slice(max(0, span.start - _BEFORE_S * GRID_HZ), span.start)
    return _in_step(belts, before) * _in_step(belts, span) > _IN_STEP


def _in_step(belts: Sequence[Sensor], span: slice) -> float:
    first, second = (np.nan_to_num(belt.wave[span]) for belt in belts[:2])
    return float(first @ second) / max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-12)
