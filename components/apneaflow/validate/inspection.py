"""Read one night and keep, without its signals, all that validation and labelling need."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict

from apneaflow.formats.options import ReadOptions
from apneaflow.quality.loading import load_night
from apneaflow.quality.params import QualityParams
from apneaflow.shared.annotations import Annotations, Event, EventKind, StageSpan, WindowLabels
from apneaflow.shared.arrays import Mask, runs
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Fault, Input, Needs
from apneaflow.validate.duplicates import beat_sketch, signatures


class Inspection(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    error: str | None = None  # why the night could not be read
    duration_s: float = 0.0
    gap_s: float = 0.0
    inputs: tuple[Input, ...] = ()
    usable_spans: tuple[tuple[int, int], ...] = ()
    faults: tuple[Fault, ...] = ()
    figures: dict[str, float] = {}
    signatures: tuple[str, ...] = ()
    beat_sketch: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    events: tuple[Event, ...] | None = None
    stages: tuple[StageSpan, ...] | None = None
    labelled_windows: tuple[tuple[float, EventKind | None], ...] | None = None
    labelled_window_s: float = 0.0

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
        return Annotations(self.events, scored, self.stages)


def inspect_night(
    night: Night,
    needs: Needs | None,
    *,
    per_role: int = 1,
    options: ReadOptions,
    quality: QualityParams,
) -> Inspection:
    """Without `needs` every input is looked at, and a second is usable when any of them is."""
    try:
        prepared = load_night(night, needs, per_role=per_role, options=options, quality=quality)
    except InputError as error:
        return Inspection(error=str(error))
    recording, scored = prepared.recording, prepared.recording.annotations.window_labels
    usable = prepared.usable if needs else np.any([*prepared.usable_by_input.values()], axis=0)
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
    )
