"""What holds, and what is made anew, when a workspace meets another system or library."""

import json
import sys
from pathlib import Path, PureWindowsPath

import pytest

from apneaflow.pipeline.listing import Listed, Listing, local_cohort_file, located
from apneaflow.pipeline.versions import code_digest as libraries
from apneaflow.pipeline.versions.code_digest import code_digest
from apneaflow.shared.cohort import Night
from apneaflow.shared.workspace import Workspace
from support import UP_TO_EVALUATE, run_stages


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_paths_are_stored_with_slashes():
    path = PureWindowsPath("site", "a.edf")
    night = Night("c", "a", "a", signals=path, more_signals=(path,))
    listing = Listing.model_construct(
        nights=(Listed("c", night, {}),), acquired={"c": path.parent / "in"}, warnings=()
    )
    stored = json.loads(listing.model_dump_json())
    assert stored["acquired"] == {"c": "site/in"}
    night = stored["nights"][0]["night"]
    assert [night["signals"], *night["more_signals"], night["beats"]] == [*["site/a.edf"] * 2, None]


@pytest.mark.parametrize("on_disk", ["site/a.csv", "site\\a.csv"])
def test_a_path_with_a_backslash_opens(tmp_path, on_disk):
    file = touch(tmp_path / on_disk)
    assert located(Night("c", "a", "a", beats=Path("site\\a.csv")), tmp_path).beats == file
    assert local_cohort_file(Workspace(tmp_path), "site\\a.csv") == file


def test_dvcs_copy_of_a_workspace_finds_a_cohort_outside_it_and_prefers_its_own(tmp_path):
    copy = tmp_path / "work/.dvc/tmp/exps/standalone/tmp1"
    outside, own = touch(tmp_path / "nights/cohort.csv"), touch(copy / "own/cohort.csv")
    touch(tmp_path / "work/own/cohort.csv")
    assert local_cohort_file(Workspace(copy), "../nights/cohort.csv").resolve() == outside
    assert local_cohort_file(Workspace(copy), "own/cohort.csv") == own


def test_pythons_minor_version_counts_and_its_patch_does_not(monkeypatch):
    digests = []
    for version in ((3, 11, 1), (3, 11, 2), (3, 12, 2)):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "version_info", version)
            digests.append(code_digest("apneaflow.shared.arrays"))
    assert digests[0] == digests[1] != digests[2]


def test_cached_fits_are_not_reused_after_their_library_is_upgraded(tmp_path, monkeypatch):
    def fits_after_a_run():
        small = {"simulation": {"people": 6, "hours": 1}}
        steps = UP_TO_EVALUATE[:-1]
        run_stages(tmp_path, "oximetry", steps=steps, shared=small, protocol={"folds": 2})
        return len(list((tmp_path / "data/cache/fits").iterdir()))

    first, installed = fits_after_a_run(), libraries.version_of
    assert fits_after_a_run() == first > 0
    monkeypatch.setattr(
        libraries, "version_of", lambda name: "99" if name == "lightgbm" else installed(name)
    )
    assert fits_after_a_run() == 2 * first


def test_a_networks_fit_is_versioned_by_torch(monkeypatch):
    before = code_digest("apneaflow.learners.networks.cnn")
    installed = libraries.version_of
    monkeypatch.setattr(
        libraries, "version_of", lambda name: "99" if name == "torch" else installed(name)
    )
    assert code_digest("apneaflow.learners.networks.cnn") != before
