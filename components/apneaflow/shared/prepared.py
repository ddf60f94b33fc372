"""A night with its faults masked: what features are computed from.

A method that reads breathing lists each set of `airflow`, `effort` and `spo2` that it can work
with, the fullest first, and asks for two channels a role: both belts, and both airflow sensors.
`featurize.breathing.detector` has these as NEEDS and CHANNELS_PER_ROLE.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.recording import Recording, Role

# `beats` is met by given beat times, or else by detecting them in an ECG.
Input = Role | Literal["beats"]

# Alternatives in order of preference; each lists the inputs that are needed together.
Needs = tuple[tuple[Input, ...], ...]

BREATHING: tuple[Input, ...] = ("airflow", "effort")

FaultKind = Literal["gap", "dropout", "flat", "clipped", "hum", "noise", "implausible", "irregular"]


@dataclass(frozen=True)
class Fault:
    input: Input
    kind: FaultKind
    start_s: float
    end_s: float


class Finding(NamedTuple):
    """What a night's reader must know. reports/night/notices.py has the words for each code."""

    code: str
    values: Mapping[str, Any] = {}
    refuses: bool = False  # the night is not scored


@dataclass(frozen=True, eq=False)
class Prepared:
    """Samples in unusable seconds are NaN, and beats there are left out.

    Each input is masked by its own faults. Other channels stay as they were read, and so does
    an ECG that is only the source of `beats`, which spares a copy of it.
    """

    recording: Recording
    usable_by_input: Mapping[Input, Mask]  # one value a second, ceil(duration_s) long
    faults: tuple[Fault, ...]
    figures: Mapping[str, float]  # quality figures, named `<input>_<figure>`
    pools_breathing: bool = False  # airflow sensors and belts stand in for each other
    unmasked_beats_s: Floats | None = None  # with those in unusable time, for the report

    @property
    def usable(self) -> Mask:
        """The seconds in which every input can be trusted.

        Of pooled breathing, one sensor is enough. Time without SpO2 is left out, as its hypopneas
        would be missed, unless there is so little SpO2 that the night is scored without it.
        """
        masks = dict(self.usable_by_input)
        if (breathing := self._breathing) is not None:
            masks |= dict.fromkeys(BREATHING, breathing)
            if not self.has_spo2:
                masks.pop("spo2", None)
        return np.asarray(np.logical_and.reduce(list(masks.values())))

    @property
    def has_spo2(self) -> bool:
        """Whether SpO2 goes with the breathing for half of the night, or of what is left of it."""
        spo2, breathing = self.usable_by_input.get("spo2"), self._breathing
        if spo2 is None or breathing is None:
            return spo2 is not None and bool(spo2.any())
        half_s = (len(spo2) - sum(end - start for start, end in self.recording.gaps)) / 2
        needed_s = half_s if breathing.sum() >= half_s else breathing.sum() / 2
        return bool((spo2 & breathing).sum() >= needed_s)

    @property
    def _breathing(self) -> Mask | None:
        masks = [mask for name, mask in self.usable_by_input.items() if name in BREATHING]
        return np.logical_or.reduce(masks) if masks and self.pools_breathing else None

    def lost_s(self, name: Input) -> Counter[FaultKind]:
        lost: Counter[FaultKind] = Counter()
        for fault in self.faults:
            if fault.input == name:
                lost[fault.kind] += round(fault.end_s - fault.start_s)
        return lost
