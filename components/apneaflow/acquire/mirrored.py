"""A cohort.csv and its files, fetched from a mirror that is a URL."""

import hashlib
import os
from contextlib import closing
from pathlib import Path

from apneaflow.acquire.download import exclusive
from apneaflow.acquire.servers import Servers
from apneaflow.acquire.sources import AbsentError, PassingError, SourceError, Sources, host_of
from apneaflow.formats.cohort_file import FILE_COLUMNS, list_nights
from apneaflow.formats.companions import companion_files
from apneaflow.formats.options import ReadOptions
from apneaflow.shared.errors import InputError, UnreachableError
from apneaflow.shared.files import write_text
from apneaflow.shared.workers import Progress, silent


def fetch_cohort(
    relative_path: str,
    folder: Path,
    *,
    sources: Sources,
    options: ReadOptions | None = None,
    progress: Progress = silent,
) -> Path:
    """Copy the cohort under `folder`, in the mirror's layout, and return its cohort.csv.

    A file that the server reports as unchanged is not downloaded again.
    """
    if sources.mirror_url is None:
        raise InputError(f"{relative_path} cannot be downloaded: APNEAFLOW_MIRROR is not a URL.")
    with exclusive(folder), closing(_Copy(sources.mirror_url, folder, sources, progress)) as copy:
        cohort_file = copy.locate(copy.root / relative_path, named_by="The experiment")
        copy.fetch(cohort_file)
        cohort, problems = list_nights(cohort_file, options=options, check_files=False)
        if problems:
            raise InputError("\n  ".join([f"{relative_path} on the mirror:", *map(str, problems)]))
        cells = (p for night in cohort.nights for c in FILE_COLUMNS for p in night.files_of(c))
        listed = dict.fromkeys(copy.locate(path, named_by=relative_path) for path in cells)
        for done, path in enumerate(listed, start=1):
            copy.fetch_with_companions(path)
            progress(relative_path, done, len(listed))
    return cohort_file


class _Copy:
    """The local copy of a part of the mirror."""

    def __init__(self, address: str, root: Path, sources: Sources, progress: Progress) -> None:
        self.root = root.resolve()
        self._address, self._progress = address, progress
        self._servers = Servers([address], sources.patience)
        self._seen: set[Path] = set()

    def close(self) -> None:
        self._servers.close()

    def locate(self, path: Path, *, named_by: str) -> Path:
        plain = Path(os.path.normpath(path))
        if self.root not in plain.parents:
            raise InputError(
                f"{named_by} names {plain.name} at a path outside the mirror. "
                "Use a relative path that stays inside it."
            )
        return plain

    def fetch_with_companions(self, path: Path) -> None:
        # A WFDB record may be named by its samples or without an ending; only its header tells.
        header = path.with_suffix(".hea")
        if path.suffix.lower() in ("", ".dat"):
            self.fetch(header, required=False)
        if path.suffix or header.is_file():
            self.fetch(path, required=bool(path.suffix))
        else:
            self._fetch_unless_folder(path)
        # A header names further files, so ask again until nothing is new.
        while (
            new := {self.locate(p, named_by=path.name) for p in companion_files(path)} - self._seen
        ):
            for companion in sorted(new):
                self.fetch(companion, required=False)  # its reader knows whether it is needed

    def _fetch_unless_folder(self, path: Path) -> None:
        advice = "A folder cannot be downloaded: list the night's files in signals, with | between."
        try:
            self.fetch(path)
        except UnreachableError:
            raise
        except InputError as error:
            raise InputError(f"{error} {advice}") from error
        with path.open("rb") as file:
            is_index_page = file.read(20).lower().startswith((b"<!doctype html", b"<html"))
        if is_index_page:
            path.unlink()
            raise InputError(f"The mirror gives a web page for {path.name}. {advice}")

    def fetch(self, path: Path, *, required: bool = True) -> None:
        if path in self._seen and path.is_file():
            return
        self._seen.add(path)
        relative = path.relative_to(self.root).as_posix()
        try:
            self._refresh(path, relative)
        except SourceError as problem:
            if isinstance(problem, AbsentError) and not required:
                path.unlink(missing_ok=True)
                return
            error = UnreachableError if isinstance(problem, PassingError) else InputError
            raise error(
                f"Cannot get {relative}: the mirror {host_of(self._address)} {problem}. "
                "Check the path and APNEAFLOW_MIRROR."
            ) from problem

    def _refresh(self, path: Path, relative: str) -> None:
        version = self._servers.version(self._address, relative)
        key = hashlib.sha256(f"{self._address}/{relative}".encode()).hexdigest()
        note = self.root / ".versions" / key
        if (
            version
            and path.is_file()
            and note.is_file()
            and note.read_text() == _stamp(version, path)
        ):
            return
        self._servers.download(self._address, relative, path, None, self._progress)
        if version:
            write_text(note, _stamp(version, path))


def _stamp(version: str, path: Path) -> str:
    return f"{version!a} {path.stat().st_mtime_ns}"
