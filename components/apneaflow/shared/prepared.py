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


@dataclass(frozen=True, kw_only=True)
class OptionalInputs:
    """Inputs that a method reads wherever a night has them, each under its own mask.

    `one_of` stand in for each other: a second is usable where any of them is. The loss of an
    `extra` one costs no time. One of `by_night` is needed throughout a night in half of which it
    is usable, and any other night is scored without it.
    """

    one_of: tuple[Input, ...] = ()
    extra: tuple[Input, ...] = ()
    by_night: tuple[Input, ...] = ()

    @property
    def names(self) -> tuple[Input, ...]:
        return (*self.one_of, *self.extra, *self.by_night)


# Time without SpO2 is left out, as its hypopneas would be missed. Under `quality.pool_breathing`
# this holds for every method that reads breathing and declares nothing else.
POOLED_BREATHING = OptionalInputs(one_of=BREATHING, by_night=("spo2",))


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
    optional: OptionalInputs | None = None  # what its method can do without

    @property
    def usable(self) -> Mask:
        """The seconds in which enough can be trusted: every input that is not optional, and one
        of those that stand in for each other.
        """
        optional = self._optional
        masks = [
            mask
            for name, mask in self.usable_by_input.items()
            if name not in optional.names or (name in optional.by_night and self._has(name))
        ]
        if (any_one := self._any_one) is not None:
            masks.append(any_one)
        return np.asarray(np.logical_and.reduce(masks))

    @property
    def has_spo2(self) -> bool:
        """Whether SpO2 goes with the breathing for half of the night, or of what is left of it.

        For a method that reads no breathing, whether any of it is usable.
        """
        return self._has("spo2")

    def _has(self, name: Input) -> bool:
        if (own := self.usable_by_input.get(name)) is None:
            return False
        if name not in self._optional.by_night:
            return bool(own.any())
        others = np.ones_like(own) if (any_one := self._any_one) is None else any_one
        half_s = (len(own) - sum(end - start for start, end in self.recording.gaps)) / 2
        needed_s = half_s if others.sum() >= half_s else others.sum() / 2
        return bool((own & others).sum() >= needed_s)

    @property
    def _optional(self) -> OptionalInputs:
        return self.optional or (POOLED_BREATHING if self.pools_breathing else OptionalInputs())

    @property
    def _any_one(self) -> Mask | None:
        masks = [m for name, m in self.usable_by_input.items() if name in self._optional.one_of]
        return np.logical_or.reduce(masks) if masks else None

    def lost_s(self, name: Input) -> Counter[FaultKind]:
        lost: Counter[FaultKind] = Counter()
        for fault in self.faults:
            if fault.input == name:
                lost[fault.kind] += round(fault.end_s - fault.start_s)
        return lost
