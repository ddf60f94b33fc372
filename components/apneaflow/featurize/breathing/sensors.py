"""Which sensor speaks for the airflow at each moment, and what the belts show."""

from dataclasses import dataclass

import numpy as np

from apneaflow.featurize.breathing.baseline import Sensor, against_baseline
from apneaflow.quality.excursion import GRID_HZ, breaths_in, breaths_of
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel, Role


@dataclass(frozen=True, eq=False)
class Traces:
    """Excursions as shares of their baseline, GRID_HZ a second; NaN where there is none."""

    for_hypopneas: Floats
    for_apneas: Floats
    effort: Floats  # of the belt that moves most
    from_belts: Mask
    breath_s: float


def channels_in_use(night: Prepared, role: Role) -> tuple[Channel, ...]:
    return night.recording.channels_of(role) if role in night.usable_by_input else ()


def sensors_of(night: Prepared, unstable: Mask) -> tuple[list[Sensor], list[Sensor]]:
    """Airflow and belts. The largest swings of a belt are movements, and so no baseline."""
    flows, belts = (
        [breaths_of(channel, len(unstable)) for channel in channels_in_use(night, role)]
        for role in ("airflow", "effort")
    )
    return (
        [against_baseline(flow, unstable) for flow in flows],
        [against_baseline(belt, None) for belt in belts],
    )


def traces_of(night: Prepared, flows: list[Sensor], belts: list[Sensor], unstable: Mask) -> Traces:
    """As the AASM has it: a thermistor for apneas, nasal pressure for hypopneas, else the other.

    Pressure goes with the square of the flow and misses the mouth, so it overstates a fall.
    """
    nothing = np.full(len(night.usable) * GRID_HZ, np.nan)
    sizes = [flow.size for flow in flows]
    is_thermal = [c.sensor == "thermal" for c in channels_in_use(night, "airflow")]
    thermal = [size for size, it_is in zip(sizes, is_thermal, strict=True) if it_is]
    other = [size for size, it_is in zip(sizes, is_thermal, strict=True) if not it_is]
    no_flow = np.isnan(_first_known([*sizes, nothing]))
    volume = _summed(belts, unstable) if belts and no_flow.any() else nothing
    working = max([*flows, *belts], key=lambda sensor: np.isfinite(sensor.size).sum())
    return Traces(
        for_hypopneas=_first_known([*other, *thermal, volume]),
        for_apneas=_first_known([*thermal, *other, volume]),
        effort=np.fmax.reduce([nothing, *(belt.size for belt in belts)]),
        from_belts=no_flow & ~np.isnan(volume),
        breath_s=working.breath_s,
    )


def _first_known(sizes: list[Floats]) -> Floats:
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
    return _first_known([against_baseline(breaths_in(wave), unstable).size for wave in waves])
