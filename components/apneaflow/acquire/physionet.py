"""The files of one PhysioNet database: from the store, the mirror or PhysioNet, all checked."""

import re
import shutil
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from apneaflow.acquire.download import exclusive, verify
from apneaflow.acquire.servers import Servers
from apneaflow.acquire.sources import (
    AbsentError,
    ChecksumError,
    NoAnswerError,
    PassingError,
    SourceError,
    Sources,
    host_of,
)
from apneaflow.shared.digest import file_digest
from apneaflow.shared.errors import InputError, UnreachableError
from apneaflow.shared.files import replacing
from apneaflow.shared.workers import Progress, silent

LISTING = "SHA256SUMS.txt"
_LISTING_LINE = re.compile(r"^([0-9a-f]{64}) [ *]?(\S+)\s*$", re.MULTILINE)
_AT_A_TIME = 4

_Problems = list[tuple[str, SourceError]]  # each with its source's name


@dataclass(frozen=True)
class Obstacle:
    """Why a cohort cannot be had."""

    cause: str  # whole sentences: what each source said, and what to do
    # No network, or a proxy that bars the way. Otherwise a server is there and something is wrong.
    out_of_reach: bool
    passing: bool = False  # a later attempt may succeed

    def error(self) -> InputError:
        return (UnreachableError if self.passing else InputError)(self.cause)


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
        self._obstacle: Obstacle | None = None
        self._servers = Servers([*mirrored, *sources.physionet], sources.patience)

    def close(self) -> None:
        self._servers.close()

    @cached_property
    def checksums(self) -> Mapping[str, str]:
        listed = _read_listing(self.store / LISTING)
        if not listed:
            with exclusive(self.store):
                self._obtain(LISTING, None, self._progress)
                listed = _read_listing(self.store / LISTING)
        return {**listed, **self._pinned}

    def fetch_all(self, names: Sequence[str]) -> Generator[Path]:
        """The files' paths in the store, in order. A few are fetched at a time."""
        checksums = [self._checksum_of(name) for name in names]
        received: dict[str, tuple[int, int | None]] = {}

        def note(name: str, done: int, total: int | None) -> None:
            received[name] = done, total

        with ThreadPoolExecutor(_AT_A_TIME) as pool:
            try:
                jobs = [
                    pool.submit(self._fetch, *file, note)
                    for file in zip(names, checksums, strict=True)
                ]
                for name, job in zip(names, jobs, strict=True):
                    # Progress hears of one file after the other, and in the caller's thread.
                    ended = False
                    while not ended:
                        ended = bool(wait([job], timeout=0.1).done)
                        if name in received:
                            self._progress(name, *received.pop(name))
                    yield job.result()
            except BaseException:
                pool.shutdown(wait=False, cancel_futures=True)
                self._servers.stop()
                raise

    def obstacle_to(self, names: Callable[[], Sequence[str]]) -> Obstacle | None:
        """`names` may use the checksums. Servers are asked about the first file not at hand."""
        try:
            wanted = names()
        except InputError as error:
            return self._obstacle or Obstacle(str(error), out_of_reach=False)
        folders = [folder for folder in (self.store, self._mirror) if folder]
        absent = (name for name in wanted if not any((f / name).is_file() for f in folders))
        if (first := next(absent, None)) is None:
            return None
        relative = f"{self._version}/{first}"
        problems: _Problems = [("the mirror", AbsentError())] if self._mirror else []
        for address in self._servers.addresses:
            try:
                self._servers.require(address, relative)
            except SourceError as problem:
                problems.append((host_of(address), problem))
            else:
                return None
        return _obstacle_of(relative, problems)

    def _checksum_of(self, name: str) -> str:
        if name not in self.checksums:
            self._forget_listing()
            raise InputError(f"{self._version}/{LISTING} has no checksum for {name}.")
        return self.checksums[name]

    def _fetch(self, name: str, sha256: str, progress: Progress) -> Path:
        path = self.store / name
        with exclusive(self.store / ".locks", name):
            if not path.is_file() or file_digest(path) != sha256:
                self._obtain(name, sha256, progress)
        return path

    def _obtain(self, name: str, sha256: str | None, progress: Progress) -> None:
        problems: _Problems = []
        for source, get in self._ways_to(name, sha256, progress):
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
        obstacle = self._obstacle = _obstacle_of(f"{self._version}/{name}", problems)
        raise obstacle.error()

    def _ways_to(
        self, name: str, sha256: str | None, progress: Progress
    ) -> Iterator[tuple[str, Callable[[], None]]]:
        target, relative = self.store / name, f"{self._version}/{name}"
        if self._mirror:
            yield "the mirror", partial(_copy, self._mirror / name, target, sha256)
        for address in self._servers.addresses:
            get = partial(self._servers.download, address, relative, target, sha256, progress)
            yield host_of(address), get

    def _forget_listing(self) -> None:
        """Nothing vouches for the list itself, so after a mismatch the next run gets it anew."""
        (self.store / LISTING).unlink(missing_ok=True)


def _obstacle_of(relative: str, problems: _Problems) -> Obstacle:
    causes = "; ".join(f"{source} {problem}" for source, problem in problems)
    faults = [problem for _, problem in problems if not isinstance(problem, AbsentError)]
    out_of_reach = bool(faults) and all(fault.out_of_reach for fault in faults)
    busy = any(isinstance(fault, PassingError) and not fault.out_of_reach for fault in faults)
    if busy:
        advice = "Try again later, or set APNEAFLOW_MIRROR."
    elif out_of_reach:
        advice = "Check the network, or put a copy in APNEAFLOW_MIRROR."
    else:
        advice = "Try again, or put a good copy in APNEAFLOW_MIRROR."
    return Obstacle(
        f"Cannot get {relative}: {causes or 'no source is set'}. {advice}",
        out_of_reach,
        passing=busy or all(isinstance(problem, NoAnswerError) for _, problem in problems),
    )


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
