"""Stores today's formats for every later version to open. A stored folder is never made anew.

cd tests && python -m promises.make_stored promises/stored/format-N
"""

import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from apneaflow.methods.registry import method_names
from apneaflow.pipeline.params_file import ParamsFile
from apneaflow.shared.files import write_json
from support import apneaflow_json, command, simulated_cohort, unmarked_cohort

LEFT_OUT = ("workspace/data/cache", "workspace/.dvc/tmp")


def make_workspace(root):
    """Two releases of `lab`. The gate refuses simulated nights, so their mark is taken off."""
    command("apneaflow", "init", root, cwd=root.parent)
    unmarked_cohort(root / "nights", people=13, hours=1.1)
    definition = ("--cohort=nights/cohort.csv", "--method=ecg-rhythm", "--set=protocol.folds=2")
    for arguments in ((*definition, "--set=model.trees=30"), ("--set=model.trees=40",)):
        command("apneaflow", "run", "lab", *arguments, "--set=release.margin=0.05", cwd=root)
        command("apneaflow", "release", "lab", cwd=root)


def make_model(root, folder):
    command("apneaflow", "init", root, cwd=root.parent)
    definition = ("--cohort=simulated", "--method=oximetry", "--set=model.trees=20")
    command("apneaflow", "run", "small", *definition, cwd=root)
    shutil.copytree(root / "data" / "models" / "small", folder)


def make_params(source, path):
    params = ParamsFile(shutil.copyfile(source, path))
    for method in method_names():
        params.define(method, ["simulated"], method, "subjects")
    params.save()


def anonymous(member):
    if member.name in LEFT_OUT:
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def make_stored(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        root, night = Path(scratch, "workspace"), folder / "night.edf"
        make_workspace(root)
        with tarfile.open(folder / "workspace.tar.xz", "w:xz") as archive:
            archive.add(root, root.name, filter=anonymous)
        make_model(Path(scratch, "other"), folder / "model")
        make_params(root / "params.yaml", folder / "params.yaml")
        new = simulated_cohort(
            Path(scratch, "new"), people=3, hours=1.1, inputs=("beats", "spo2"), seed=1
        )
        shutil.copyfile(new.with_name("sim003-1.edf"), night)
        beats = shutil.copyfile(new.with_name("sim003-1_beats.csv"), folder / "beats.csv")
        models = {"lab@1": "lab@1", "lab@2": "lab@2", "model": folder / "model"}
        scores = {
            name: apneaflow_json("score", night, "--beats", beats, "--model", model, cwd=root)[0]
            for name, model in models.items()
        }
    for score in scores.values():
        score["windows"] = [window["probability"] for window in score["windows"]]
    write_json(folder / "scores.json", scores)


if __name__ == "__main__":
    make_stored(Path(sys.argv[1]).absolute())
