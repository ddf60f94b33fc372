import datetime

import numpy as np
import pytest

import apneaflow
from apneaflow import InputError, read_cohort, read_recording
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.pipeline.listing import located, relative_to
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.scoring.folders import list_items
from formats.domino_writer import (
    START,
    write_events,
    write_night,
    write_profile,
    write_signal,
)
from formats.edf_writer import Signal, write_edf
from support import apneaflow_json

NEXT_DAY = START + datetime.timedelta(days=1)


def sizes(*paths):
    return sorted(len(item.files) or 1 for item in list_items(paths)[0])


def write_session(folder, time, *, serial=1, kinds=("BRP", "SAD")):
    labels = {"BRP": "Flow.40ms", "SAD": "SpO2.1s"}
    for lag, kind in enumerate(kinds):
        clock = f"{time}{2 * lag:02}"
        path = folder / f"20240304_{clock}_{kind}.edf"
        write_edf(path, [Signal(labels[kind], np.full((60, 1), 95), unit="%")])
        content = bytearray(path.read_bytes())
        content[88:168] = f"Startdate 04-MAR-2024 X X X SRN={serial}".ljust(80).encode()
        content[168:184] = f"04.03.24{clock[:2]}.{clock[2:4]}.{clock[4:]}".encode()
        path.write_bytes(content)


@pytest.mark.parametrize("as_list", [False, True])
def test_files_are_aligned_by_their_clocks(tmp_path, as_list):
    files = write_night(tmp_path / "ann", spo2_lag_s=30)
    night = read_recording(files[::-1] if as_list else tmp_path / "ann")
    assert (night.name, night.duration_s, night.start_time) == ("ann", 150, START.time())
    (spo2,), (flow,), (belt,) = map(night.channels_of, ("spo2", "airflow", "effort"))
    np.testing.assert_array_equal(spo2.samples, [np.nan] * 120 + [95] * 480)
    np.testing.assert_array_equal(np.isnan(flow.samples), np.arange(1200) >= 960)
    np.testing.assert_array_equal(belt.samples, -flow.samples)
    assert [(e.onset_s, e.duration_s) for e in night.annotations.events] == [(40, 16)]
    assert min(s.start_s for s in night.annotations.stages if s.stage != "wake") == 30


def test_a_channel_is_chosen_among_all_files(tmp_path):
    write_night(tmp_path)
    options = ReadOptions(channels={"airflow": "Thorac"})
    night = read_recording(tmp_path, roles=["airflow"], options=options)
    assert [(each.label, each.role) for each in night.channels] == [("Thorac", "airflow")]


def test_one_bad_file_does_not_stop_the_rest(tmp_path):
    files = write_night(tmp_path)
    files[1].write_text(files[1].read_text().partition("Data:")[0])
    night = read_recording(files)
    assert {each.role for each in night.channels} == {"airflow", "spo2"}
    assert any(f"{files[1].name} was left out" in warning for warning in night.warnings)


@pytest.mark.parametrize(
    ("other", "cause"),
    [({"tag": "05-03-2024", "start": NEXT_DAY}, "has ended"), ({"tag": "Roe"}, "the same signals")],
)
def test_two_nights_stay_apart(tmp_path, other, cause):
    files = write_night(tmp_path) + write_night(tmp_path, **other)
    assert sizes(tmp_path) == sizes(*files) == [5, 5]
    with pytest.raises(InputError, match="holds 2 nights"):
        read_recording(tmp_path)
    with pytest.raises(InputError, match=cause):
        read_recording(files)


@pytest.mark.parametrize(
    "names", [("a/Flow", "b/SPO2"), ("P1 Flow", "P2 SPO2"), ("Abdul Flow", "Thornton SPO2")]
)
def test_a_shared_clock_joins_no_two_people_silently(tmp_path, names):
    files = [write_signal(tmp_path / f"{name}.txt", name[-4:], [95] * 40, 4) for name in names]
    assert sizes(tmp_path) == sizes(*files) == [1, 1]
    assert "nothing but their clocks" in read_recording(files).warnings[0]


def test_resmed_sessions_and_devices_stay_apart(tmp_path):
    write_session(tmp_path, "2310")
    night = read_recording(tmp_path)
    np.testing.assert_array_equal(night.channels_of("spo2")[0].samples, [np.nan] * 2 + [95] * 60)
    write_session(tmp_path, "2312")
    assert sizes(tmp_path) == [2, 2]
    write_session(tmp_path, "2314", serial=2)
    write_session(tmp_path, "2314", kinds=["BRP"])
    assert sizes(tmp_path) == [1, 1, 2, 2]


@pytest.mark.parametrize("as_list", [False, True])
def test_a_cohort_follows_every_file(tmp_path, as_list):
    files = write_night(tmp_path / "ann")
    cell = " | ".join(f"ann/{path.name}" for path in files) if as_list else "ann"
    (tmp_path / "cohort.csv").write_text(f"recording,subject,signals\n1,1,{cell}\n")
    (row,) = read_cohort(tmp_path / "cohort.csv").nights
    assert not any(path.is_absolute() for path in relative_to(row, tmp_path).signal_files)
    assert located(relative_to(row, tmp_path), tmp_path) == row
    assert len(read_night(row, roles=None, options=ReadOptions()).channels) == 3
    digests = FileDigests(tmp_path)
    for path in files:
        before = digests.of_night(row)
        path.write_text(path.read_text() + "\n")
        assert digests.of_night(row) != before
    for path in files[:3]:
        path.unlink()
    with pytest.raises(InputError, match=r"SPO2.* is missing" if as_list else "no signals"):
        read_cohort(tmp_path / "cohort.csv")


def test_check_takes_a_folder_or_a_list(tmp_path):
    files = write_night(tmp_path / "ann")
    found = apneaflow_json("check", "ann", cwd=tmp_path)
    assert (len(found["channels"]), len(found["events"])) == (3, 1)
    assert len(apneaflow_json("check", *files[::-1], cwd=tmp_path)["channels"]) == 3


def test_a_domino_night_scores_as_its_edf(mirror, tmp_path):
    rows = read_cohort(mirror / "cohorts/polygraphy/cohort.csv").nights
    row = next(row for row in rows if row.recording == "AP05")
    edf = read_recording(row.signals, events=row.events, stages=row.stages)
    start, folder = datetime.datetime.combine(START, row.start_time), tmp_path / "AP05"
    for name, role in {"Flow": "airflow", "Thorac": "effort", "SPO2": "spo2"}.items():
        (own,) = edf.channels_of(role)
        values = np.nan_to_num(own.samples)
        write_signal(folder / f"{name}.txt", name, values, own.rate_hz, start=start, unit=own.unit)
    events, stages = (
        [line.split(",") for line in path.read_text().splitlines()[1:]]
        for path in (row.events, row.stages)
    )
    timed = [(float(onset), float(length), name) for onset, length, name in events]
    write_events(folder / "Flow Events.txt", timed, start=start)
    first = start + datetime.timedelta(seconds=float(stages[0][0]))
    write_profile(folder / "Sleep profile.txt", [cells[2] for cells in stages], start=first)

    expected = apneaflow.score(row.signals, stages=row.stages).to_dict()
    (found,) = apneaflow_json("score", folder, "--stages", "auto", "--jobs", 1, cwd=tmp_path)
    assert (found["recording"], found["model"]) == ("AP05", "breathing")
    assert found["ahi"] == pytest.approx(expected["ahi"])
    assert [e["onset_s"] for e in found["events"]] == [e["onset_s"] for e in expected["events"]]


def test_a_file_of_the_folder_that_is_not_taken_is_named(tmp_path):
    write_night(tmp_path)[3].rename(tmp_path / "Flow Events - Roe.txt")
    night = read_recording(tmp_path)
    assert night.annotations.events is None
    assert "Not taken as part of the night: Flow Events - Roe.txt." in night.warnings


def test_resmed_events_join_their_session(tmp_path):
    write_session(tmp_path, "2310")
    write_edf(
        tmp_path / "20240304_230950_EVE.edf",
        [Signal("Crc16", np.zeros((1, 1)), unit="")],
        onsets=[0],
        notes=[(42, 12, b"Obstructive Apnea")],
        record_s=0,
        date="04.03.24",
        time="23.09.50",
    )
    assert sizes(tmp_path) == [3]
    (event,) = read_recording(tmp_path).annotations.events
    # It ends 42 s into its file, which starts 10 s before the signals.
    assert (event.onset_s, event.duration_s) == (20, 12)
