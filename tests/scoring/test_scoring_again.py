"""Scoring into a folder that holds earlier work loses none of it."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import apneaflow
from apneaflow.scoring.files.outputs import noting_kept_events, write_night
from apneaflow.scoring.files.summary import update_summary, write_summary
from apneaflow.shared.night_score import NightScore
from promises.stored_work import STORED
from scored_nights import EVENTS, result_with_ahi, sleep_study
from support import apneaflow_json

# Written by the last version whose pages held no record. Its page is cut down to the events.
EARLIER = Path(__file__).with_name("earlier_version")
FAILED = NightScore(recording="n", status="error", reason="Not an EDF file.")
EDITS = {
    "a row deleted": lambda text: "".join(text.splitlines(keepends=True)[:-1]),
    "a row added": lambda text: text + "7000,15,central\n",
    "a kind": lambda text: text.replace("central", "mixed"),
    "a length": lambda text: text.replace("15.5", "15.6"),
    "evidence": lambda text: text.replace("0.45", "0.55"),
}


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return {row["recording"]: row for row in csv.DictReader(file)}


def lines(path):
    return len(path.read_text().splitlines()) - 1


@pytest.fixture(params=["this version", "an earlier version"])
def folder(request, tmp_path):
    if request.param == "this version":
        write_night(tmp_path, "n", *sleep_study(), None)
    else:
        shutil.copytree(EARLIER, tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_untouched_events_are_replaced(folder):
    result, night = sleep_study(EVENTS[:2])
    assert noting_kept_events(folder, "n", result) == result
    write_night(folder, "n", result, night, None)
    assert [lines(path) for path in folder.glob("*.events.csv")] == [2]
    assert len([*folder.glob("*.edf")]) == 1


@pytest.mark.parametrize("edit", EDITS)
def test_edited_events_outlast_new_scorings_and_failed_ones(folder, edit):
    events = folder / "n.events.csv"
    events.write_text(edited := EDITS[edit](events.read_text()))
    result, night = sleep_study(EVENTS[:2])
    assert "n.apneaflow.events.csv" in noting_kept_events(folder, "n", result).warnings[-1]
    for again in (result, FAILED, result, result):
        write_night(folder, "n", again, night, None)
        assert events.read_text() == edited
    assert sorted(map(lines, folder.glob("*.events.csv"))) == [2, lines(events)]


def test_the_second_file_can_be_edited_too_and_an_input_stays(tmp_path):
    for name in ("n.events.csv", "n.apneaflow.events.csv"):
        write_night(tmp_path, "n", *sleep_study(), None)
        (tmp_path / name).write_text(EDITS["a row deleted"]((tmp_path / name).read_text()))
    marks = (read := tmp_path / "n.annotations.edf").read_bytes()
    write_night(tmp_path, "n", *sleep_study(EVENTS[:2]), None, [read])
    assert sorted(map(lines, tmp_path.glob("*.events.csv"))) == [2, 5, 5]
    assert read.read_bytes() == marks


def test_an_earlier_versions_summary_keeps_its_nights_and_a_users_column(tmp_path):
    shutil.copytree(EARLIER, tmp_path, dirs_exist_ok=True)
    header, *rows = (table := tmp_path / "summary.csv").read_text().splitlines()
    table.write_text("\n".join([f"{header},seen by", *(f"{row},Ann" for row in rows)]))
    before, (result, night) = summary(tmp_path), sleep_study(EVENTS[:3], recording="n")
    write_night(tmp_path, "n", result, night, None)
    page = update_summary(tmp_path, "n", result, begin=False)
    after = summary(tmp_path)
    assert (before["n"]["ahi"], after["n"]["ahi"], after["n"]["seen by"]) == ("4.0", "2.0", "Ann")
    assert before["other"].items() <= after["other"].items()
    assert "9.1 to 41.0" in page.read_text(encoding="utf-8")
    write_night(tmp_path, "n", FAILED, None, None)
    update_summary(tmp_path, "n", FAILED, begin=False)
    assert (summary(tmp_path)["n"]["status"], summary(tmp_path)["n"]["ahi"]) == ("error", "")


def test_calls_at_once_keep_each_others_nights_and_another_programs_table(tmp_path):
    def call(number):
        result = result_with_ahi(recording=f"n{number}", ahi=float(number))
        result = result if number % 2 else NightScore(recording=f"n{number}", status="error")
        write_night(tmp_path, result.recording, result, None, None)
        write_summary(tmp_path, [(result.recording, result)])

    (tmp_path / "summary.csv").write_text("patient;weight\n")
    with ThreadPoolExecutor(8) as threads:
        [*threads.map(call, range(8))]
    expected = {f"n{number}": f"{number}.0" if number % 2 else "" for number in range(8)}
    assert {name: row["ahi"] for name, row in summary(tmp_path).items()} == expected
    assert (tmp_path / "summary.kept-1.csv").read_text() == "patient;weight\n"


def test_nights_scored_one_by_one_are_summarized_and_kept_up_to_date(tmp_path):
    out = tmp_path / "out"
    first = apneaflow.score(STORED[-1] / "night.edf", out=out)
    assert not (out / "summary.csv").exists()
    shutil.copy(STORED[-1] / "night.edf", tmp_path / "second.edf")
    apneaflow_json("score", "second.edf", "--out=out", cwd=tmp_path)
    again = apneaflow.score(shutil.copy(STORED[-1] / "beats.csv", tmp_path / "night.csv"), out=out)
    assert again.ahi != first.ahi
    ahis = {name: float(row["ahi"]) for name, row in summary(out).items()}
    assert ahis == {"night": again.ahi, "second": first.ahi}
