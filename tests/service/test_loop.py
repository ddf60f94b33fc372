"""Round the loop of docs/manual-scoring.md, on real nights and their own scorers' labels."""

import itertools

import pytest

import apneaflow
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.saved.model_folder import read_manifest
from service.scorers import event, save, scored_night, sign
from service.servers import serving
from support import apneaflow_json, command

HEALTHY = ("b01", "c02", "c03")


def labels_of(night):
    """A healthy night's scorer labelled minutes, and each with apnea is sent as an event."""
    recording = read_night(night, roles=(), options=ReadOptions())
    events, minutes = recording.annotations.events, recording.annotations.window_labels
    if events is not None:
        return [vars(each) for each in events if each.onset_s < recording.duration_s]
    pairs = zip(minutes.start_s.tolist(), minutes.kinds, strict=True)
    return [event(start_s, minutes.duration_s, kind) for start_s, kind in pairs if kind]


def subject_ids(*, held_out):
    names = (f"subject-{number}" for number in itertools.count(1))
    return (name for name in names if is_holdout_subject(name) == held_out)


def test_the_next_model_learns_from_signed_nights(mirror, tmp_path, prefect_env):
    patients = read_cohort(mirror / "cohorts/polygraphy/cohort.csv").nights
    others = read_cohort(mirror / "cohorts/apnea-ecg-breathing/cohort.csv").nights
    healthy = [night for night in others if night.recording in HEALTHY]
    command("apneaflow", "init", "lab", cwd=tmp_path)
    lab, in_lab = tmp_path / "lab", {"cwd": tmp_path / "lab", "env": prefect_env}

    with serving(lab, "--model", "breathing", store=tmp_path / "store") as server:

        def files(night):
            return {"stages": night.stages} if night.stages else {}

        def error(night):
            return abs(server.score(night.signals, **files(night))["ahi"] - night.ahi)

        # The patient whom the shipped model reads worst is the holdout set, and so not trained on.
        before = {night: error(night) for night in patients}
        unseen = max(before, key=before.get)
        subjects = {side: subject_ids(held_out=side) for side in (True, False)}
        for night in (*patients, *healthy):
            subject = next(subjects[night is unseen])
            route = scored_night(server, night.signals, subject=subject, **files(night))
            saved = save(server, route, events=labels_of(night), whole_night=True)
            assert night in healthy or saved["indices"]["ahi"] == pytest.approx(night.ahi, abs=0.5)
            sign(server, route)
        scored_night(server, patients[0].signals, subject="unsigned")

        experiment = ("mine", "--cohort", "../store", "--method", "breathing-learned")
        ran = command("apneaflow", "run", *experiment, "--jobs", 1, **in_lab)
        assert server.get("/healthz")["model"] == "breathing"
        (retrained,) = apneaflow_json("retrain", "mine", "--as", "breathing", "--jobs", 1, **in_lab)

        assert server.get("/healthz")["model"] == "breathing@1"
        after = error(unseen)
        print(f"{unseen.recording}: the AHI was off by {before[unseen]:.1f}, and is by {after:.1f}")
        assert after <= before[unseen] / 2
        assert [each["model"] for each in server.get("/v1/corrections")] == [
            "breathing@1",
            "breathing",
        ]

    manifest = read_manifest(lab / "data" / "releases" / "breathing" / "v1")
    assert (manifest.method, len(manifest.data.people)) == ("breathing-learned", 6)
    leaning = "The labels of 7 of 7 nights began as the automatic scoring of breathing (7)."
    assessed = apneaflow.assess(tmp_path / "store" / "cohort.csv", model="breathing", jobs=1)
    for said in (ran.stdout, str(retrained["gate"]), str(assessed.warnings)):
        assert leaning in " ".join(said.split())
