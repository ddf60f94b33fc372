"""A night's source, whose channels are loaded when something turns out to need them."""

import datetime
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from apneaflow.formats.alignment import warned, with_analysed_time
from apneaflow.formats.channels import evidence
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath, read_recording
from apneaflow.scoring.manual import Scoring, counted_scoring
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Finding
from apneaflow.shared.recording import Channel, Recording, Role

if TYPE_CHECKING:
    from mne.io import BaseRaw

Source: TypeAlias = "FilePath | Sequence[FilePath] | BaseRaw | Recording"

DESCRIBING: tuple[Role, ...] = ("position", "snoring")  # kept as one value a second


class NightFile:
    def __init__(
        self,
        source: Source,
        roles: Collection[Role],
        per_role: int,
        options: ReadOptions,
        *,
        beats: FilePath | None = None,
        stages: FilePath | None = None,
        events: FilePath | None = None,
        start_time: datetime.time | None = None,
    ) -> None:
        if isinstance(source, Recording) and options.channels:
            raise InputError("A Recording's roles are settled: name channels in read_recording.")
        self._source, self._options, self._start_time = source, options, start_time
        self.findings: list[Finding] = []
        # With the channels that are loaded so far.
        recording = self.read(roles, per_role, beats=beats, stages=stages, events=events)
        self.recording = replace(recording, channels=tuple(map(_by_second, recording.channels)))

    def scorings(
        self, events: FilePath | None, reference: FilePath | None, *, of_cohort: bool
    ) -> tuple[Scoring | None, Scoring | None]:
        """Those to count and to compare with. `events` was read with the night.

        A cohort's labels of windows are its reference, and its night may be unlabelled.
        """
        given, other, own = None, None, self.recording.annotations
        if events is not None and own.events is not None:
            given = self._within(counted_scoring(Path(events), own, self._options))
        elif events is not None and not of_cohort:
            labels = ", only labels of windows: give it with --reference" * bool(own.window_labels)
            raise InputError(f"{events} holds no timed apneas or hypopneas{labels}.")
        elif events is not None and own.window_labels:
            other = Scoring(Path(events).name, own)
        if reference is not None:
            read = (
                self.read((), events=reference)
                if self._start_time and not isinstance(self._source, Recording)
                else read_recording(self.recording, events=reference, options=self._options)
            )
            theirs = read.annotations
            marked = replace(self.recording, annotations=with_analysed_time(own, [own, theirs]))
            self.recording = warned(marked, *read.warnings)
            if theirs.events is not None or theirs.window_labels:
                other = self._within(Scoring(Path(reference).name, theirs))
            elif not of_cohort:
                raise InputError(f"{reference} holds no apneas, hypopneas or labels of windows.")
        return given, other

    def _within(self, scoring: Scoring) -> Scoring:
        """Another night's events, or another clock's, must not read as a night free of them."""
        events = scoring.annotations.events
        if events and all(event.onset_s >= self.recording.duration_s for event in events):
            raise InputError(
                f"All events of {scoring.name} lie after the recording's end. Check that it is "
                "this night's, and the unit of its times."
            )
        return scoring

    def has(self, role: Role) -> bool:
        return any(channel.role == role for channel in self.recording.available)

    def advice_on_unused(self) -> str | None:
        """If a channel without a role looks like breathing."""
        source = self._source

        def read(**request: Any) -> Recording:
            return source if isinstance(source, Recording) else read_recording(source, **request)

        labels = evidence.unused_breathing(self.recording, self._options, read)
        return evidence.advice_on_unused(labels) if labels else None

    def read(
        self,
        roles: Collection[Role],
        per_role: int = 1,
        *,
        beats: FilePath | None = None,
        stages: FilePath | None = None,
        events: FilePath | None = None,
    ) -> Recording:
        """Those channels alone. They are not kept."""
        source = self._source
        if isinstance(source, Recording):
            source = replace(_first(source, roles, per_role), available=source.channels)
        return read_recording(
            source,
            beats=beats,
            stages=stages,
            events=events,
            start_time=self._start_time,
            roles=roles,
            per_role=per_role,
            options=self._options,
        )

    def load(self, roles: Collection[Role], per_role: int) -> Recording:
        """The recording with those roles, and with no more than `per_role` channels of any."""
        held = Counter(channel.role for channel in self.recording.available)
        loaded = Counter(channel.role for channel in self.recording.channels)
        if lacking := {role for role in roles if loaded[role] < min(held[role], per_role)}:
            more = self.read(lacking, per_role)
            kept = (channel for channel in self.recording.channels if channel.role not in lacking)
            joined = replace(self.recording, channels=(*kept, *more.channels))
            self.recording = warned(joined, *more.warnings)
        return _first(self.recording, {*roles, *loaded}, per_role)


def _by_second(channel: Channel) -> Channel:
    """A position's code, or the loudest snoring, in each second."""
    if channel.role not in DESCRIBING or channel.rate_hz <= 1:
        return channel
    samples = channel.samples
    firsts = np.ceil(np.arange(int(len(samples) / channel.rate_hz)) * channel.rate_hz).astype(int)
    values = samples[firsts]
    if channel.role == "snoring" and not np.isnan(values).all():
        level = np.nanmedian(values)
        values = np.fmax(
            np.fmax.reduceat(samples, firsts) - level, level - np.fmin.reduceat(samples, firsts)
        )
    return replace(channel, rate_hz=1.0, samples=values)


def _first(whole: Recording, roles: Collection[Role | None], per_role: int) -> Recording:
    wanted = (c for c in whole.channels if c.role in roles)
    first = (c for c in wanted if c.role and c in whole.channels_of(c.role)[:per_role])
    return replace(whole, channels=tuple(first))
