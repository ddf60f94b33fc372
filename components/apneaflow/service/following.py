"""The model in service, which follows the current release of its name."""

import logging
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from apneaflow.release.store import model_digest, release_name
from apneaflow.saved.model_folder import MANIFEST_FILE, read_manifest
from apneaflow.scoring.saved_model import SavedModel, model_folder, releases_named
from apneaflow.service.store.nights import new_id
from apneaflow.service.store.opening import Store
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError

_RETRY_S = 1.0  # before a damaged model is tried again

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InService:
    """Without a name, the shipped model that suits each night."""

    name: str | None = None
    key: str | None = None
    folder: Path | None = None  # the store's copy, which nothing that happens to a release harms


class Follower:
    def __init__(self, reference: str | None, store: Store) -> None:
        """Raises `InputError` unless the model, or a release before it, can be opened."""
        self.reference = reference
        self.problem: str | None = None
        self._store, self._lock, self._retry_at = store, threading.Lock(), 0.0
        self._model, self._is_release = InService(), False
        if reference is None:
            return
        try:
            self._take(model_folder(reference))
        except (InputError, OSError):
            if not self._take_earlier(reference):
                raise
            self.current()

    def current(self) -> InService:
        """Looks for a new release first."""
        if self.reference is None:
            return self._model
        with self._lock:
            if time.monotonic() >= self._retry_at:
                try:
                    self._take(model_folder(self.reference))
                    self.problem = None
                except Exception as error:  # whatever is wrong with it, the service goes on
                    self._note(self.reference, error)
            return self._model

    def _take(self, folder: Path) -> None:
        release = release_name(folder)
        if self._is_release and release is None:  # its name has fallen to a model with no gate
            raise InputError("The list of its releases is missing.")
        if (key := key_of(folder)) != self._model.key:
            name = _opened(folder).name
            self._copy(folder, key)
            self._model = InService(name, key, self._store.model_folder(key))
            self._is_release = release is not None
            log.info("%s is in service.", name)

    def _copy(self, folder: Path, key: str) -> None:
        kept = self._store.model_folder(key)
        with suppress(InputError):
            _opened(kept)
            return
        draft = kept.with_name(f".{new_id()}.partial")
        try:
            shutil.copytree(folder, draft, copy_function=shutil.copyfile)
            draft.chmod(0o755)
            _opened(draft)
            if key_of(draft) != key:
                raise InputError("It changed while it was being copied.")
            try:
                _opened(kept)  # another replica was quicker
            except InputError:
                shutil.rmtree(kept, ignore_errors=True)
                with suppress(OSError):
                    draft.rename(kept)
                _opened(kept)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _take_earlier(self, reference: str) -> bool:
        with suppress(InputError):
            if (releases := releases_named(reference)) is None:
                return False
            for version in reversed(releases.state.history[:-1]):
                with suppress(InputError, OSError):
                    self._take(releases.folder(releases.record(version).version))
                    return True
        return False

    def _note(self, reference: str, error: Exception) -> None:
        """The health check is open to all, so the cause, with its paths, goes to the log."""
        wanted = "The current model"
        with suppress(InputError, OSError):
            if (releases := releases_named(reference)) and releases.current:
                wanted = f"{releases.name}@{releases.current}"
        problem = f"{wanted} is damaged or missing; {self._model.name} stays in service."
        if problem != self.problem:
            log.warning("%s %s", problem, error)
        self.problem, self._retry_at = problem, time.monotonic() + _RETRY_S


def key_of(folder: Path) -> str:
    """Of the store's copy of a model."""
    if not (folder / MANIFEST_FILE).is_file():
        read_manifest(folder)  # which says what the folder lacks
    return value_digest([release_name(folder), model_digest(folder)])


def _opened(folder: Path) -> SavedModel:
    model = SavedModel(folder)
    model.load_graphs()
    return model
