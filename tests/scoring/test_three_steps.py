"""`prepare`, `detect` and `summarize`, and correcting what lies between them."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest

import apneaflow
from apneaflow import DetectedEvent, Detections, InputError
from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.csv_out import write_csv
from apneaflow.reports.night.notices import WORDS

MODELS = ("breathing", "fusion", "oximetry", "ecg-rhythm-net")


@pytest.fixture(scope="module")
def simulated():
    inputs = ("airflow", "effort", "spo2", "ecg")
    return simulate_night(2, inputs=inputs, params=SimulationParams(hours=2))


@pytest.fixture(scope="module")
def path(simulated, tmp_path_factory):
    write_simulated_edf(path := tmp_path_factory.mktemp("night") / "night.edf", simulated)
    return path


def steps(source, name, **options):
    model = apneaflow.load_model(name)
    night = apneaflow.prepare(source, model=model, **options)
    return night, model.detect(night)


@pytest.fixture(scope="module")
def timed(path):
    return steps(path, "breathing")


@pytest.mark.parametrize("name", MODELS)
def test_the_steps_give_what_score_gives_from_a_file_or_from_memory(path, name):
    expected = apneaflow.score(path, model=name)
    assert expected.ahi > 5
    assert apneaflow.summarize(*steps(path, name)) == expected
    assert apneaflow.summarize(*steps(apneaflow.read_recording(path, per_role=2), name)) == expected


def test_without_a_model_the_night_names_the_one_that_score_takes(simulated):
    dead = [replace(c, samples=c.samples * (c.role in ("spo2", "ecg"))) for c in simulated.channels]
    recording = replace(simulated, channels=tuple(dead))
    night = apneaflow.prepare(recording)
    result = apneaflow.summarize(night, night.model.detect(night))
    assert result == apneaflow.score(recording)
    assert result.model == "fusion" and "weaker_model" in [n.code for n in result.notices]


def test_a_recording_in_memory_takes_a_hypnogram_and_is_left_as_it_was(path, simulated, tmp_path):
    rows = [(s.start_s, s.duration_s, s.stage) for s in simulated.annotations.stages]
    write_csv(stages := tmp_path / "stages.csv", ["start_s", "duration_s", "stage"], rows)
    recording = apneaflow.read_recording(path, per_role=2)
    before = pickle.dumps(recording)
    assert apneaflow.score(recording, stages=stages) == apneaflow.score(path, stages=stages)
    assert pickle.dumps(recording) == before


def test_deleting_an_event_lowers_the_ahi_and_clears_its_window(timed):
    night, found = timed
    before, gone = apneaflow.summarize(night, found), found.events[:6]
    after = apneaflow.summarize(night, found.without(*(event.id for event in gone)))
    assert after.events == before.events[6:]
    assert after.ahi == pytest.approx(before.ahi - 6 / before.analysed_hours, abs=0.1)
    window = int((gone[2].onset_s + gone[2].duration_s / 2) // 60)
    assert after.windows[window].probability < 0.5 < before.windows[window].probability
    assert apneaflow.summarize(night, found) == before


def test_an_event_keeps_its_id_and_says_who_made_it(timed, path):
    night, found = timed
    first, second = found.events[:2]
    assert [e.id for e in steps(path, "breathing")[1].events] == [e.id for e in found.events]
    changed = found.changing(first.id, kind="central").changing(second.id, duration_s=11)
    events = apneaflow.summarize(night, changed.adding(0, 12, "mixed")).events
    assert [event.made_by for event in events[:4]] == ["person"] * 3 + ["model"]
    assert [event.id for event in events[1:3]] == [first.id, second.id]
    assert (events[1].kind, events[1].flow_fall) == ("central", first.flow_fall)
    assert (events[2].duration_s, events[2].flow_fall) == (11, None)


def test_a_rejected_candidate_can_be_taken(timed):
    night, found = timed
    taken = found.changing(found.rejected[0].id)
    assert len(apneaflow.summarize(night, taken).events) == len(found.events) + 1
    assert taken.rejected == found.rejected[1:]


@pytest.mark.parametrize("name", ["breathing", "oximetry"])
def test_excluded_time_counts_neither_as_time_nor_for_its_events(path, name):
    night, found = steps(path, name)
    whole, part = (apneaflow.summarize(night, each) for each in (found, found.excluding(0, 2700)))
    assert part.analysed_hours == pytest.approx(whole.analysed_hours - 0.75, abs=0.01)
    assert part.ahi != whole.ahi and part.oximetry != whole.oximetry
    assert all(event.onset_s >= 2700 for event in part.events or ())
    too_much = apneaflow.summarize(night, found.excluding(0, 5400))
    assert (too_much.status, too_much.ahi) == ("unscorable", None)


@pytest.mark.parametrize("name", ["breathing", "oximetry"])
def test_a_scorers_own_events_are_counted_under_any_model(path, simulated, name):
    scored = simulated.annotations.events
    result = apneaflow.summarize(apneaflow.prepare(path, model=name), Detections(events=scored))
    assert result.ahi == pytest.approx(len(scored) / 2, abs=0.1)
    assert (result.ahi_interval_level, result.study.apnea_index > 0) == (None, True)
    assert {event.made_by for event in result.events} == {"person"}


def test_what_does_not_fit_is_named(timed, path, simulated):
    night, found = timed
    other = apneaflow.prepare(simulate_night(1, inputs=("spo2",), params=SimulationParams()))
    twins = [DetectedEvent(onset, 10, "apnea", id="a") for onset in (0, 20)]
    for cause, wrong in {
        "No event has the id 'x'": lambda: found.without("x"),
        "Unknown kind of event 'obstructiv'": lambda: found.adding(5, 10, "obstructiv"),
        "not nan and 10": lambda: found.adding(float("nan"), 10, "apnea"),
        "not 5 and -1": lambda: found.excluding(5, -1),
        "Two events have the id 'a'": lambda: Detections(events=twins),
        "neither events nor": lambda: apneaflow.summarize(night, Detections()),
        "are not those of": lambda: apneaflow.summarize(other, found),
        "prepared for breathing": lambda: apneaflow.load_model("oximetry").detect(night),
    }.items():
        with pytest.raises(InputError, match=cause):
            wrong()


def test_each_warning_has_a_code(timed):
    printed = json.loads(json.dumps(apneaflow.summarize(*timed).to_dict()))
    assert [each["text"] for each in printed["notices"]] == printed["warnings"] != []
    assert "short" in {each["code"] for each in printed["notices"]} <= set(WORDS)


def test_scoring_imports_no_learner(path, tmp_path):
    program = f"""
import sys, apneaflow
from apneaflow.extending import Candidates, Method
from apneaflow.methods.registry import find_inference, method_names
for name in {MODELS}:
    assert apneaflow.score({str(path)!r}, model=name, out={str(tmp_path)!r}).ahi
for name in method_names():
    find_inference(name)
print([name for name in sys.modules if name.startswith(("apneaflow.train", "apneaflow.learners"))])
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.stdout.strip() == "[]", ended.stderr
