"""An `mne.io.Raw`, and the files that only MNE reads."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.channels.roles import describe, without_role
from apneaflow.formats.channels.units import standard_unit
from apneaflow.formats.marks import Mark
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import ChannelInfo

if TYPE_CHECKING:
    from mne.io import BaseRaw

# Only MNE knows these formats' content, and it goes by the ending.
_ENDINGS = (
    *(".ahdr", ".cdt", ".cnt", ".con", ".ds", ".eeg", ".fif", ".fif.gz", ".gdf", ".lay"),
    *(".mefd", ".mff", ".nedf", ".ns3", ".nxe", ".set", ".snirf", ".sqd", ".vhdr"),
)
_NUMBERED = r"(?i)(e|ch|chan|channel)? ?\d+"  # labels that say nothing against the type
_SKIPPED = "BAD_ACQ_SKIP"  # MNE's mark for time in which nothing was recorded


def is_mne_file(path: Path) -> bool:
    return path.name.lower().endswith(_ENDINGS)


def name_of_raw(raw: "BaseRaw") -> str:
    import mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"A recording is a path or an mne.io.Raw, not a {type(raw).__name__}.")
    return Path(raw.filenames[0]).stem if raw.filenames and raw.filenames[0] else "raw"


def open_mne_file(path: Path) -> SignalFile:
    import mne

    with _quietly(path):
        raw = mne.io.read_raw(path, preload=False)
    return open_raw(raw, path)


def open_raw(raw: "BaseRaw", source: object) -> SignalFile:
    rate_hz = float(raw.info["sfreq"])
    limits.check_channel_count(len(raw.ch_names), source)
    limits.check_rate(rate_hz, source)
    limits.check_duration(raw.n_times / rate_hz, source)
    marks = [
        Mark(
            float(note["onset"] - raw.first_time), float(note["duration"]), str(note["description"])
        )
        for note in raw.annotations
    ]
    gaps = tuple(
        (mark.onset_s, mark.onset_s + mark.duration_s)
        for mark in marks
        if mark.text == _SKIPPED and mark.duration_s
    )
    channels = _describe(raw, rate_hz)

    def load(index: int) -> tuple[Floats, list[str]]:
        with _quietly(source):
            samples = np.array(raw.get_data(picks=[index])[0], dtype=np.float64)
        samples[np.isinf(samples)] = np.nan
        for start_s, end_s in gaps:
            samples[max(round(start_s * rate_hz), 0) : round(end_s * rate_hz)] = np.nan
        return samples, []

    start = raw.info["meas_date"]
    start = start and start + datetime.timedelta(seconds=raw.first_time)
    return SignalFile(
        channels=channels,
        load=load,
        duration_s=float(raw.n_times / rate_hz),
        gaps=gaps,
        marks=tuple(mark for mark in marks if mark.text != _SKIPPED),
        start_time=start and start.time(),
        start_date=start and start.date(),
        warnings=tuple(
            f"Channel '{label}' is marked bad; it has no role." for label in raw.info["bads"]
        ),
    )


def _describe(raw: "BaseRaw", rate_hz: float) -> tuple[ChannelInfo, ...]:
    from mne.io.constants import FIFF

    # MNE calls every channel of an EDF file EEG in volts, whatever it measures. So the label
    # decides, and the file's own unit is used where MNE kept it.
    file_units = getattr(raw, "_orig_units", None) or {}
    kinds = raw.get_channel_types()
    channels = []
    for label, kind, details in zip(raw.ch_names, kinds, raw.info["chs"], strict=True):
        info, by_type = describe(label, rate_hz, ""), f"its type in MNE is {kind}"
        if label in raw.info["bads"]:
            info = without_role(info, "it is marked bad")
        elif kind in ("eog", "emg", "stim"):
            info = without_role(info, by_type)
        elif kind == "ecg":
            info = replace(info, role="ecg", sensor=None, why=by_type)
        elif info.role is None and kind == "eeg" and re.fullmatch(_NUMBERED, label):
            info = replace(info, role="eeg", why=by_type)
        unit = standard_unit(file_units.get(label, "V")).replace("n/a", "")
        if unit.endswith("V"):
            in_volts = details["unit"] == FIFF.FIFF_UNIT_V and info.role in (None, "eeg", "ecg")
            unit = "V" if in_volts else ""
        channels.append(replace(info, unit=unit))
    return tuple(channels)


@contextmanager
def _quietly(source: object) -> Iterator[None]:
    import mne

    try:
        with warnings.catch_warnings(), mne.use_log_level("critical"):
            warnings.simplefilter("ignore")
            yield
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "a file that it needs"
        raise InputError(f"{source}: {missing} is missing.") from error
    except Exception as error:  # MNE's readers fail in many ways, and may quote a patient field
        raise InputError(
            f"{source}: MNE cannot read it ({type(error).__name__}). It is damaged, or its format "
            "needs a further package: try mne.io.read_raw on it, or export it as EDF."
        ) from error
