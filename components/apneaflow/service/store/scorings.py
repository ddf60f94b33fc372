"""The versions of a night's scoring. Each change names the revision that it was made on."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from apneaflow.service.store.cohort import IS_CURRENT
from apneaflow.service.store.opening import now
from apneaflow.service.store.tables import nights, scorings

Stretch = tuple[float, float]  # from and to, in seconds


class StaleError(Exception):
    """The night has changed since it was read."""


def advance(connection: Connection, night: Row[Any], **row: Any) -> Row[Any]:
    """Change the night, if it is still as it was read. Other writers wait for the commit."""
    as_read = (nights.c.id == night.id) & (nights.c.revision == night.revision)
    changing = update(nights).where(as_read).values(revision=night.revision + 1, **row)
    if changed := connection.execute(changing.returning(nights)).first():
        return changed
    raise StaleError


def read_scoring(connection: Connection, night: Row[Any]) -> Row[Any] | None:
    """Of the current version. None until a person has saved or signed."""
    return connection.execute(select(scorings).where(_own(night))).first()


def write_scoring(connection: Connection, night: Row[Any], user: str | None, **row: Any) -> None:
    """To the current version, after `advance`."""
    if not connection.execute(update(scorings).where(_own(night)).values(**row)).rowcount:
        first = {"night_id": night.id, "version": night.version, "opened_at": now()}
        connection.execute(insert(scorings), first | {"opened_by": user} | row)


def _own(night: Row[Any]) -> Any:
    return (scorings.c.night_id == night.id) & (scorings.c.version == night.version)


def read_history(connection: Connection, night_id: str) -> list[Row[Any]]:
    """Newest first."""
    own = select(scorings).where(scorings.c.night_id == night_id)
    return list(connection.execute(own.order_by(scorings.c.version.desc())))


def signed_changes(connection: Connection) -> list[Row[Any]]:
    """The model, `blind` and `changes` of each signed night, newest first."""
    listed = select(nights.c.model, nights.c.model_key, scorings.c.blind, scorings.c.changes)
    signed = listed.select_from(scorings.join(nights, IS_CURRENT)).where(nights.c.state == "signed")
    return list(connection.execute(signed.order_by(nights.c.created_at.desc())))


def add_reviewed(connection: Connection, night_id: str, seen: Iterable[Stretch]) -> list[Stretch]:
    """Looking is no edit: it needs no revision, and two people's stretches add up."""
    own = update(nights).where(nights.c.id == night_id)
    locking = own.values(revision=nights.c.revision).returning(nights.c.reviewed)
    joined: list[Stretch] = []
    for start, end in sorted([*map(tuple, connection.scalar(locking) or ()), *seen]):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    connection.execute(own.values(reviewed=joined))
    return joined
