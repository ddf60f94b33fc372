import datetime
import subprocess
import sys

import numpy as np
import pytest

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night, read_recording
from apneaflow.shared.annotations import Event, StageSpan
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError
from formats.edf_writer import Signal, write_edf


@pytest.fixture
def text(tmp_path):
    def write(name, content):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


def oximetry(folder, **header):
    """Five minutes, with a fall that starts 100 s after the file does."""
    spo2 = np.full((300, 1), 96)
    spo2[100:120] = 85
    return write_edf(folder / "night.edf", [Signal("SpO2", spo2, "%")], **header)


def fall_s(recording):
    return np.flatnonzero(recording.channels[0].samples == 85)[0]


@pytest.mark.parametrize(
    ("file_clock", "study_start", "event_clock", "fall_at", "study_at"),
    [
        ("23.59.00", None, "00:00:40", 100, 0),
        ("23.59.00", "23:59:00", "00:00:40", 100, 0),
        ("00.00.14", "23:59:00", "00:01:54", 174, 0),  # the oximeter started late
        ("23.58.00", "23:59:00", "23:59:40", 100, 60),  # or early
        ("00.00.00", "23:59:00", "00:00:40", 100, 0),  # anonymised
        ("11.00.00", "23:59:00", "00:00:40", 100, 0),  # a clock that was never set
    ],
)
def test_signals_beats_and_labels_share_one_origin(
    tmp_path, text, file_clock, study_start, event_clock, fall_at, study_at
):
    recording = read_recording(
        oximetry(tmp_path, time=file_clock),
        beats=text("beats.csv", "time_s\n1\n2\n3\n"),
        events=text("events.csv", f"time,duration_s,type\n{event_clock},20,hypopnea\n"),
        stages=text("stages.csv", "start_s,duration_s,stage\n0,30,N2\n"),
        start_time=study_start,
    )
    assert fall_s(recording) == fall_at
    assert recording.annotations.events == (Event(fall_at, 20, "hypopnea"),)
    assert recording.annotations.stages == (StageSpan(study_at, 30, "n2"),)
    assert recording.beats_s[0] == study_at + 1
    clocks_differ = study_start is not None and file_clock != "23.59.00"
    assert any("start_time is" in warning for warning in recording.warnings) == clocks_differ


def test_a_late_start_is_a_gap_on_the_day_before(tmp_path):
    recording = read_recording(oximetry(tmp_path, time="00.00.14"), start_time="23:59:00")
    assert (recording.gaps, recording.duration_s) == (((0, 74),), 374)
    assert recording.start_date == datetime.date(2021, 3, 1)


@pytest.mark.parametrize("study_start", [None, "22:58:00", "23:00:30"])
def test_a_label_file_with_its_own_start(tmp_path, study_start):
    notes = [(40, 20, b"Hypopnea")]
    events = write_edf(tmp_path / "e.edf", [], onsets=[0], record_s=0, notes=notes, time="23.01.00")
    recording = read_recording(oximetry(tmp_path), events=events, start_time=study_start)
    assert recording.annotations.events[0].onset_s == fall_s(recording)


def test_files_that_share_an_overruled_clock_stay_together(tmp_path):
    notes = [(100, 20, b"Hypopnea")]
    events = write_edf(tmp_path / "e.edf", [], onsets=[0], record_s=0, notes=notes)
    recording = read_recording(oximetry(tmp_path), events=events, start_time="22:00:00")
    assert recording.start_time == datetime.time(22)
    assert recording.annotations.events[0].onset_s == fall_s(recording) == 100


def test_stages_are_cut_at_the_end_and_window_labels_are_kept(tmp_path, text):
    recording = read_recording(
        oximetry(tmp_path),
        events=text("labels.csv", "start_s,apnea\n" + "".join(f"{60 * n},1\n" for n in range(9))),
        stages=text("stages.csv", "start_s,duration_s,stage\n0,270,W\n270,90,N2\n360,30,REM\n"),
    )
    assert recording.annotations.stages == (StageSpan(0, 270, "wake"), StageSpan(270, 30, "n2"))
    assert len(recording.annotations.window_labels.kinds) == 9
    assert any("90 s past the end" in warning for warning in recording.warnings)


def test_the_longer_of_signals_and_beats_sets_the_duration(tmp_path, text):
    beats = text("beats.csv", "time_s\n" + "".join(f"{n}.5\n" for n in range(400)))
    assert read_recording(oximetry(tmp_path), beats=beats).duration_s == 399.5
    alone = read_night(Night("c", "007", "s", beats=beats), roles=["ecg"], options=ReadOptions())
    assert (alone.name, alone.duration_s, alone.channels) == ("007", 399.5, ())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"roles": ["ekg"]}, "Unknown role"),
        ({"roles": "ecg"}, "takes a list"),
        ({"per_role": 0}, "per_role"),
        ({"start_time": "late"}, "clock time"),
    ],
)
def test_a_bad_call_is_explained(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(oximetry(tmp_path), **arguments)


def test_reading_an_edf_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from apneaflow.formats.reading import read_recording; "
        "read_recording(sys.argv[1]); print({'pandas', 'scipy', 'mne', 'wfdb'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, oximetry(tmp_path)], text=True)
    assert output.strip() == "set()"


def test_an_events_file_lends_its_stages(mirror):
    record = mirror / "cohorts/slpdb-pressure/slp01a"
    labels = record.with_suffix(".st")
    stages = read_recording(record, events=labels).annotations.stages
    assert stages
    assert stages == read_recording(record, stages=labels).annotations.stages


def test_a_real_oximeter_export_joins_its_study(mirror):
    export = mirror / "recordings/oximetry/ucddb020.csv"
    events = mirror / "physionet/ucddb/1.0.0/ucddb020_respevt.txt"
    alone = read_recording(export, events=events)
    joined = read_recording(export, events=events, start_time="23:48:21")
    assert joined.gaps[0] == (0, 74)
    assert joined.annotations.events[5].onset_s == alone.annotations.events[5].onset_s + 74
    np.testing.assert_array_equal(joined.channels[0].samples[74:], alone.channels[0].samples)
