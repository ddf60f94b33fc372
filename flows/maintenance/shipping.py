"""Rebuild the models that ship in the package: `make models`.

`python -m maintenance.shipping DIR [NAME ...]` rebuilds only those named.
"""

import csv
import os
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from apneaflow import prepare, read_cohort, score
from apneaflow.ahi.calibration import Calibration
from apneaflow.ahi.counting import EventCount
from apneaflow.methods.registry import find_method
from apneaflow.pipeline.listing import local_cohort_file, sources_of
from apneaflow.reports.model_card import CREDITS, model_card
from apneaflow.saved.model_folder import read_manifest, write_manifest
from apneaflow.scoring.saved_model import SHIPPED
from apneaflow.shared.cohort import Night
from apneaflow.shared.files import read_json, replacing, write_text
from apneaflow.shared.workspace import Workspace

_POLYGRAPHY = "cohorts/polygraphy/cohort.csv"  # it has no licence: for measuring only
_HUGCDN = "cohorts/hugcdn/cohort.csv"
_WITH_SPO2 = (
    _HUGCDN,
    "cohorts/shenzhen/cohort.csv",
    "cohorts/apnea-ecg-breathing/cohort.csv",
    "recordings/oximetry/cohort.csv",
)
_COHORTS_BY_METHOD = {
    "breathing": ("cohorts/apnea-ecg-breathing/cohort.csv",),  # only measured: nothing is fitted
    "oximetry": _WITH_SPO2,
    "fusion": _WITH_SPO2,  # the second and the last have no beats, and teach its trees on SpO2
    "ecg-rhythm-net": ("apnea-ecg", "slpdb", "cohorts/ucddb/cohort.csv", _HUGCDN),
}
# A user's own cohort may well have one of these names, so only the shipped cards know them.
_CREDITS = CREDITS | {
    "polygraphy": "A public teaching set of IIT Gandhinagar. Its scorers and their rule are "
    "unknown, and in three of the nights many marked hypopneas show no flow reduction.",
    "oximetry": f"Two nights of ucddb. {CREDITS['ucddb']}",
    "shenzhen": "Three subjects of Tao et al. 2025 (doi:10.57760/sciencedb.19070, CC BY 4.0), "
    "labelled by its own scorers.",
}
_OF_BREATHING = (
    "airflow_not_breathing", "airflow_faint", "spo2_clock", "more_desaturations", "on_therapy",
)  # fmt: skip
_BEATS_STAND_FOR = (
    "This AHI stands for the scoring of two older sleep labs, in Marburg and Dublin. A lab that "
    "counts shallow 3% falls in SpO2 may find more; from heartbeats, that has not been measured."
)


def ship(folder: Path, names: Collection[str] = _COHORTS_BY_METHOD) -> None:
    """Train in a workspace at `folder`, and copy each model into the package with its card."""
    if unknown := set(names) - set(_COHORTS_BY_METHOD):
        sys.exit(f"No shipped model is named {min(unknown)}: {', '.join(_COHORTS_BY_METHOD)}.")
    subprocess.run(["apneaflow", "init", str(folder)], check=True)
    workspace = Workspace(folder)
    if mirror := sources_of(workspace).mirror_folder:  # it may be relative to where we are now
        os.environ["APNEAFLOW_MIRROR"] = str(mirror.resolve())
    if "breathing" in names:
        timed = _train(workspace, "breathing-timed", "breathing", "subjects", [_POLYGRAPHY])
        external = {"polygraphy": timed["ahi"]}
        _ship(workspace, "breathing", None, external, timed=timed, alarms=_alarms(workspace))
    for method in sorted({"oximetry", "fusion"}.intersection(names)):
        new_sites = _train(workspace, f"{method}-new-sites", method, "cohorts")
        external = {
            name: own["ahi"] for name, own in new_sites["by_cohort"].items() if "ahi" in own
        }
        falls_stand_for = _falls_stand_for(workspace.reports(f"{method}-new-sites") / "nights.csv")
        _ship(workspace, method, falls_stand_for, external, new_sites=new_sites)
    if "ecg-rhythm-net" in names:
        _ship(workspace, "ecg-rhythm-net", _BEATS_STAND_FOR)


def _train(
    workspace: Workspace, name: str, method: str, protocol: str, sources: Collection[str] = ()
) -> Mapping[str, Any]:
    cohorts = [f"--cohort={cohort}" for cohort in sources or _COHORTS_BY_METHOD[method]]
    command = ["apneaflow", "run", name, "--method", method, "--protocol", protocol, *cohorts]
    subprocess.run(command, cwd=workspace.root, check=True)
    return dict(read_json(workspace.reports(name) / "metrics.json"))


def _ship(
    workspace: Workspace,
    method: str,
    stands_for: str | None,
    external: Mapping[str, Any] | None = None,
    **further: Mapping[str, Any],
) -> None:
    metrics = _train(workspace, method, method, "subjects")
    manifest = read_manifest(workspace.model(method))
    if not isinstance(manifest.ahi, Calibration | EventCount):
        sys.exit(f"{method} gives no AHI, so it was not shipped.")
    manifest = manifest.model_copy(
        update={"ahi": replace(manifest.ahi, stands_for=stands_for), "external": external or {}}
    )
    summary = find_method(method).summary
    card = model_card(manifest, summary, metrics, credits=_CREDITS, **further)
    with replacing(SHIPPED / method) as draft:
        shutil.copytree(workspace.model(method), draft)
        write_manifest(manifest, draft)
        write_text(draft / "card.md", card + "\n")


def _alarms(workspace: Workspace) -> dict[str, tuple[list[str], int]]:
    """The real nights on which each check of the sensors speaks, and how many were tried."""
    _train(workspace, "breathing", "breathing", "subjects")
    spoke = {code: list[str]() for code in (*_OF_BREATHING, "spo2_averaged")}
    breathing, oximetry = (
        _nights(workspace, _POLYGRAPHY, *_COHORTS_BY_METHOD[name])
        for name in ("breathing", "oximetry")
    )
    for night in breathing:
        for each in score(night.signal_files, model=workspace.model("breathing")).notices:
            if each.code in _OF_BREATHING:
                spoke[each.code].append(night.recording)
    for night in oximetry:
        if prepare(night.signal_files, model="oximetry").oxygen.is_averaged:
            spoke["spo2_averaged"].append(night.recording)
    return {
        code: (names, len(breathing if code in _OF_BREATHING else oximetry))
        for code, names in spoke.items()
    }


def _nights(workspace: Workspace, *cohorts: str) -> list[Night]:
    paths = filter(None, (local_cohort_file(workspace, name) for name in cohorts))
    return [night for path in paths for night in read_cohort(path).nights]


def _falls_stand_for(nights: Path) -> str:
    """With what a model that never saw it read at the one clinic that counts shallow falls."""
    with nights.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["cohort"] == "shenzhen"]
    pairs = sorted((float(row["reference_ahi"]), float(row["ahi"])) for row in rows)
    found = ", ".join(f"{theirs:.1f} against {ours:.1f}" for theirs, ours in pairs)
    return (
        "This AHI counts clear desaturations, as older sleep labs score. A lab that also counts "
        f"shallow 3% ones may find more. For {len(pairs)} subjects, one such clinic found more "
        f"than this method: {found}."
    )


if __name__ == "__main__":
    ship(Path(sys.argv[1]), sys.argv[2:] or _COHORTS_BY_METHOD)
