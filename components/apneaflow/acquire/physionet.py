"""The files of one PhysioNet database: from the store, the mirror or PhysioNet, all checked."""

import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path

from apneaflow.acquire.download import AbsentError, ChecksumError, SourceError, exclusive, verify
from apneaflow.acquire.servers import NoAnswerError, Servers, host_of
from apneaflow.acquire.sources import Sources
from apneaflow.shared.digest import file_digest
from apneaflow.shared.errors import InputError, UnreachableError
from apneaflow.shared.files import replacing
from apneaflow.shared.progress import Progress, silent

LISTING = "SHA256SUMS.txt"
_LISTING_LINE = re.compile(r"^([0-9a-f]{64}) [ *]?(\S+)\s*$", re.MULTILINE)


class Archive:
    """`pinned` gives the checksums that the database's own list leaves out."""

    def __init__(
        self, slug: str, pinned: Mapping[str, str], sources: Sources, progress: Progress = silent
    ) -> None:
        self._version = f"{slug}/1.0.0"
        self._pinned, self._progress = pinned, progress
        self.store = sources.store / "physionet" / self._version
        mirror = sources.mirror_folder
        self._mirror = mirror / "physionet" / self._version if mirror else None
        mirrored = [f"{sources.mirror_url}/physionet"] if sources.mirror_url else []
        self._servers = Servers([*mirrored, *sources.physionet], sources.patience)

    def close(self) -> None:
        self._servers.close()

    @cached_property
    def checksums(self) -> Mapping[str, str]:
        listed = _read_listing(self.store / LISTING)
        if not listed:
            with exclusive(self.store):
                self._obtain(LISTING, None)
                listed = _read_listing(self.store / LISTING)
        return {**listed, **self._pinned}

    def fetch(self, name: str) -> Path:
        """The file's path in the store."""
        path, sha256 = self.store / name, self.checksums.get(name)
        if sha256 is None:
            self._forget_listing()
            raise InputError(f"{self._version}/{LISTING} has no checksum for {name}.")
        with exclusive(self.store):
            if not path.is_file() or file_digest(path) != sha256:
                self._obtain(name, sha256)
        return path

    def can_give(self, names: Sequence[str]) -> bool:
        """Servers are asked only about the first file that is not at hand."""
        folders = [folder for folder in (self.store, self._mirror) if folder]
        absent = (name for name in names if not any((f / name).is_file() for f in folders))
        first = next(absent, None)
        return first is None or self._servers.any_has(f"{self._version}/{first}")

    def _obtain(self, name: str, sha256: str | None) -> None:
        problems: list[tuple[str, SourceError]] = []
        for source, get in self._ways_to(name, sha256):
            try:
                get()
                if name == LISTING and not _read_listing(self.store / name):
                    raise SourceError("has something else than a list of checksums")
            except SourceError as problem:
                problems.append((source, problem))
            else:
                return
        if any(isinstance(problem, ChecksumError) for _, problem in problems):
            self._forget_listing()
        causes = "; ".join(f"{source} {problem}" for source, problem in problems)
        message = f"Cannot get {self._version}/{name}: {causes or 'no source is set'}."
        if all(isinstance(problem, NoAnswerError) for _, problem in problems):
            raise UnreachableError(f"{message} Check the network, or set APNEAFLOW_MIRROR.")
        raise InputError(f"{message} Try again, or put a good copy in APNEAFLOW_MIRROR.")

    def _ways_to(self, name: str, sha256: str | None) -> Iterator[tuple[str, Callable[[], None]]]:
        target, relative = self.store / name, f"{self._version}/{name}"
        if self._mirror:
            yield "the mirror", partial(_copy, self._mirror / name, target, sha256)
        for address in self._servers.addresses:
            get = partial(self._servers.download, address, relative, target, sha256, self._progress)
            yield host_of(address), get

    def _forget_listing(self) -> None:
        """Nothing vouches for the list itself, so after a mismatch the next run gets it anew."""
        (self.store / LISTING).unlink(missing_ok=True)


def _read_listing(path: Path) -> dict[str, str]:
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""
    return {name: sha256 for sha256, name in _LISTING_LINE.findall(text)}


def _copy(source: Path, target: Path, sha256: str | None) -> None:
    """A copy, not a link: DVC changes the permissions of what it tracks."""
    if not source.is_file():
        raise AbsentError
    with replacing(target) as draft:
        try:
            shutil.copyfile(source, draft)
        except OSError as error:
            raise SourceError(f"could not be copied from ({error.strerror})") from error
        verify(draft, sha256)
