"""Which stages say when the person slept: given ones, the file's own, or those of its EEG."""

from dataclasses import replace
from typing import Final, Literal

from apneaflow.formats.alignment import warned
from apneaflow.reports.night.wording import span
from apneaflow.scoring.guards import MIN_HOURS
from apneaflow.scoring.night_file import NightFile
from apneaflow.shared.errors import RefusedError, require_extra
from apneaflow.shared.prepared import Finding
from apneaflow.shared.recording import ChannelInfo, Recording

AUTO: Final = "auto"
StagesFrom = Literal["given", "file", "eeg"]

_TOO_SLOW_HZ = 80  # YASA's limit
_NOTABLE_UNSTAGED_SHARE = 0.05


def find_stages(file: NightFile) -> StagesFrom | None:
    """Leaves the stages in the file's recording, or a warning that says why there are none."""
    if has_sleep(file.recording):
        _note_unstaged(file)
        return "file"
    try:
        _stage(file)
    except RefusedError as cause:
        file.findings.append(Finding("not_staged", {"cause": str(cause)}))
        return None
    _note_unstaged(file)
    return "eeg"


def suggestion(recording: Recording) -> Finding | None:
    """For a night that was scored by recorded time. It is told from the header alone."""
    eegs = [channel for channel in recording.available if channel.role == "eeg"]
    if has_sleep(recording):
        return Finding("stages_in_file")
    if any(_unfit(eeg, recording) is None for eeg in eegs):
        return Finding("eeg_in_file")
    return None


def has_sleep(recording: Recording) -> bool:
    return any(each.stage != "wake" for each in recording.annotations.stages or ())


def _unfit(eeg: ChannelInfo, recording: Recording) -> str | None:
    if eeg.rate_hz <= _TOO_SLOW_HZ:
        return f"it has {eeg.rate_hz:g} samples a second, and staging needs over {_TOO_SLOW_HZ}"
    if recording.duration_s < 3600 * MIN_HOURS:
        return f"it lasts only {span(recording.duration_s)}"
    return None


def _stage(file: NightFile) -> None:
    if not file.has("eeg"):
        raise RefusedError("the file holds neither stages of sleep nor EEG")
    require_extra("staging", "yasa", needed_by="Staging the EEG")
    from apneaflow.scoring.eeg_stages import stage_eeg

    with_eeg = file.read({"eeg"})
    file.recording = recording = warned(file.recording, *with_eeg.warnings)
    eeg = with_eeg.channels_of("eeg")[0]
    try:
        if cause := _unfit(eeg, with_eeg):
            raise RefusedError(cause)
        stages, notes = stage_eeg(with_eeg)
    except RefusedError as error:
        raise RefusedError(f"the EEG '{eeg.label}' cannot be trusted, as {error}") from None
    annotations = replace(recording.annotations, stages=stages)
    file.recording = replace(recording, annotations=annotations)
    file.findings += notes


def _note_unstaged(file: NightFile) -> None:
    recording = file.recording
    staged_s = sum(each.duration_s for each in recording.annotations.stages or ())
    if (
        unstaged_s := recording.duration_s - staged_s
    ) >= _NOTABLE_UNSTAGED_SHARE * recording.duration_s:
        file.findings.append(Finding("partly_staged", {"seconds": unstaged_s}))
