"""The cohort that a user names, with or without a workspace."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from apneaflow.acquire.builtin import BUILT_IN, acquire_built_in
from apneaflow.acquire.mirrored import fetch_cohort
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath
from apneaflow.pipeline.listing import local_cohort_file, sources_of
from apneaflow.pipeline.params import WorkspaceParams
from apneaflow.pipeline.params_file import shared_params
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.scoring.saved_model import Model, SavedModel, find_model
from apneaflow.scoring.scorer import shipped_needs
from apneaflow.shared.cohort import Cohort
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Needs
from apneaflow.shared.workspace import Workspace
from apneaflow.validate.user_suites import UserSuite, read_suites


@dataclass(frozen=True)
class Site:
    cohort: Cohort
    options: ReadOptions
    params: WorkspaceParams
    files: FileDigests
    suites: Sequence[UserSuite]


def saved_model(model: Model | FilePath) -> SavedModel:
    return find_model(model.folder if isinstance(model, Model) else model)


@contextmanager
def opened_cohort(
    source: str, workspace: Workspace, needs: Needs, params: WorkspaceParams, options: ReadOptions
) -> Iterator[Cohort]:
    """A cohort that has to be acquired lasts for the block; its downloads stay in the cache."""
    if path := local_cohort_file(workspace, source):
        yield read_cohort(path, options=options)
        return
    sources = sources_of(workspace)
    with tempfile.TemporaryDirectory() as scratch:
        if source in BUILT_IN:
            path = Path(scratch, source, "cohort.csv")
            acquire_built_in(
                source,
                path.parent,
                needs=needs,
                recordings=(),
                sources=sources,
                simulation=params.simulation,
            )
        else:
            path = fetch_cohort(source, Path(scratch).resolve(), sources=sources, options=options)
        yield read_cohort(path, options=options)


@contextmanager
def opened_site(
    source: Cohort | FilePath, model: SavedModel | None, options: ReadOptions | None
) -> Iterator[Site]:
    found, options = Workspace.find(Path.cwd()), options or ReadOptions()
    params, needs = shared_params(found), model.manifest.needs if model else None
    with ExitStack() as stack:
        workspace = found or Workspace(Path(stack.enter_context(tempfile.TemporaryDirectory())))

        def opened(name: str) -> Cohort:
            wanted = needs or shipped_needs()
            return stack.enter_context(opened_cohort(name, workspace, wanted, params, options))

        if isinstance(source, Cohort):
            cohort = source
        elif not (isinstance(source, str) and source in BUILT_IN):
            cohort = opened(os.fspath(Path(source).absolute() if Path(source).exists() else source))
        else:
            try:
                cohort = opened(source)
            except InputError as error:
                copy = f"cohorts/{source}/cohort.csv"
                try:
                    cohort = opened(copy)
                except InputError:
                    raise error from None
                why = f"The mirror's {copy} stands in for the database's own files. {error}"
                cohort = replace(cohort, warnings=(why, *cohort.warnings))
        yield Site(cohort, options, params, FileDigests(workspace.cache), read_suites(found))
