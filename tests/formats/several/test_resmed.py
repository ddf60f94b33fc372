"""A ResMed card as a list of nights."""

import datetime
import gzip
from collections import Counter

import numpy as np
import pytest

from apneaflow import InputError, read_recording
from apneaflow.formats.several.resmed import read_daily_summary
from apneaflow.scoring.files.folders import list_items
from apneaflow.shared.recording import MachineDay, Percentiles
from formats.card_writer import (
    EVENING,
    write_machine_events,
    write_ring,
    write_session,
    write_summary,
)
from formats.edf_writer import damaged_copies

EVENTS = [(20, 12, "Obstructive Apnea"), (3630, 15, "Central Apnea"), (3700, 0, "Hypopnea")]


def after(**time):
    return EVENING + datetime.timedelta(**time)


def nights_of(*paths):
    return {item.stem: len(item.files) for item in list_items(paths)[0]}


@pytest.fixture
def files(tmp_path):
    """Two sessions of two minutes, one on each side of midnight."""
    sessions = write_session(tmp_path) + write_session(tmp_path, after(hours=1))
    return [*sessions, write_machine_events(tmp_path, EVENTS)]


@pytest.mark.parametrize("given", ["card", "day", "list", "gzipped"])
def test_a_days_sessions_are_one_night_with_gaps(tmp_path, files, given):
    for path in files if given == "gzipped" else ():
        path.with_suffix(".edf.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    night = read_recording({"day": files[0].parent, "list": files[::-1]}.get(given, tmp_path))
    assert (night.name, night.start_time) == ("2024-03-04", EVENING.time())
    assert (night.gaps, night.warnings) == (((120, 3600),), ())
    (flow,) = night.channels_of("airflow")
    assert flow.sensor == "pap"
    assert not night.channels_of("spo2")
    np.testing.assert_array_equal(flow.samples[:600], flow.samples[18000:18600])
    assert np.isnan(flow.samples[600:18000]).all()
    machine = night.machine
    assert machine.hours_of_use == pytest.approx(4 / 60)
    assert (machine.pressure_cmh2o, machine.leak_l_min) == (Percentiles(10, 10), Percentiles(6, 30))
    found = [(event.onset_s, event.duration_s, event.kind) for event in machine.events]
    assert found == [(20, 12, "obstructive"), (3630, 15, "central"), (3700, 0, "hypopnea")]
    assert night.annotations.events is None


def test_nights_run_from_noon_to_noon(tmp_path, files):
    write_session(tmp_path, after(hours=12, minutes=49, seconds=59))  # its files straddle noon
    write_session(tmp_path, after(hours=13))
    write_machine_events(tmp_path, [], after(days=3))
    write_session(tmp_path, after(days=4))[0].unlink()
    summary = write_summary(tmp_path, [480] * 10, [10] * 10)
    assert nights_of(tmp_path) == {"2024-03-04": 10, "2024-03-05": 3}
    assert len(list_items([tmp_path])[1]) == 4
    with pytest.raises(InputError, match="holds 3 nights"):
        read_recording(tmp_path)
    with pytest.raises(InputError, match="2 nights from 2024-03-04 to 2024-03-05"):
        read_recording(sorted(tmp_path.rglob("*BRP.edf")))
    with pytest.raises(InputError, match="summary of its days"):
        read_recording(summary)


def test_two_machines_and_two_cards_stay_apart(tmp_path):
    write_session(tmp_path / "ann")
    write_session(tmp_path / "bob")
    assert nights_of(tmp_path) == {"ann-2024-03-04": 3, "bob-2024-03-04": 3}
    write_session(tmp_path / "ann", after(hours=1), serial=2)
    assert list(nights_of(tmp_path / "ann").values()) == [3, 3]


def test_a_bare_header_is_no_session_and_a_cut_file_is_named(tmp_path, files):
    bare = write_session(tmp_path, after(hours=2))
    for path in bare:
        path.write_bytes(path.read_bytes()[: int(path.read_bytes()[184:192])])
    assert read_recording(tmp_path).warnings == ()
    files[3].write_bytes(files[3].read_bytes()[:600])
    night = read_recording(tmp_path)
    assert f"{files[3].name} was left out" in night.warnings[0]
    assert night.machine.hours_of_use == pytest.approx(4 / 60)  # by the session's other files


def test_events_of_part_of_the_night_are_not_shown(tmp_path, files):
    files[-1].unlink()
    write_machine_events(tmp_path, [(5, 12, "Apnea")], after(hours=1))
    night = read_recording(tmp_path)
    assert night.machine.events is None
    assert "no EVE.edf" in night.warnings[0]


def test_a_ring_joins_the_night_that_it_was_worn_in(tmp_path):
    card = tmp_path / "card"
    write_session(card)
    write_machine_events(card, EVENTS[:1])
    write_session(card, after(days=1))
    ring = write_ring(tmp_path / "rings" / "ring.csv", after(seconds=-30), minutes=3)
    assert nights_of(tmp_path) == {"2024-03-04": 4, "2024-03-05": 3, "ring": 0}
    assert nights_of(card, ring) == {"2024-03-04": 5, "2024-03-05": 3}
    ring.rename(card / "ring.csv")
    night = read_recording(list_items([card])[0][0].files)
    assert (night.name, night.machine.sessions) == ("2024-03-04", ((30, 150),))
    assert night.machine.events[0].onset_s == 50
    np.testing.assert_array_equal(night.channels_of("spo2")[0].samples[:90], 96)
    assert "nothing but their clocks" in night.warnings[0]
    write_ring(card / "partner.csv")
    assert nights_of(card) == {"2024-03-04": 4, "2024-03-05": 3, "partner": 0, "ring": 0}


def test_the_daily_summary(tmp_path, files):
    days = read_daily_summary(write_summary(tmp_path, [390, -1] * 10, [23, -1] * 10))
    assert len(days) == 20
    assert days[:2] == (
        MachineDay(datetime.date(2024, 3, 1), 6.5, 2.3),
        MachineDay(datetime.date(2024, 3, 2), 0),
    )
    with pytest.raises(InputError, match="not a ResMed summary"):
        read_daily_summary(files[0])


@pytest.mark.parametrize("damaged", [0, 1, 2, 6, "gzipped", "summary"])
def test_a_damaged_card_is_read_or_refused(tmp_path, files, damaged):
    summary = write_summary(tmp_path, [390] * 20, [23] * 20)
    if damaged == "gzipped":
        files[0].write_bytes(gzip.compress(files[0].read_bytes(), mtime=0))
    path = {"gzipped": files[0], "summary": summary}.get(damaged) or files[damaged]
    outcomes = Counter()
    for content in damaged_copies(path.read_bytes(), seed=22, count=60):
        path.write_bytes(content)
        for item in list_items([tmp_path])[0]:
            try:
                night = read_recording(item.files or item.path)
                read_daily_summary(summary)
            except InputError:
                outcomes["refused"] += 1
            else:
                outcomes["read"] += 1
                used_s = night.machine.hours_of_use * 3600 if night.machine else 1
                assert 0 < used_s <= night.duration_s + 1e-6 <= 168 * 3600
    assert outcomes["read"]


def test_the_real_cards(mirror):
    nights = [read_recording(i.files, roles=[]) for i in list_items([mirror / "cpap"])[0]]
    found = {
        night.name: (
            len(night.machine.sessions),
            round(night.machine.hours_of_use, 2),
            sum(event.kind != "hypopnea" for event in night.machine.events),
            sum(event.kind == "hypopnea" for event in night.machine.events),
        )
        for night in nights
    }
    assert found == {
        "2021-01-17": (5, 9.17, 10, 2),
        "2021-05-31": (1, 5.85, 11, 0),
        "2021-06-01": (1, 5.73, 13, 1),
        "2021-06-02": (1, 6.05, 9, 2),
        "2021-06-03": (1, 5.38, 7, 0),
        "2021-06-04": (2, 6.47, 4, 1),
    }
    days = read_daily_summary(mirror / "cpap/aircurve-10/STR.edf")
    assert (len(days), sum(day.hours_of_use >= 4 for day in days)) == (115, 100)
    machine = nights[0].machine
    (day,) = (day for day in days if day.date == machine.date)
    assert day.ahi == pytest.approx(len(machine.events) / machine.hours_of_use, abs=0.1)
    assert day.pressure_cmh2o.p95 == pytest.approx(machine.pressure_cmh2o.p95, abs=0.2)
