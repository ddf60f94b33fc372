import datetime
import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import apneaflow
from apneaflow import InputError, read_cohort, read_recording
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.pipeline.listing import located, relative_to
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.scoring.files.folders import list_items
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


def over_summer_time(path, start, shift_h):
    """Rewrite the file's even times as a wall clock shows them, which changes two hours in."""
    change = start + datetime.timedelta(hours=2)

    def on_the_wall(match):
        moment = datetime.datetime.strptime(match[1] + match[2], "%d.%m.%Y %H:%M:%S")
        end = match[4] and datetime.datetime.combine(moment, datetime.time.fromisoformat(match[4]))
        moment, end = (
            at and at + datetime.timedelta(hours=shift_h * (at >= change)) for at in (moment, end)
        )
        return f"{moment:%d.%m.%Y %H:%M:%S}{match[3]}" + (f"-{end:%H:%M:%S}" if end else "")

    rows = r"(?m)^(\d\d\.\d\d\.\d{4} )([\d:]{8})(,\d+)(?:-([\d:]{8}))?"
    path.write_text(re.sub(rows, on_the_wall, path.read_text()))


@pytest.mark.parametrize(
    ("start", "shift_h"),
    [(datetime.datetime(2024, 3, 31), 1), (datetime.datetime(2024, 10, 27, 1), -1)],
)
@pytest.mark.parametrize("as_folder", [False, True])
def test_signals_events_and_stages_keep_one_time_as_the_clock_changes(
    tmp_path, start, shift_h, as_folder
):
    values = 90 + np.arange(4 * 3600) % 7
    events = [(100, 16), (5000, 16), (7190, 20), (7500, 16), (12000, 16)]
    files = [
        write_signal(tmp_path / "SPO2.txt", "SPO2", values, 1, start=start, unit="%"),
        write_events(tmp_path / "Flow Events.txt", [(*e, "Hypopnea") for e in events], start=start),
        write_profile(tmp_path / "Sleep profile.txt", ["N2"] * 400 + ["REM"] * 80, start=start),
    ]
    for path in files:
        over_summer_time(path, start, shift_h)
    given = {} if as_folder else {"events": files[1], "stages": files[2]}
    night = read_recording(tmp_path if as_folder else files[0], **given)
    np.testing.assert_array_equal(night.channels[0].samples, values)
    assert [(e.onset_s, e.duration_s) for e in night.annotations.events] == events
    assert [(s.start_s, s.duration_s) for s in night.annotations.stages] == [
        (0, 12000),
        (12000, 2400),
    ]
    assert any("summer time" in warning for warning in night.warnings)


def test_an_hour_without_rows_on_another_day_stays_a_gap(tmp_path):
    start = datetime.datetime(2024, 3, 5)
    path = write_signal(tmp_path / "SPO2.txt", "SPO2", [95] * 9000, 1, start=start, unit="%")
    over_summer_time(path, start, 1)
    assert read_recording(path).gaps == ((7200, 10800),)


def test_the_content_decides_what_in_a_folder_is_a_night(tmp_path):
    flow = [Signal("Flow", np.zeros((60, 4)))]
    write_edf(tmp_path / "a.wmedf", flow)
    (tmp_path / "b.edf.gz").write_bytes(gzip.compress(write_edf(tmp_path / "c", flow).read_bytes()))
    (tmp_path / "d.log").write_text("time,spo2\n" + "".join(f"{n},95\n" for n in range(60)))
    (tmp_path / "e.log").write_text("time,volts\n" + "".join(f"{n},12\n" for n in range(60)))
    (tmp_path / "f.crc").write_bytes(bytes(range(9)))
    (tmp_path / "g").write_bytes(b"")
    items, others = list_items([tmp_path])
    assert [item.stem for item in items] == ["a", "b", "c", "d"]
    assert [path.name for path in others] == ["e.log", "f.crc", "g"]


def test_a_bids_folder_gives_its_nights_with_their_events(tmp_path):
    for folder in ("sub-01/ses-1/eeg", "sub-02/eeg", "derivatives/clean/sub-02/eeg"):
        (tmp_path / folder).mkdir(parents=True)
        stem = f"{tmp_path / folder}/{re.search('sub-..', folder)[0]}_task-sleep"
        write_edf(Path(f"{stem}_eeg.edf"), [Signal("Flow", np.zeros((600, 4)))])
        Path(f"{stem}_channels.tsv").write_text("name\ttype\tunits\nFlow\tRESP\tn/a\n")
        Path(f"{stem}_events.tsv").write_text(
            "onset\tduration\ttrial_type\n0\t60\tSleep stage W\n60\t540\tSleep stage N2\n"
        )
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t50\n")
    (tmp_path / "dataset_description.json").write_text("{}")
    items, _ = list_items([tmp_path])
    assert [item.stem for item in items] == ["sub-01_task-sleep_eeg", "sub-02_task-sleep_eeg"]
    for source in (items[0].files, tmp_path / "sub-01"):
        stages = read_recording(source).annotations.stages
        assert [(s.start_s, s.duration_s, s.stage) for s in stages] == [
            (0, 60, "wake"),
            (60, 540, "n2"),
        ]


def test_a_bids_night_counts_sleep_by_its_events(mirror):
    result = apneaflow.score(mirror / "montages/bids")
    assert (result.time_basis, result.analysed_hours) == ("sleep", pytest.approx(65 / 60, abs=0.02))


def test_plain_events_follow_a_plain_tables_change_of_clock(tmp_path):
    clocks = (
        f"2024-03-31 {at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}"
        for at in range(3600, 14400, 4)
    )
    rows = [f"{clock},95" for clock in clocks if " 02:" not in clock]
    (tmp_path / "spo2.csv").write_text("\n".join(["time,spo2", *rows]))
    (tmp_path / "events.csv").write_text("time,duration,event\n01:30:00,20,OA\n03:30:00,20,OA\n")
    night = read_recording(tmp_path / "spo2.csv", events=tmp_path / "events.csv")
    assert [event.onset_s for event in night.annotations.events] == [1800, 5400]
