"""A CPAP card's report: the machine's own account beside the model's."""

import csv
import datetime

import pytest

import apneaflow
from apneaflow.reports.night.wording import answer_lines
from apneaflow.scoring.files.folders import list_items
from formats.card_writer import (
    EVENING,
    write_machine_events,
    write_ring,
    write_session,
    write_summary,
)
from support import apneaflow_json

ONSETS = [200 + 400 * n for n in range(8)]


@pytest.fixture
def card(tmp_path):
    """10 apneas in 1.5 hours. The machine misses the first, and adds a hypopnea."""
    card = tmp_path / "card"
    write_session(card, minutes=70, apneas=ONSETS)
    write_session(
        card, EVENING + datetime.timedelta(minutes=75), 20, apneas=ONSETS[:2], pressure=12
    )
    events = [(onset, 20, "Obstructive Apnea") for onset in ONSETS[1:]]
    events += [(4700, 20, "Central Apnea"), (5100, 20, "Central Apnea"), (5400, 0, "Hypopnea")]
    write_machine_events(card, events)
    write_summary(card, [90] * 9, [67] * 9)
    return card


def test_a_card_is_scored_as_nights_beside_the_machines_own_events(card):
    (night,) = apneaflow_json("score", card, "--out=out", "--jobs=1", cwd=card.parent)
    assert (night["recording"], len(night["events"])) == ("2024-03-04", 10)
    assert night["analysed_hours"] == pytest.approx(1.5, abs=0.02)
    assert len(night["machine"].pop("events")) == 10
    assert night["machine"] == {
        "maker": "ResMed",
        "date": "2024-03-04",
        "sessions": 2,
        "hours_of_use": 1.5,
        "pressure_cmh2o": {"median": 10, "p95": 12},
        "leak_l_min": {"median": 6, "p95": 30},
        "ahi": 6.7,
        "apnea_index": 6.0,
        "central_index": 1.3,
        "shared_apneas": 9,
    }
    (row,) = csv.DictReader((card.parent / "out/summary.csv").read_text().splitlines())
    columns = ("hours_of_use", "p95_pressure_cmh2o", "median_leak_l_min", "machine_ahi")
    assert [float(row[column]) for column in columns] == [1.5, 12, 6, 6.7]


def test_the_terminal_and_the_page_call_them_machine_scored(card, open_page):
    lines = answer_lines(apneaflow.score(card, out=card.parent))
    assert "Machine-scored AHI 6.7/h: 9 apneas (7 obstructive, 2 central) and 1 hypopnea." in lines
    page = open_page(card.parent / "2024-03-04.html")
    text = " ".join(page.inner_text("#machine").split())
    assert all(part in text for part in ("1 h 30 min", "Apneas 9 10", "central 2", "AHI 6.7/h"))
    assert "counts 9 of the machine's 9 apneas, and 1 that the machine did not score" in text
    page.wait_for_selector("#lanes text:has-text('Machine-scored')")


def test_a_rings_spo2_gives_the_night_an_ahi(tmp_path):
    onsets = range(60, 4200, 120)
    write_session(tmp_path, minutes=70, apneas=onsets)
    write_ring(tmp_path / "ring.csv", minutes=70, falls=onsets)
    result = apneaflow.score(tmp_path)
    assert (result.recording, result.ahi) == ("2024-03-04", pytest.approx(30, abs=0.5))
    assert (result.machine.events, result.machine.ahi) == (None, None)


def test_a_ring_that_outlasts_the_mask_leaves_the_night_scorable(tmp_path):
    write_session(tmp_path, minutes=70, apneas=range(60, 4200, 120))
    write_ring(tmp_path / "ring.csv", minutes=400, falls=range(60, 24000, 120))
    result = apneaflow.score(tmp_path)
    assert (result.model, result.ahi) == ("breathing", pytest.approx(30, abs=0.5))
    assert any("was off for 330 min" in warning for warning in result.warnings)


def test_the_apneas_of_the_real_cards_agree_with_the_machines(mirror):
    nights = [apneaflow.score(item.files) for item in list_items([mirror / "cpap"])[0]]
    assert [night.status for night in nights] == ["scored"] * 6
    shared = sum(night.machine.shared_apneas for night in nights)
    theirs = sum(e.kind != "hypopnea" for night in nights for e in night.machine.events)
    assert shared / theirs >= 0.7
    assert shared / sum(len(night.events) for night in nights) >= 0.9
