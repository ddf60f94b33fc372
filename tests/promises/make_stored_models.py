"""Stores the kinds of model that commit 80cd9f2 added. The folder is never made anew.

cd tests && python -m promises.make_stored_models promises/stored/models-80cd9f2
"""

import shutil
import sys
import tempfile
from pathlib import Path

import apneaflow
from apneaflow.shared.files import write_json
from promises.stored_work import STORED
from support import edit_table, run_stages, simulated_cohort

INPUTS = ("airflow", "effort", "spo2")
LEARN = {"learn": True, "trees": 20, "learning_rate": 0.3, "leaf_windows": 5}


def make_models(root, folder):
    """The lab's scorers mark only the events of 25 s or more."""
    cohort = simulated_cohort(root / "lab", people=6, hours=1.1, inputs=INPUTS)
    for path in cohort.parent.glob("*_events.csv"):
        edit_table(path, lambda rows: rows[rows.duration_s.astype(float) >= 25])
    own = {"cohorts": [cohort], "quick": False, "protocol": {"folds": 2}}
    for name, model in (("rule", {}), ("learned", LEARN)):
        trained = run_stages(root, "breathing", name=name, model=model, **own)
        shutil.copytree(trained.model, folder / name)
    site = simulated_cohort(root / "site", people=4, hours=1.1, inputs=("spo2",), seed=2)
    edit_table(site, lambda rows: rows.assign(ahi=rows.ahi.astype(float) * 1.5))
    apneaflow.calibrate(site, model=STORED[0] / "model", out=folder / "calibrated")


def make_stored(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        make_models(Path(scratch), folder)
        new = simulated_cohort(Path(scratch, "new"), people=3, hours=1.1, inputs=INPUTS, seed=1)
        night = shutil.copyfile(new.with_name("sim003-1.edf"), folder / "night.edf")
    names = ("rule", "learned", "calibrated")
    scores = {name: apneaflow.score(night, model=folder / name).to_dict() for name in names}
    for score in scores.values():
        score["windows"] = [window["probability"] for window in score["windows"]]
    write_json(folder / "scores.json", scores)


if __name__ == "__main__":
    make_stored(Path(sys.argv[1]).absolute())
