"""Read one night and keep, without its signals, all that validation and labelling need."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from apneaflow.quality.ecg import ExaminedEcgs
from apneaflow.quality.loading import NightLoader
from apneaflow.shared.annotations import (
    Annotations,
    Event,
    EventKind,
    Span,
    StageSpan,
    WindowLabels,
)
from apneaflow.shared.arrays import Mask, runs
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError
from apneaflow.shared.files import write_text
from apneaflow.shared.prepared import Fault, Input, Prepared
from apneaflow.shared.stored import Stored
from apneaflow.validate.duplicates import beat_sketch, signatures

_FILE = "inspection.json"


class Inspection(Stored):
    error: str | None = None  # why the night could not be read
    duration_s: float = 0.0
    gap_s: float = 0.0
    inputs: tuple[Input, ...] = ()
    usable_spans: tuple[tuple[int, int], ...] = ()
    faults: tuple[Fault, ...] = ()
    figures: dict[str, float] = Field(default={})
    signatures: tuple[str, ...] = ()
    beat_sketch: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    events: tuple[Event, ...] | None = None
    stages: tuple[StageSpan, ...] | None = None
    labelled_windows: tuple[tuple[float, EventKind | None], ...] | None = None
    labelled_window_s: float = 0.0
    excluded: tuple[Span, ...] = ()
    lights_off_s: float | None = None
    lights_on_s: float | None = None

    @property
    def usable(self) -> Mask:
        usable = np.zeros(math.ceil(self.duration_s), dtype=bool)
        for start, end in self.usable_spans:
            usable[start:end] = True
        return usable

    @property
    def annotations(self) -> Annotations:
        scored = None
        if self.labelled_windows:
            start_s, kinds = zip(*self.labelled_windows, strict=True)
            scored = WindowLabels(np.array(start_s), self.labelled_window_s, kinds)
        lights = self.lights_off_s, self.lights_on_s
        return Annotations(self.events, scored, self.stages, self.excluded, *lights)

    def without_labels(self) -> Self:
        """They are most of its size."""
        return self.model_copy(update=dict.fromkeys(("events", "stages", "labelled_windows")))

    def known_by(self, digests: Iterable[str]) -> Self:
        """With its files' digests as signatures: a steady signal has none of its own."""
        return self.model_copy(update={"signatures": (*self.signatures, *digests)})

    def save(self, folder: Path) -> None:
        write_text(folder / _FILE, self.model_dump_json())

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls.model_validate_json((folder / _FILE).read_bytes())


def inspect_night(
    night: Night, loader: NightLoader, examined: ExaminedEcgs | None = None
) -> Inspection:
    """Where the loader has no needs, a second is usable when any input is."""
    try:
        prepared = loader.load(night, examined)
    except InputError as error:
        return Inspection(error=str(error))
    by_input = [*prepared.usable_by_input.values()]
    return inspection_of(prepared, prepared.usable if loader.needs else np.any(by_input, axis=0))


def inspection_of(prepared: Prepared, usable: Mask) -> Inspection:
    recording, scored = prepared.recording, prepared.recording.annotations.window_labels
    gaps = [fault for fault in prepared.faults if fault.kind == "gap"]
    return Inspection(
        duration_s=recording.duration_s,
        gap_s=sum(end - start for start, end in {(gap.start_s, gap.end_s) for gap in gaps}),
        inputs=tuple(prepared.usable_by_input),
        usable_spans=runs(usable).tolist(),
        faults=prepared.faults,
        figures=dict(prepared.figures),
        signatures=signatures(prepared),
        beat_sketch=beat_sketch(prepared),
        warnings=recording.warnings,
        events=recording.annotations.events,
        stages=recording.annotations.stages,
        labelled_windows=tuple(zip(scored.start_s.tolist(), scored.kinds, strict=True))
        if scored
        else None,
        labelled_window_s=scored.duration_s if scored else 0.0,
        excluded=recording.annotations.excluded,
        lights_off_s=recording.annotations.lights_off_s,
        lights_on_s=recording.annotations.lights_on_s,
    )
