import csv
import datetime
import subprocess
import sys
from dataclasses import astuple, replace

import edfio
import mne
import pyedflib
import pytest

from apneaflow.formats.clock import Origin
from apneaflow.formats.identify import holds_only_labels
from apneaflow.formats.labels.files import read_labels
from apneaflow.formats.options import ReadOptions
from apneaflow.scoring.files.outputs import OUTPUT_ENDINGS, write_night
from apneaflow.scoring.files.summary import write_summary
from apneaflow.shared.night_score import NightScore, Oximetry
from apneaflow.shared.prepared import Fault
from scored_nights import (
    EVENTS,
    STAGES,
    START,
    prepared,
    result_with_ahi,
    result_without_ahi,
    sleep_study,
    windows,
)
from support import apneaflow_json

UNSCORABLE = NightScore(recording="short", status="unscorable", reason="Only 3 minutes.")
FAILED = NightScore(recording="broken", status="error", reason="Not an EDF file.")


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def by_edfio(path):
    return [tuple(annotation) for annotation in edfio.read_edf(path).annotations]


def by_pyedflib(path):
    with pyedflib.EdfReader(str(path)) as reader:
        return list(zip(*reader.readAnnotations(), strict=True))


def by_mne(path):
    found = mne.read_annotations(path)
    return list(zip(found.onset, found.duration, found.description, strict=True))


READERS = pytest.mark.parametrize("read", [by_edfio, by_pyedflib, by_mne])


@pytest.mark.parametrize(
    ("result", "endings"),
    [
        (sleep_study()[0], OUTPUT_ENDINGS),
        (result_with_ahi(), OUTPUT_ENDINGS[:3]),
        (UNSCORABLE, (".html",)),
        (FAILED, ()),
    ],
)
def test_a_night_leaves_only_the_files_of_its_latest_status(tmp_path, result, endings):
    write_night(tmp_path, "n.1", *sleep_study(recording="earlier"), None)
    (tmp_path / "n.1.edf").write_text("the recording")
    page = write_night(tmp_path, "n.1", result, prepared(), None)
    assert {p.name for p in tmp_path.iterdir()} == {"n.1.edf", *(f"n.1{e}" for e in endings)}
    assert page == (tmp_path / "n.1.html" if endings else None)
    assert page is None or f"<h1>{result.recording}</h1>" in page.read_text(encoding="utf-8")


def test_windows_keep_masked_and_declined_rows(tmp_path):
    night = prepared(start_time=datetime.time(23, 57, 10))
    write_night(tmp_path, "n", result_with_ahi(), night, None)
    lines = (tmp_path / "n.windows.csv").read_text().splitlines()
    assert lines[0] == "start_s,duration_s,clock,predicted,probability,masked"
    assert lines[3:6] == [
        "120.0,60.0,23:59:10,apnea,0.875,0",
        "180.0,60.0,00:00:10,apnea,0.625,1",
        "240.0,60.0,00:01:10,,,1",
    ]


def test_more_classes_get_a_column_and_runs_each(tmp_path):
    rows = [(0.7, 0.1, 0.1, 0.1), (0.1, 0.2, 0.1, 0.6), (0.1, 0.2, 0.1, 0.6), None]
    result = result_without_ahi(target="stage", classes=STAGES, windows=windows(rows, (), 30.0))
    write_night(tmp_path, "n", result, prepared(), None)
    table = rows_of(tmp_path / "n.windows.csv")
    assert [row["probability_rem"] for row in table] == ["0.1", "0.6", "0.6", ""]
    assert {row["clock"] for row in table} == {""}
    runs = [(0, 30, "Predicted wake"), (30, 60, "Predicted REM")]
    assert by_edfio(tmp_path / "n.annotations.edf") == runs


@READERS
@pytest.mark.parametrize("start", [None, START, START.replace(microsecond=250_000)])
def test_annotations_open_in_other_readers(tmp_path, read, start):
    night = prepared(faults=[Fault("beats", "noise", 190.0, 300.0)], start_time=start)
    write_night(tmp_path, "n", result_with_ahi(), night, None)
    assert read(tmp_path / "n.annotations.edf") == [
        (60, 120, "Predicted apnea"),
        (180, 60, "Predicted apnea (signal unusable)"),
        (190, 110, "Unusable heartbeats: noise"),
        (360, 60, "Predicted apnea"),
    ]


@READERS
def test_a_night_without_annotations_still_opens(tmp_path, read):
    write_night(tmp_path, "n", result_with_ahi(windows=windows([0.1, 0.2])), prepared(), None)
    assert read(tmp_path / "n.annotations.edf") == []


@pytest.mark.parametrize(
    ("date", "stated"),
    [(datetime.date(2024, 3, 9), "09-MAR-2024"), (None, "X"), (datetime.date(1970, 1, 1), "X")],
)
def test_annotations_have_the_start_and_no_patient(tmp_path, date, stated):
    night = prepared(start_time=START, start_date=date)
    write_night(tmp_path, "n", result_with_ahi(simulated=True), night, None)
    edf = edfio.read_edf(tmp_path / "n.annotations.edf")
    assert edf.starttime == START
    assert edf.local_recording_identification == f"Startdate {stated} X X apneaflow SIMULATED"
    assert edf.local_patient_identification == "X X X X"


def test_the_summary_lists_failed_nights_and_links_to_pages(tmp_path, open_page):
    scored = result_with_ahi(recording="=<b>a", oximetry=Oximetry(18.2, 12.0, 4.5, 0.011, 81.0))
    rows = [("a #1 50%", scored), ("short", UNSCORABLE), ("broken", FAILED)]
    for stem, result in rows:
        write_night(tmp_path, stem, result, None, None)
    page = open_page(write_summary(tmp_path, rows))

    first, second, third = rows_of(tmp_path / "summary.csv")
    assert (first["recording"], first["ahi"], first["ahi_high"]) == ("'=<b>a", "22.4", "41.0")
    assert (first["odi3"], first["report"]) == ("18.2", "a #1 50%.html")
    assert (second["status"], second["ahi"]) == ("unscorable", "")
    assert (third["reason"], third["report"]) == ("Not an EDF file.", "")
    assert page.locator("a").all_inner_texts() == ["=<b>a", "short"]
    assert "Not an EDF file." in page.inner_text("table")
    page.click("a")
    assert "22.4" in page.inner_text("#answer")


def test_writing_imports_no_heavy_library(tmp_path):
    script = (
        "import pathlib, sys, numpy, scored_nights as made\n"
        "from apneaflow.scoring.files.outputs import write_night\n"
        "night = made.prepared(beats_s=numpy.arange(400.0))\n"
        "write_night(pathlib.Path(sys.argv[1]), 'n', made.result_with_ahi(), night, None)\n"
        "write_night(pathlib.Path(sys.argv[1]), 's', *made.sleep_study(), None)\n"
        "print(*{'pandas', 'scipy', 'matplotlib', 'mne'} & set(sys.modules))"
    )
    tests = __file__.rpartition("scoring")[0]
    ended = subprocess.run(
        [sys.executable, "-c", script, tmp_path], cwd=tests, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stdout.strip()) == (0, ""), ended.stderr


EVENT_FILES = pytest.mark.parametrize("name", ["n.events.csv", "n.annotations.edf"])


@EVENT_FILES
@pytest.mark.parametrize("events", [EVENTS, EVENTS[:1], ()])
@pytest.mark.parametrize("start", [None, START])
def test_events_read_back_with_their_kinds_and_times(tmp_path, name, events, start):
    result, _ = sleep_study(events, windows=windows([0.9] * 120))
    faults = [Fault(role, "flat", 100.0, 200.0) for role in ("airflow", "effort")]
    night = prepared(7200, faults, ("airflow", "effort"), start_time=start)
    write_night(tmp_path, "n", result, night, None)
    assert holds_only_labels(tmp_path / name, ReadOptions())
    labels = read_labels(tmp_path / name, origin=Origin(start, None), options=ReadOptions())
    assert [*map(astuple, labels.annotations.events)] == [astuple(event)[:3] for event in events]
    assert labels.warnings == () or not events


@EVENT_FILES
def test_check_takes_the_event_files_for_labels(tmp_path, name):
    write_night(tmp_path, "n", *sleep_study(), None)
    found = apneaflow_json("check", name, cwd=tmp_path)
    assert (found["kind"], found["warnings"]) == ("labels", [])


def test_events_carry_their_evidence_and_the_summary_the_study(tmp_path):
    result, night = sleep_study()
    write_night(tmp_path, "n", result, night, None)
    assert (tmp_path / "n.events.csv").read_text().splitlines()[2:4] == [
        "3000.0,15.5,hypopnea,00:20:00,0.45,3.0,present,1,m3000000,model",
        "4000.0,12.0,central,00:36:40,0.98,,absent,0,m4000000,model",
    ]
    page = write_summary(tmp_path, [("n", result), ("other", result_with_ahi())])
    study, other = rows_of(tmp_path / "summary.csv")
    expected = {"obstructive_count": "2", "rem_index": "6.0", "longest_event_s": "48.0"}
    assert {name: study[name] for name in expected} == expected
    assert {other[name] for name in expected} == {""}
    assert "2.0 to 6.0†" in page.read_text(encoding="utf-8")


def test_a_labs_own_events_of_the_same_name_are_kept(tmp_path):
    own = "onset_s,duration_s,kind\n10,12,central\n"
    (tmp_path / "n.events.csv").write_text(own)
    result, night = sleep_study()
    write_night(tmp_path, "n", result, night, None)
    assert len(rows_of(tmp_path / "n.apneaflow.events.csv")) == len(EVENTS)
    write_night(tmp_path, "n", replace(result, events=None, study=None), night, None)
    assert [path.read_text() for path in tmp_path.glob("*.events.csv")] == [own]
