"""Where the cohort.csv that an experiment names is to be found."""

from pathlib import Path

from apneaflow.acquire.builtin import BUILT_IN
from apneaflow.acquire.sources import Sources
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.workspace import Workspace


def sources_of(workspace: Workspace) -> Sources:
    return Sources(store=workspace.cache / "downloads")


def local_cohort_file(workspace: Workspace, cohort: str) -> Path | None:
    """In the workspace or a mirror folder. None for a cohort that has to be acquired."""
    if cohort in BUILT_IN:
        return None
    path = Path(cohort).expanduser()
    if found := _cohort_file_at(workspace.root / path):
        return found
    sources = sources_of(workspace)
    if sources.mirror_folder and (found := _cohort_file_at(sources.mirror_folder.resolve() / path)):
        return found
    if not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"Unknown cohort '{cohort}': it is neither built in nor a file. "
            f"{suggest(cohort, BUILT_IN)}"
        )
    if sources.mirror_url and not path.is_absolute():
        return None
    where = " in the workspace or the mirror" if sources.mirror and not path.is_absolute() else ""
    raise InputError(f"The cohort file {cohort} is missing{where}.")


def _cohort_file_at(path: Path) -> Path | None:
    return next((each for each in (path, path / "cohort.csv") if each.is_file()), None)
