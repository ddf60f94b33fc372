"""Calibrated models and those that time events keep their answers: see make_stored_models.py."""

import json
from pathlib import Path

import pytest

import apneaflow

FOLDER = Path(__file__).with_name("stored") / "models-80cd9f2"
NUMBERS = ("analysed_hours", "ahi", "ahi_interval", "ahi_interval_level", "probability_ahi_15")


def spans(score):
    return [(e["onset_s"], e["duration_s"], e["kind"]) for e in score["events"] or ()]


@pytest.mark.parametrize("name", ["rule", "learned", "calibrated"])
def test_a_stored_model_scores_as_it_did(name):
    then = json.loads((FOLDER / "scores.json").read_text())[name]
    now = apneaflow.score(FOLDER / "night.edf", model=FOLDER / name).to_dict()
    for field in ("status", "model", "severity", "ahi_interval_kind", "hypopneas"):
        assert now[field] == then[field], field
    for field in NUMBERS:
        assert now[field] == pytest.approx(then[field], abs=0.1), field
    assert spans(now) == spans(then)
    found = [window["probability"] for window in now["windows"]]
    assert found == pytest.approx(then["windows"], abs=0.005)
