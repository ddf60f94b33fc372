"""Put the parts of a night on one time axis."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from apneaflow.formats.clock import DAY_S, Origin, origin_at, seconds_of_day
from apneaflow.shared.annotations import Annotations, StageSpan
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel, Machine, Recording

# Two devices of one study start minutes apart. Beyond this, one of the clocks is wrong.
_BELIEVABLE_LAG_S = 30 * 60


# Other lengths of epoch in use, and how nearly one must fit the night to be suspected.
_OTHER_EPOCHS_S = {60: 0.03, 20: 0.08, 15: 0.08, 10: 0.03, 5: 0.03, 4: 0.03, 2: 0.03, 1: 0.03}


class UntimedStages(tuple[StageSpan, ...]):
    """From a file that does not say how long its epochs last, until `fit_labels` checks them."""

    path: Path
    epochs: int

    def __new__(cls, spans: Iterable[StageSpan], path: Path = Path(), epochs: int = 1) -> Self:
        stages = super().__new__(cls, spans)
        stages.path, stages.epochs = path, epochs
        return stages


def settle_start(signals: Recording, study_start: datetime.time | None) -> tuple[Recording, float]:
    """The signals on the night's time axis, and where the study starts on that axis.

    The axis begins with the signals or the study, whichever is first, so that nothing is cut.
    """
    own = signals.start_time
    if study_start is None:
        return signals, 0
    if own is None:
        return replace(signals, start_time=study_start), 0
    lag_s = (seconds_of_day(own) - seconds_of_day(study_start) + DAY_S / 2) % DAY_S - DAY_S / 2
    if abs(lag_s) < 1:
        return signals, 0
    clocks = f"The signals start at {own:%H:%M:%S} and start_time is {study_start:%H:%M:%S}"
    if own == datetime.time(0) or abs(lag_s) > _BELIEVABLE_LAG_S:
        note = f"{clocks}; the file's clock was taken as wrong, and start_time as its start."
        return warned(replace(signals, start_time=study_start, start_date=None), note), 0
    if lag_s < 0:
        note = f"{clocks}; times count from the signals' start, {-lag_s:.0f} s before the study."
        return warned(signals, note), -lag_s
    _, date = clock_after(own, signals.start_date, -lag_s)
    moved = replace(_after_gap(signals, lag_s), start_time=study_start, start_date=date)
    return warned(moved, f"{clocks}; the first {lag_s:.0f} s of the night have no signal."), 0


def origin_of(recording: Recording, study_s: float = 0) -> Origin:
    """The clock that the night's other files go by, from `study_s` on."""
    change = recording.clock_change
    start = clock_after(recording.start_time, recording.start_date, study_s)
    return Origin(*start, change and replace(change, at_s=change.at_s - study_s))


def clock_after(
    time: datetime.time | None, date: datetime.date | None, seconds: float
) -> tuple[datetime.time | None, datetime.date | None]:
    if time is None:
        return None, date
    moment = origin_at(seconds_of_day(time) + seconds, date)
    return moment.start_time, moment.start_date


def delayed(annotations: Annotations, delay_s: float) -> Annotations:
    if not delay_s:
        return annotations
    events, labels, stages = annotations.events, annotations.window_labels, annotations.stages
    moved = stages and tuple(replace(s, start_s=s.start_s + delay_s) for s in stages)
    if moved and isinstance(stages, UntimedStages):
        moved = UntimedStages(moved, stages.path, stages.epochs)
    off_s, on_s = annotations.lights_off_s, annotations.lights_on_s
    return Annotations(
        lights_off_s=None if off_s is None else off_s + delay_s,
        lights_on_s=None if on_s is None else on_s + delay_s,
        excluded=tuple(replace(s, onset_s=s.onset_s + delay_s) for s in annotations.excluded),
        events=events and tuple(replace(e, onset_s=e.onset_s + delay_s) for e in events),
        window_labels=labels and replace(labels, start_s=labels.start_s + delay_s),
        stages=moved,
    )


def machine_delayed(machine: Machine, delay_s: float) -> Machine:
    sessions = tuple((start + delay_s, end + delay_s) for start, end in machine.sessions)
    events = delayed(Annotations(events=machine.events), delay_s).events
    return replace(machine, sessions=sessions, events=events)


def with_analysed_time(annotations: Annotations, scorings: Sequence[Annotations]) -> Annotations:
    """With the first lights off and lights on among the scorings, and all that they exclude."""
    spans = dict.fromkeys(span for each in scorings for span in each.excluded)
    return replace(
        annotations,
        lights_off_s=next((s.lights_off_s for s in scorings if s.lights_off_s is not None), None),
        lights_on_s=next((s.lights_on_s for s in scorings if s.lights_on_s is not None), None),
        excluded=tuple(sorted(spans, key=lambda span: span.onset_s)),
    )


def fit_labels(recording: Recording) -> Recording:
    """Cut the stages at the recording's end. Events and labels per window are all kept."""
    if isinstance(recording.annotations.stages, UntimedStages):
        recording = _with_epochs_checked(recording, recording.annotations.stages)
    recording = _with_lights_checked(recording)
    end_s, annotations = recording.duration_s, recording.annotations
    if late := sum(event.onset_s > end_s for event in annotations.events or ()):
        recording = warned(recording, f"{late:,} of the events lie after the recording's end.")
    stages = annotations.stages or ()
    overrun_s = max((span.start_s + span.duration_s - end_s for span in stages), default=0)
    if overrun_s <= 0:
        return recording
    kept = tuple(
        replace(span, duration_s=min(span.duration_s, end_s - span.start_s))
        for span in stages
        if span.start_s < end_s
    )
    recording = replace(recording, annotations=replace(annotations, stages=kept))
    if overrun_s < 1:
        return recording
    return warned(
        recording, f"The stages run {overrun_s:,.0f} s past the end; they were cut there."
    )


def _with_lights_checked(recording: Recording) -> Recording:
    """A mark outside the recording bounds nothing, and one that would leave no night is a slip."""
    end_s, marks = recording.duration_s, recording.annotations
    off_s, on_s = marks.lights_off_s, marks.lights_on_s
    if off_s is not None and off_s >= end_s:
        recording, off_s = warned(recording, "Lights off lies after the end; it was ignored."), None
    # Some programs note that the lights are on as they begin to record.
    if on_s is not None and on_s <= (end_s / 10 if off_s is None else max(off_s, 0)):
        recording, on_s = (
            warned(recording, "Lights on lies before the night; it was ignored."),
            None,
        )
    fitted = replace(
        marks,
        lights_off_s=None if off_s is None else max(off_s, 0.0),
        lights_on_s=None if on_s is None else min(on_s, end_s),
        excluded=tuple(
            replace(span, duration_s=min(span.duration_s, end_s - span.onset_s))
            for span in marks.excluded
            if span.onset_s < end_s
        ),
    )
    return replace(recording, annotations=fitted)


def _with_epochs_checked(recording: Recording, stages: UntimedStages) -> Recording:
    recording = replace(recording, annotations=replace(recording.annotations, stages=tuple(stages)))
    fitting_s = recording.duration_s / stages.epochs
    fits = [s for s, slack in _OTHER_EPOCHS_S.items() if abs(fitting_s / s - 1) <= slack]
    if fits:
        doubt = (
            f"its {stages.epochs:,} epochs fit the recording if each lasts {fits[0]} s, not 30 s; "
            f"set the reading option epoch_s={fits[0]}, or epoch_s=30 if that is right."
        )
        if fits[0] < 30:
            raise InputError(f"{stages.path}: {doubt}")
        return warned(recording, f"{stages.path.name}: {doubt}")
    if fitting_s >= 27:
        return recording
    return warned(
        recording,
        f"{stages.path.name}: its epochs were taken as 30 s long, and outlast the recording; "
        "if they are shorter, set the reading option epoch_s.",
    )


def warned(recording: Recording, *warnings: str) -> Recording:
    return replace(recording, warnings=tuple(dict.fromkeys((*recording.warnings, *warnings))))


def _after_gap(recording: Recording, gap_s: float) -> Recording:
    def padded(channel: Channel) -> Channel:
        gap = np.full(round(gap_s * channel.rate_hz), np.nan)
        return replace(channel, samples=np.concatenate([gap, channel.samples]))

    return replace(
        recording,
        duration_s=recording.duration_s + gap_s,
        channels=tuple(padded(channel) for channel in recording.channels),
        beats_s=None if recording.beats_s is None else recording.beats_s + gap_s,
        annotations=delayed(recording.annotations, gap_s),
        clock_change=origin_of(recording, -gap_s).clock_change,
        machine=recording.machine and machine_delayed(recording.machine, gap_s),
        gaps=((0.0, gap_s), *((start + gap_s, end + gap_s) for start, end in recording.gaps)),
    )
