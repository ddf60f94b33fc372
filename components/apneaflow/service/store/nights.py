"""Kept nights, and the queue that they form for the replicas of a service.

A replica holds a lock for as long as it lives, and works on a night only inside a scratch folder
of the night's id. So whoever finds a lock free knows what was left unfinished, and mends it.
"""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from apneaflow.service.store.cohort import write_cohort
from apneaflow.service.store.opening import Store, now
from apneaflow.service.store.tables import nights, results

State = Literal["queued", "scored", "failed", "signed"]


def new_id() -> str:
    return uuid.uuid4().hex


class Replica:
    """One server's part in a store."""

    def __init__(self, store: Store) -> None:
        self.store, self.id = store, new_id()
        self._folder = store.replicas / self.id
        store.replicas.mkdir(exist_ok=True)
        self._lock = self._lock_of(self.id)
        self._lock.acquire()
        self._folder.mkdir()

    def scratch(self, night_id: str) -> Path:
        """Not made yet. Its user removes it."""
        return self._folder / night_id

    def keep(self, night_id: str, files: Path, **row: Any) -> Row[Any]:
        """Move `files` from the night's scratch folder into the store, and queue the night."""
        target = self.store.night_folder(night_id)
        target.parent.mkdir(exist_ok=True)
        flush_folder(files)
        files.rename(target)
        _flush(target.parent)
        # If this fails, the scratch folder stays, and the files go when the replica has ended.
        with self.store.engine.begin() as connection:
            first = {"id": night_id, "created_at": now(), "state": "queued", "attempts": 0}
            night = connection.execute(insert(nights).returning(nights), first | row).one()
        with suppress(OSError):
            self.scratch(night_id).rmdir()
        return night

    def delete(self, night_id: str) -> bool:
        """Its rows, its place in the cohort and its files. False if there is no such night."""
        with self._marking(night_id):
            with self.store.engine.begin() as connection:
                found = connection.execute(delete(nights).where(nights.c.id == night_id)).rowcount
            write_cohort(self.store)
            _remove(self.store.night_folder(night_id))
        return bool(found)

    def claim(self) -> Row[Any] | None:
        """The night that has waited longest, which no other replica will now take."""
        free = (nights.c.state == "queued") & nights.c.claimed_by.is_(None)
        oldest = select(nights.c.id).where(free).order_by(nights.c.created_at).limit(1)
        while True:
            with self.store.engine.begin() as connection:
                if (night_id := connection.scalar(oldest)) is None:
                    return None
                taking = update(nights).where(free, nights.c.id == night_id).returning(nights)
                taking = taking.values(claimed_by=self.id, attempts=nights.c.attempts + 1)
                if night := connection.execute(taking).first():
                    return night

    def settle(self, connection: Connection, night_id: str, **row: Any) -> bool:
        """End the claim, with these changes. False if the night was deleted meanwhile."""
        ours = update(nights).where(nights.c.id == night_id, nights.c.claimed_by == self.id)
        return bool(connection.execute(ours.values(claimed_by=None, **row)).rowcount)

    def mend_after_others(self) -> None:
        """Queue again what ended replicas had claimed, and remove their unfinished files."""
        with self.store.engine.connect() as connection:
            queued = select(nights.c.claimed_by).where(nights.c.state == "queued").distinct()
            claiming = set(connection.scalars(queued))
        present = {path.name for path in self.store.replicas.iterdir() if path.is_dir()}
        for other in (claiming | present) - {None, self.id}:
            with suppress(Timeout), self._lock_of(other).acquire(blocking=False):
                self._clear(other)

    def close(self) -> None:
        try:
            with self.store.engine.begin() as connection:  # an orderly stop is no night's fault
                ours = update(nights).where(nights.c.claimed_by == self.id)
                connection.execute(ours.values(attempts=nights.c.attempts - 1))
            self._clear(self.id)
        finally:
            self._lock.release()

    def _clear(self, replica_id: str) -> None:
        folder = self.store.replicas / replica_id
        write_cohort(self.store)  # it may have ended between a commit and this
        with self.store.engine.begin() as connection:
            claimed = update(nights).where(nights.c.claimed_by == replica_id)
            connection.execute(claimed.values(claimed_by=None))
            for scratch in folder.glob("*"):
                if find_night(connection, scratch.name) is None:
                    _remove(self.store.night_folder(scratch.name))
        _remove(folder)
        with suppress(OSError):
            folder.with_suffix(".lock").unlink()

    def _lock_of(self, replica_id: str) -> FileLock:
        return FileLock(self.store.replicas / f"{replica_id}.lock", thread_local=False)

    @contextmanager
    def _marking(self, night_id: str) -> Iterator[None]:
        self.scratch(night_id).mkdir(exist_ok=True)
        yield
        _remove(self.scratch(night_id))


def find_night(connection: Connection, night_id: str) -> Row[Any] | None:
    return connection.execute(select(nights).where(nights.c.id == night_id)).first()


def count_nights(connection: Connection, state: State | None = None) -> int:
    counting = select(func.count()).select_from(nights)
    return connection.scalar(counting.where(nights.c.state == state) if state else counting) or 0


def read_result(connection: Connection, night_id: str) -> str | None:
    """As JSON."""
    own = select(results.c.result).where(results.c.night_id == night_id)
    result: str | None = connection.scalar(own)
    return result


def write_result(connection: Connection, night_id: str, result: bytes | None) -> None:
    connection.execute(delete(results).where(results.c.night_id == night_id))
    if result is not None:
        connection.execute(insert(results), {"night_id": night_id, "result": result.decode()})


def _remove(folder: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(folder)


def flush_folder(folder: Path) -> None:
    for path in (*folder.rglob("*"), folder):
        _flush(path)


def _flush(path: Path) -> None:
    """To the disk itself, so that a night that was accepted outlasts a power cut."""
    if os.name == "posix" or path.is_file():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
