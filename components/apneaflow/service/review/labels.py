"""A signed night's files for training, and its cells in cohort.csv."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.formats.csv_out import write_csv
from apneaflow.formats.reading import read_recording
from apneaflow.scoring.files.folders import Item
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.service import jobs
from apneaflow.service.upload import Upload
from apneaflow.shared.detections import Detections
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.recording import INPUT_ROLES, Channel, Recording

# Labels by which a channel is recognised without a reading option.
_LABELS = {"spo2": "SpO2", "pulse_rate": "Pulse", "pressure": "ABP", "effort": "Effort"}
_AIRFLOW_LABELS = {"thermal": "Thermistor", "pressure": "Nasal pressure", "pap": "CPAP flow"}


def write_labels(
    draft: Path,
    target: Path,
    upload: Upload,
    item: Item,
    night: PreparedNight,
    found: Detections,
    result: NightScore,
) -> dict[str, Any]:
    """Write into `draft`; the cells name the files as they will stand in `target`.

    Only counted events become labels. An estimated AHI is the model's, whoever signed it.
    """
    files = {"signals": list(item.files or [item.path])}
    if beats := upload.side_file("beats"):
        files["beats"] = [beats]
    if upload.form.channel or upload.form.read:  # a cohort has no reading options for one night
        files = {c: [target / name] for c, name in _as_read(draft, upload, item, night).items()}
    if found.events is not None:
        _write_events(draft / "events.csv", found)
        files["events"] = [target / "events.csv"]
    if night.stages:
        stages = ((span.start_s, span.duration_s, span.stage) for span in night.stages)
        write_csv(draft / "stages.csv", ["start_s", "duration_s", "stage"], stages)
        files["stages"] = [target / "stages.csv"]
    root = upload.folder.parents[1]
    cells: dict[str, Any] = {
        column: "|".join(path.relative_to(root).as_posix() for path in paths)
        for column, paths in files.items()
    }
    # A split night's AHI is that of its first part, and its events are those of both.
    is_split = result.therapy is not None and result.therapy.hours_before is not None
    ahi = None if found.events is None or is_split else result.ahi
    return cells | {"ahi": ahi, "simulated": str(night.recording.simulated).lower()}


def _write_events(path: Path, found: Detections) -> None:
    """Time that the model could not judge is excluded too, as nobody has scored it."""
    rows = [(e.onset_s, e.duration_s, e.kind, e.made_by, "") for e in found.events or ()]
    spans = [(s.onset_s, s.duration_s, "excluded", s.made_by, s.reason) for s in found.excluded]
    header = ["onset_s", "duration_s", "event", "made_by", "reason"]
    write_csv(path, header, sorted([*rows, *spans]))


def _as_read(draft: Path, upload: Upload, item: Item, night: PreparedNight) -> dict[str, str]:
    """Copies that read the same with no options."""
    with jobs.reading(upload):
        recording = read_recording(
            item.files or item.path,
            beats=upload.side_file("beats"),
            roles=INPUT_ROLES,
            per_role=night.saved.method.channels_per_role,
            options=upload.form.options,
        )
    names: dict[str, str] = {}
    if recording.channels:
        _write_edf(draft / names.setdefault("signals", "signals.edf"), recording)
    if recording.beats_s is not None:
        beats = zip(recording.beats_s.tolist())
        write_csv(draft / names.setdefault("beats", "beats.csv"), ["beat_time_s"], beats)
    return names


def _write_edf(path: Path, recording: Recording) -> None:
    import edfio

    seconds, signals = math.ceil(recording.duration_s), []
    for channel in recording.channels:
        rate = math.ceil(channel.rate_hz)
        taken = (np.arange(seconds * rate) * (channel.rate_hz / rate)).astype(int)
        samples = np.append(channel.samples, np.nan)[np.minimum(taken, len(channel.samples))]
        # EDF has no missing sample; a flat line at 0 is read as one.
        samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0).astype(float)
        number = recording.channels_of(channel.role).index(channel) if channel.role else 0
        label = f"{_label(channel)} {number + 1}" if number else _label(channel)
        unit = channel.unit.encode("ascii", "ignore").decode()[:8]
        signals.append(edfio.EdfSignal(samples, rate, label=label, physical_dimension=unit))
    edfio.Edf(signals).write(path)


def _label(channel: Channel) -> str:
    if channel.role == "airflow":
        return _AIRFLOW_LABELS.get(channel.sensor or "", "Airflow")
    return _LABELS.get(channel.role or "", (channel.role or "").upper())
