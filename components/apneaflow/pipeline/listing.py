"""The nights of an experiment: where they are, and what the stages have stored of each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, SerializerFunctionWrapHandler, WrapSerializer

from apneaflow.acquire.builtin import BUILT_IN
from apneaflow.acquire.sources import Sources
from apneaflow.formats.cohort_file import FILE_COLUMNS, list_nights
from apneaflow.pipeline.context import Context
from apneaflow.shared.arrays import Ints
from apneaflow.shared.cohort import Night
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.files import read_json
from apneaflow.shared.stored import Stored
from apneaflow.shared.windows import Windows
from apneaflow.shared.workspace import Workspace


def sources_of(workspace: Workspace) -> Sources:
    return Sources(store=workspace.cache / "downloads")


def local_cohort_file(workspace: Workspace, cohort: str) -> Path | None:
    """In the workspace or a mirror folder. None for a cohort that has to be acquired."""
    if cohort in BUILT_IN:
        return None
    path = Path(cohort).expanduser()
    for root in (workspace.root, *_copied_from(workspace.root)):
        if found := _cohort_file_at(under(root, path)):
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


def under(folder: Path, stored: Path) -> Path:
    """A path may have been stored on Windows. Elsewhere, a backslash can be part of a name."""
    as_stored, slashed = folder / stored, folder / str(stored).replace("\\", "/")
    if as_stored == slashed or as_stored.exists() or not slashed.parent.is_dir():
        return as_stored
    return slashed


def _copied_from(root: Path) -> list[Path]:
    """`dvc exp run --temp` and `--queue` work in a copy, which lacks what nothing tracks."""
    return [each.parents[2] for each in root.parents if each.parts[-3:] == (".dvc", "tmp", "exps")]


def _cohort_file_at(path: Path) -> Path | None:
    return next((each for each in (path, path / "cohort.csv") if each.is_file()), None)


LISTING_FILE = "listing.json"


def _write_night(night: Night, write: SerializerFunctionWrapHandler) -> Any:
    paths = {column: path.as_posix() for column in FILE_COLUMNS if (path := getattr(night, column))}
    more = [path.as_posix() for path in night.more_signals]
    absent: dict[str, Any] = dict.fromkeys(FILE_COLUMNS)
    return write(replace(night, more_signals=(), **absent)) | paths | {"more_signals": more}


# Stored with / on every system.
_StoredPath = Annotated[Path, PlainSerializer(lambda path: path.as_posix(), str, "json")]
_StoredNight = Annotated[Night, WrapSerializer(_write_night, when_used="json")]


@dataclass(frozen=True)
class Listed:
    source: str  # the cohort, as params.yaml names it
    night: _StoredNight  # its paths start at its cohort.csv, so that they hold in any clone
    digests: dict[str, str]  # by column

    def identity(self, *columns: str) -> list[object]:
        """All that reading these columns depends on. Messages name the night and its files."""
        paths = [getattr(self.night, column) for column in columns]
        more = self.night.more_signals if "signals" in columns else ()
        return [
            self.night.recording,
            str(self.night.start_time),
            [path and path.name for path in paths] + [path.name for path in more],
            [self.digests.get(column) for column in columns],
        ]


class Listing(Stored):
    nights: tuple[Listed, ...]
    acquired: dict[str, _StoredPath]  # the folder of each cohort that is kept beside this file
    file_names: dict[str, str] = Field(default={})  # of each cohort's cohort.csv
    warnings: tuple[str, ...]

    def folders(self, context: Context) -> dict[str, Path]:
        """Where each cohort's paths start, in this workspace."""
        folders = {}
        for source in dict.fromkeys(listed.source for listed in self.nights):
            local = (
                None if source in self.acquired else local_cohort_file(context.workspace, source)
            )
            folders[source] = (
                local.parent if local else under(context.work / "cohort", self.acquired[source])
            )
        return folders


def read_listing(context: Context) -> Listing:
    return Listing.model_validate_json((context.work / "cohort" / LISTING_FILE).read_bytes())


def relative_to(night: Night, folder: Path) -> Night:
    return _moved(night, lambda p: p.relative_to(folder) if p.is_relative_to(folder) else p)


def located(night: Night, folder: Path) -> Night:
    return _moved(night, lambda path: under(folder, path))


def _moved(night: Night, move: Callable[[Path], Path]) -> Night:
    paths = {column: getattr(night, column) for column in FILE_COLUMNS}
    moved: dict[str, Any] = {column: path and move(path) for column, path in paths.items()}
    return replace(night, more_signals=tuple(map(move, night.more_signals)), **moved)


# By name, then by (cohort, recording).
Columns = dict[str, dict[tuple[str, str], str]]


def further_columns(context: Context) -> Columns:
    """Of the listed nights. A missing cell is absent."""
    listing, found = read_listing(context), Columns()
    for source, folder in listing.folders(context).items():
        path = folder / listing.file_names.get(source, "cohort.csv")
        cohort = list_nights(path, options=context.experiment.own.read, check_files=False)[0]
        nights = [each.night for each in listing.nights if each.source == source]
        for name, cells in cohort.columns.items():
            found.setdefault(name, {}).update(
                {
                    (n.cohort, n.recording): cells[n.recording]
                    for n in nights
                    if n.recording in cells
                }
            )
    return found


INDEX_FILE = "index.json"
_JUDGING = ("validate", "templates", "suites", "columns")


@dataclass(frozen=True)
class AcceptedNight:
    listed: Listed
    key: str  # the folder of its inspection
    figures: dict[str, float]
    group: str  # nights of one group are never split across folds by subject


class Accepted(Stored):
    nights: tuple[AcceptedNight, ...]
    set_aside: int


def inspection_keys(context: Context, nights: Iterable[Listed]) -> list[str]:
    """Of their files and validation's fingerprint, less what only judges nights once read."""
    parts = read_json(context.work / "fingerprints" / "validate.json")
    version = value_digest({key: parts[key] for key in parts if key not in _JUDGING})
    return [value_digest([version, *listed.identity(*FILE_COLUMNS)]) for listed in nights]


def read_accepted(context: Context) -> Accepted:
    return Accepted.model_validate_json((context.work / "nights" / INDEX_FILE).read_bytes())


def save_windows(nights: list[Windows], stages: list[Ints], folder: Path) -> None:
    folder.mkdir()
    np.save(folder / "stages.npy", np.concatenate(stages).astype(np.int8))
    np.save(folder / "counts.npy", [len(windows) for windows in nights])
    np.save(folder / "duration_s.npy", [windows.duration_s for windows in nights])
    for name in ("start_s", "labels", "masked", "declined"):
        np.save(folder / f"{name}.npy", np.concatenate([getattr(each, name) for each in nights]))


def read_windows(context: Context) -> list[Windows]:
    """In the order of the accepted nights."""
    folder = context.work / "windows"
    start_s, labels, masked, declined = (
        _by_night(folder, name) for name in ("start_s", "labels", "masked", "declined")
    )
    duration_s = np.load(folder / "duration_s.npy").tolist()
    return list(map(Windows, start_s, duration_s, labels, masked, declined))


def read_stages(context: Context) -> list[Ints]:
    """Each window's sleep stage. They are kept out of `Windows`, which methods are handed."""
    return _by_night(context.work / "windows", "stages")


def _by_night(folder: Path, name: str) -> list[NDArray[Any]]:
    return np.split(np.load(folder / f"{name}.npy"), np.cumsum(np.load(folder / "counts.npy"))[:-1])


def feature_folders(context: Context) -> list[Path]:
    """In the order of the accepted nights."""
    folder = context.work / "features"
    return [folder / key for key in read_json(folder / INDEX_FILE)]
