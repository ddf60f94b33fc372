"""The releases of one name: a folder a version, never changed, and a file that names the current.

Switching is the replacement of that one file, so a reader always finds a whole release.
"""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from apneaflow.release.verdict import Verdict
from apneaflow.saved.model_folder import MANIFEST_FILE, read_manifest
from apneaflow.shared.digest import file_digest, value_digest
from apneaflow.shared.errors import InputError, RefusedError, suggest
from apneaflow.shared.files import read_json, replacing, write_json, write_text
from apneaflow.shared.stored import Stored, refuse_newer_format
from apneaflow.shared.workspace import Workspace

FORMAT_VERSION = 1
RECORD_FILE, STATE_FILE, CARD_FILE = "release.json", "current.json", "card.md"


class _Versioned(Stored):
    format_version: int = FORMAT_VERSION


class Record(_Versioned):
    name: str
    version: int
    created: str
    model_digest: str  # of the manifest, which holds each graph's checksum
    data_digest: str
    code_digest: str
    git_commit: str | None = None  # that was checked out; None outside git
    verdict: Verdict


class State(_Versioned):
    history: tuple[int, ...] = ()  # the last is current; a rollback goes to the one before
    withdrawn: tuple[int, ...] = ()  # rolled back from


Versioned = TypeVar("Versioned", bound=_Versioned)


def model_digest(folder: Path) -> str:
    return file_digest(folder / MANIFEST_FILE)


@dataclass(frozen=True)
class Releases:
    root: Path

    @property
    def name(self) -> str:
        return self.root.name

    @property
    def state(self) -> State:
        path = self.root / STATE_FILE
        return _read(State, path) if path.exists() else State()

    @property
    def current(self) -> int | None:
        return next(reversed(self.state.history), None)

    @property
    def versions(self) -> list[int]:
        """Those that are or were current."""
        state = self.state
        return sorted({*state.history, *state.withdrawn})

    def folder(self, version: int) -> Path:
        return self.root / f"v{version}"

    def record(self, version: int) -> Record:
        """Raises unless the version is here as it was released."""
        folder = self.folder(version)
        if not (folder / RECORD_FILE).is_file() or not (folder / MANIFEST_FILE).is_file():
            raise InputError(f"The release {self.name}@{version} is not here. Try `dvc pull`.")
        record = _read(Record, folder / RECORD_FILE)
        if model_digest(folder) != record.model_digest:
            raise InputError(f"{folder} was changed after its release. `dvc checkout` restores it.")
        return record

    def require(self, version: int) -> Record:
        if version not in self.versions:
            known = ", ".join(map(str, self.versions))
            raise InputError(f"{self.name} has no version {version}. It has: {known}.")
        return self.record(version)

    def chosen(self, version: str | None) -> Path:
        """The folder of what follows the @ in NAME@VERSION, or else of the current release."""
        number = str(self.current) if version is None else version.removeprefix("v")
        if not number.isdecimal():
            raise InputError(
                f"'{self.name}@{version}' names no version: write {self.name}@{self.current}."
            )
        return self.folder(self.require(int(number)).version)

    def version_of(self, model: Path) -> int | None:
        """The version that holds this very model, also if a stopped run never switched to it."""
        digest = model_digest(model)
        for path in self.root.glob(f"v*/{RECORD_FILE}"):
            if (record := _read(Record, path)).model_digest == digest:
                return record.version
        return None

    def add(self, model: Path, verdict: Verdict, card: str, git_commit: str | None = None) -> int:
        """Store a model as the next version. It is not current until `switch`."""
        taken = [re.fullmatch(r"v(\d+)(\.dvc)?", path.name) for path in self.root.glob("v*")]
        version = max([0, *self.versions, *(int(match[1]) for match in taken if match)]) + 1
        manifest = read_manifest(model)
        record = Record(
            name=self.name,
            version=version,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            model_digest=model_digest(model),
            data_digest=value_digest(manifest.data.digests),
            code_digest=manifest.code_digest,
            git_commit=git_commit,
            verdict=verdict,
        )
        with replacing(self.folder(version)) as draft:
            shutil.copytree(model, draft)
            write_text(draft / CARD_FILE, card)
            write_json(draft / RECORD_FILE, record.model_dump(mode="json"))
            for path in draft.iterdir():
                path.chmod(0o444)
        return version

    def switch(self, version: int) -> None:
        state = self.state
        self._save(
            State(
                history=(*(each for each in state.history if each != version), version),
                withdrawn=tuple(each for each in state.withdrawn if each != version),
            )
        )

    def earlier(self) -> int:
        """The version that was current before this one."""
        history = self.state.history
        if len(history) < 2:
            raise RefusedError(f"{self.name} has no earlier release to go back to.")
        return history[-2]

    def roll_back(self, to: int) -> None:
        history = self.state.history
        kept = (*(history[: history.index(to)] if to in history else history), to)
        self._save(State(history=kept, withdrawn=tuple(sorted({*self.versions} - {*kept}))))

    def _save(self, state: State) -> None:
        write_json(self.root / STATE_FILE, state.model_dump(mode="json"))


def all_releases(workspace: Workspace) -> Iterator[Releases]:
    return (Releases(path.parent) for path in sorted(workspace.releases.glob(f"*/{STATE_FILE}")))


def find_releases(workspace: Workspace, name: str | None) -> Releases:
    """The name may be left out where the workspace has only one."""
    known = {releases.name: releases for releases in all_releases(workspace)}
    if not known:
        raise InputError("Nothing has been released here yet: apneaflow release EXPERIMENT")
    if name is None and len(known) > 1:
        raise InputError(f"Name one of the released models: {', '.join(known)}.")
    if name is not None and name not in known:
        raise InputError(f"Nothing has been released as '{name}'. {suggest(name, known)}")
    return known[name or next(iter(known))]


def released_folder(workspace: Workspace, reference: str) -> Path | None:
    """Of NAME, for its current release, or NAME@VERSION. None where nothing has that name."""
    name, at, version = reference.partition("@")
    releases = next((each for each in all_releases(workspace) if each.name == name), None)
    if releases is None or releases.current is None:
        return None
    return releases.chosen(version if at else None)


def release_name(folder: Path) -> str | None:
    """NAME@VERSION, if the model folder is a release."""
    if not (folder / RECORD_FILE).is_file():
        return None
    record = _read(Record, folder / RECORD_FILE)
    return f"{record.name}@{record.version}"


def _read(kind: type[Versioned], path: Path) -> Versioned:
    try:
        content = read_json(path)
        refuse_newer_format(path, content["format_version"], FORMAT_VERSION)
        return kind.model_validate(content)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Restore it from git or DVC.") from error
