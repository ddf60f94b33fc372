"""A scorer's events, references and marks, for one night and for a cohort."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import apneaflow
from apneaflow import Detections, InputError
from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.csv_out import write_csv
from apneaflow.reports.night.wording import answer_lines
from apneaflow.shared.annotations import Annotations, Span
from support import apneaflow_json, command

HEADER = ["onset_s", "duration_s", "event"]
EVERY_5_MIN = [(100 + 300 * i, 20, "Obstructive apnea") for i in range(36)]


@pytest.fixture(scope="module")
def night():
    inputs = ("airflow", "effort", "spo2")
    return simulate_night(2, inputs=inputs, params=SimulationParams(hours=3))


@pytest.fixture
def table(tmp_path):
    def write(rows, name="scorer.csv", header=HEADER):
        write_csv(tmp_path / name, header, rows)
        return tmp_path / name

    return write


def blanked(night, start_s, end_s):
    def blank(channel):
        time_s = np.arange(len(channel.samples)) / channel.rate_hz
        gone = (time_s >= start_s) & (time_s < end_s)
        return replace(channel, samples=np.where(gone, np.nan, channel.samples))

    return replace(night, channels=tuple(map(blank, night.channels)))


def codes(result):
    return {notice.code for notice in result.notices}


def test_a_real_night_with_its_scorers_events_and_stages_gives_the_scorers_ahi(mirror):
    folder = mirror / "cohorts" / "polygraphy"
    files = {name: folder / f"AP05_{name}.csv" for name in ("events", "stages")}
    result = apneaflow.score(folder / "AP05.edf", reference=files["events"], **files)
    assert result.ahi == pytest.approx(57.6, abs=1)
    assert (result.agreement.f1, result.agreement.reference_ahi) == (1, result.ahi)
    assert "These events are a scorer's, from AP05_events.csv" in " ".join(answer_lines(result))


@pytest.mark.parametrize("model", ["breathing", "oximetry"])
@pytest.mark.parametrize("lost_s", [0, 3000, 9000])
def test_a_scorers_count_is_not_cut_down_by_what_the_model_cannot_judge(
    night, table, model, lost_s
):
    result = apneaflow.score(blanked(night, 0, lost_s), model=model, events=table(EVERY_5_MIN))
    assert (result.ahi, result.analysed_hours, result.events_by) == (12, 3, "person")
    assert {event.made_by for event in result.events} == {"person"}


def test_time_that_was_not_recorded_is_not_counted_for_a_scorer(night, table):
    broken = replace(blanked(night, 0, 3600), gaps=((0.0, 3600.0),))
    assert apneaflow.score(broken, events=table(EVERY_5_MIN[12:])).analysed_hours == 2
    # This scorer had signals there.
    assert apneaflow.score(broken, events=table(EVERY_5_MIN)).analysed_hours == 3


def test_an_edited_file_keeps_the_models_events_apart_from_the_persons(night, tmp_path):
    night = blanked(night, 0, 1800)
    first = apneaflow.score(night, out=tmp_path)
    path = tmp_path / f"{night.name}.events.csv"
    assert apneaflow.score(night, events=path).events == first.events
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    rows[0][1], rows[1][2], rows[2][-1] = "33", "apnea", "person"
    write_csv(path, header, [*rows[:-5], [600, 15, "central"]])
    edited = path.read_bytes()
    result = apneaflow.score(night, events=path, out=tmp_path)
    assert [e.made_by for e in result.events[:5]] == ["person"] * 4 + ["model"]
    assert result.events[4:] == first.events[3:-5]
    assert result.ahi == pytest.approx(first.ahi - 4 / first.analysed_hours, abs=0.15)
    assert "4 added or changed" in (tmp_path / f"{night.name}.html").read_text(encoding="utf-8")
    assert (path.read_bytes(), result.events_by) == (edited, "both")


@pytest.mark.parametrize("model", ["breathing", "oximetry"])
@pytest.mark.parametrize("where", ["recording", "events", "reference"])
def test_marks_bound_every_index_and_the_three_steps_agree(night, table, where, model):
    marks = [(1800, 0, "Lights off"), (9900, 0, "Lights on"), (3600, 900, "Artefact")]
    files = {} if where == "recording" else {where: table([*EVERY_5_MIN, *marks])}
    own = Annotations(lights_off_s=1800, lights_on_s=9900, excluded=(Span(3600, 900),))
    source = night if files else replace(night, annotations=own)
    result = apneaflow.score(source, model=model, **files)
    prepared = apneaflow.prepare(source, model=model, **files)
    assert apneaflow.summarize(prepared, prepared.model.detect(prepared)) == result
    assert result.analysed_hours == pytest.approx(2, abs=0.02)
    assert all(1800 <= e.onset_s < 3600 or 4500 <= e.onset_s < 9900 for e in result.events or ())
    assert result.oximetry.odi3 != apneaflow.score(night, model=model).oximetry.odi3
    assert ("events_not_counted" in codes(result)) == (where == "events")
    assert (result.period.lights_off_s, result.period.lights_on_s) == (1800, 9900)
    assert apneaflow.summarize(prepared, Detections(events=())).analysed_hours == 2


def test_two_scorers_are_compared(night, table):
    other = table([*EVERY_5_MIN[6:], (250, 15, "Hypopnea"), (550, 15, "Hypopnea")], "other.csv")
    result = apneaflow.score(night, events=table(EVERY_5_MIN), reference=other)
    expected = {"precision": 30 / 36, "recall": 30 / 32, "f1": 60 / 68, "reference_ahi": 10.7}
    assert result.to_dict()["agreement"] == pytest.approx(expected, abs=0.001)
    apart = [(each.onset_s, each.only_in) for each in result.reference.disagreements]
    assert (apart[:2], len(apart)) == ([(100, "scoring"), (250, "reference")], 8)


def test_minute_labels_are_a_reference_but_cannot_be_counted(night, table):
    rows = [(60 * i, int(i % 5 == 1 or i == 0)) for i in range(90)]
    minutes = table(rows, "minutes.csv", ["start_s", "apnea"])
    result = apneaflow.score(night, events=table(EVERY_5_MIN), reference=minutes)
    found = result.agreement
    assert (found.precision, found.recall, found.reference_ahi) == (1, round(18 / 19, 3), None)
    assert [each.onset_s for each in result.reference.disagreements] == [0]
    with pytest.raises(InputError, match="give it with --reference"):
        apneaflow.score(night, events=minutes)


@pytest.mark.parametrize(("model", "unit"), [("breathing", "events"), ("oximetry", "windows")])
def test_a_model_agrees_with_the_true_events_and_not_with_others(night, table, model, unit):
    true = table([(e.onset_s, e.duration_s, e.kind) for e in night.annotations.events])
    good = apneaflow.score(night, model=model, reference=true)
    bad = apneaflow.score(night, model=model, reference=table(EVERY_5_MIN, "other.csv"))
    assert good.agreement.f1 > 0.7 > 0.4 > bad.agreement.f1
    assert (good.reference.unit, bad.agreement.reference_ahi, good.ahi) == (unit, 12, bad.ahi)


@pytest.mark.parametrize("flag", ["events", "reference"])
def test_a_file_that_is_not_this_nights_scoring_is_no_healthy_night(night, table, flag):
    for rows, cause in (([(90_000, 20, "Apnea")], "lie after"), ([(0, 30, "N2")], "holds no")):
        with pytest.raises(InputError, match=cause):
            apneaflow.score(night, **{flag: table(rows)})


def test_a_start_that_looks_like_set_up_is_pointed_out(night):
    prepared = apneaflow.prepare(night)
    found = prepared.model.detect(prepared)
    assert not codes(apneaflow.summarize(prepared, found)) & {"set_up", "breath_hold"}
    crowded = quiet = replace(found, events=found.events[-3:])
    for minute in range(0, 24, 2):
        crowded = crowded.adding(60 * minute, 15, "hypopnea")
    assert "set_up" in codes(apneaflow.summarize(prepared, crowded))
    assert "set_up" not in codes(apneaflow.summarize(prepared, crowded.excluding(0, 600)))
    assert "breath_hold" in codes(apneaflow.summarize(prepared, quiet.adding(300, 120, "central")))


def test_a_healthy_real_nights_set_up_is_pointed_out(mirror):
    folder = mirror / "cohorts" / "apnea-ecg-breathing"
    found = {name: codes(apneaflow.score(folder / f"{name}.edf")) for name in ("c02", "b01")}
    assert [name for name in found if found[name] & {"set_up", "breath_hold"}] == ["c02"]


def test_a_cohort_is_scored_with_each_nights_own_files(night, table, tmp_path):
    write_simulated_edf(tmp_path / "a.edf", night)
    started = apneaflow.read_recording(tmp_path / "a.edf", roles=[])
    table(EVERY_5_MIN)
    table([(0, 3600, "Wake"), (3600, 7200, "N2")], "stages.csv")
    beats = simulate_night(2, inputs=("beats",), params=SimulationParams(hours=3)).beats_s
    table([[time_s] for time_s in beats], "beats.csv", ["beat_time_s"])
    table([("23:10:00", 20, "Apnea")], "clock.csv", ["time", "duration_s", "event"])
    rows = [
        ("ward/1", "ann", "a.edf", "", "scorer.csv", "stages.csv", "", "12.5"),
        ("2", "ann", "", "beats.csv", "clock.csv", "", "23:00:00", ""),
        ("3", "bob", "lost.edf", "", "", "", "", ""),
    ]
    header = ["recording", "subject", "signals", "beats", "events", "stages", "start_time", "ahi"]
    table(rows, "nights.csv", header)
    call = ("score", "nights.csv", "--out=out", "--jobs=1")
    first, second, third = apneaflow_json(*call, cwd=tmp_path, status=2)
    assert (first["ahi"], first["analysed_hours"], first["events_by"]) == (12, 2, "person")
    assert (second["events"][0]["onset_s"], second["period"]["start"]) == (600, "23:00:00")
    assert "lost.edf is missing" in third["reason"]
    compared = apneaflow_json(*call, "--compare", cwd=tmp_path, status=2)[0]
    with (tmp_path / "out" / "summary.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    expected = {
        "recording": "ward_1",
        "subject": "ann",
        "date": str(started.start_date or ""),
        "ahi": str(compared["ahi"]),
        "events_by": "model",
        "reference_ahi": "12.0",
        "cohort_ahi": "12.5",
    }
    assert {name: row[name] for name in expected} == expected
    ended = command("apneaflow", *call, "--events=scorer.csv", cwd=tmp_path, status=2)
    assert "belong to one night" in ended.stderr
