"""A night's source, whose channels are loaded when something turns out to need them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from apneaflow.formats.alignment import warned
from apneaflow.formats.channels import evidence
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath, read_recording
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Finding
from apneaflow.shared.recording import Recording, Role

if TYPE_CHECKING:
    from mne.io import BaseRaw

Source: TypeAlias = "FilePath | Sequence[FilePath] | BaseRaw | Recording"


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
    ) -> None:
        if isinstance(source, Recording) and options.channels:
            raise InputError("A Recording's roles are settled: name channels in read_recording.")
        self._source, self._options = source, options
        self.findings: list[Finding] = []
        # With the channels that are loaded so far.
        self.recording = self.read(roles, per_role, beats=beats, stages=stages)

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
    ) -> Recording:
        """Those channels alone. They are not kept."""
        source = self._source
        if isinstance(source, Recording):
            source = replace(_first(source, roles, per_role), available=source.channels)
        return read_recording(
            source,
            beats=beats,
            stages=stages,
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


def _first(whole: Recording, roles: Collection[Role | None], per_role: int) -> Recording:
    wanted = (c for c in whole.channels if c.role in roles)
    first = (c for c in wanted if c.role and c in whole.channels_of(c.role)[:per_role])
    return replace(whole, channels=tuple(first))
