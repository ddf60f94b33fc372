import json

import pytest

from apneaflow.release.store import Releases, released_folder
from apneaflow.release.verdict import Verdict
from apneaflow.scoring.saved_model import SHIPPED
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.workspace import Workspace

VERDICT = Verdict(experiment="e", name="line", metric="auc", floor=0, margin=0, confidence=0.95)


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)


@pytest.fixture
def releases(workspace):
    releases = Releases(workspace.releases / "line")
    for _ in range(2):
        release_next(releases)
    return releases


def release_next(releases):
    releases.switch(releases.add(SHIPPED / "oximetry", VERDICT, "A card."))


def test_a_rollback_goes_to_what_was_current_before_and_numbers_are_not_reused(releases):
    releases.roll_back(releases.earlier())
    release_next(releases)
    assert (releases.current, releases.earlier(), releases.versions) == (3, 1, [1, 2, 3])
    releases.roll_back(1)
    with pytest.raises(RefusedError, match="no earlier release"):
        releases.earlier()
    releases.roll_back(2)
    assert (releases.current, releases.earlier(), releases.state.withdrawn) == (2, 1, (3,))


def test_a_version_is_not_current_until_the_switch(workspace, releases):
    releases.add(SHIPPED / "oximetry", VERDICT, "")
    assert released_folder(workspace, "line").name == "v2"
    assert released_folder(workspace, "line@1").name == "v1"
    assert released_folder(workspace, "other") is None
    with pytest.raises(InputError, match=r"no version 3\. It has: 1, 2"):
        released_folder(workspace, "line@3")


def test_a_release_that_was_changed_or_is_absent_is_not_opened(workspace, releases):
    manifest = releases.folder(2) / "manifest.json"
    text = manifest.read_text()
    manifest.unlink()
    with pytest.raises(InputError, match="dvc pull"):
        released_folder(workspace, "line")
    manifest.write_text(text.replace('"quick": false', '"quick": true'))
    with pytest.raises(InputError, match="changed after its release"):
        released_folder(workspace, "line")


def test_a_newer_format_is_refused(workspace, releases):
    (releases.root / "current.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade apneaflow"):
        released_folder(workspace, "line")
