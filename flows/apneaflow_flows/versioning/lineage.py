"""Recordings that DVC tracks become dependencies in dvc.yaml.

DVC cannot fill `deps` from a list in params.yaml, so they are written out.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from apneaflow.formats.cohort_file import FILE_COLUMNS, read_cohort
from apneaflow.pipeline.listing import local_cohort_file
from apneaflow.pipeline.params import Experiment
from apneaflow.pipeline.params_file import dump_yaml, load_yaml
from apneaflow.shared.errors import InputError
from apneaflow.shared.workspace import Workspace


def graph_with_recordings(workspace: Workspace, experiments: Sequence[Experiment]) -> str | None:
    """The new text of dvc.yaml, or None where it needs no change."""
    root = workspace.root
    try:
        graph = load_yaml((root / "dvc.yaml").read_bytes(), "dvc.yaml")
        stage = graph["stages"]["fingerprint"]["do"]
        before = list(stage.get("deps") or ())
    except (OSError, LookupError, TypeError, AttributeError):
        return None  # DVC will say what is wrong with it
    kept = [
        name
        for name in before
        if "${" in name or "://" in name or (root / name).exists() or _is_tracked(root / name)
    ]
    tracked = sorted({name for each in experiments for name in _tracked(workspace, each)})
    after = kept + [name for name in tracked if name not in kept]
    if after == before:
        return None
    stage.insert(1, "deps", after)
    if not after:
        del stage["deps"]
    return dump_yaml(graph)


def _tracked(workspace: Workspace, experiment: Experiment) -> Iterator[str]:
    root = workspace.root
    files = {Path(os.path.normpath(file)) for file in _files(workspace, experiment)}
    for path in files | {folder for file in files for folder in file.parents}:
        if root in path.parents and _is_tracked(path):
            yield path.relative_to(root).as_posix()


def _files(workspace: Workspace, experiment: Experiment) -> Iterator[Path]:
    for cohort in experiment.own.cohorts:
        with suppress(InputError):  # the fingerprint names a cohort's faults
            if path := local_cohort_file(workspace, cohort):
                yield path
                if path.is_relative_to(workspace.root):
                    for night in read_cohort(path, options=experiment.own.read).nights:
                        yield from (file for each in FILE_COLUMNS for file in night.files_of(each))


def _is_tracked(path: Path) -> bool:
    return path.with_name(f"{path.name}.dvc").is_file()
