"""Which nights most need a person, and the worklist's pages."""

from collections.abc import Mapping
from typing import Any, Literal

from sqlalchemy import Connection, Row, func, or_, select, update

from apneaflow.service.store.nights import State
from apneaflow.service.store.tables import nights
from apneaflow.shared.severity import SEVERITY_LIMITS

Order = Literal["created_at", "need", "name", "subject", "state", "ahi", "model"]
Need = Literal["sensors_disagree", "shadow_differs", "near_boundary", "failed"]

# A night's `need` is the sum of these, so the weightiest reason decides its place.
WEIGHTS: Mapping[Need, int] = {
    "sensors_disagree": 8, "shadow_differs": 4, "near_boundary": 2, "failed": 1,
}  # fmt: skip
NO_NEED = -1  # of a signed night
_NEAR_SHARE, _NEAR_PER_HOUR = 0.15, 1.5
_DISAGREEING = {
    "airflow_faint", "airflow_not_breathing", "spo2_clock", "sensors_slipped",
    "more_desaturations", "doubt_oximetry",
}  # fmt: skip


def need_of(result: Mapping[str, Any]) -> int:
    """From a result as the prediction log has it."""
    ahi, (low, high) = result.get("ahi"), result.get("ahi_interval") or (0, 0)
    # An estimate's interval nearly always spans a boundary, and so would tell nothing.
    is_counted = result.get("events_by") is not None
    reasons: dict[Need, bool] = {
        "sensors_disagree": not _DISAGREEING.isdisjoint(result.get("notices", ())),
        "near_boundary": ahi is not None
        and any(
            abs(ahi - limit) <= max(_NEAR_SHARE * limit, _NEAR_PER_HOUR)
            or (is_counted and low < limit <= high)
            for limit in SEVERITY_LIMITS
        ),
        "failed": result["status"] != "scored",
    }
    return sum(WEIGHTS[name] for name, holds in reasons.items() if holds)


def reasons_of(need: int) -> list[Need]:
    return [name for name, weight in WEIGHTS.items() if need > 0 and need & weight]


def note_shadow(connection: Connection, night_id: str, result: Mapping[str, Any]) -> None:
    """The shadow model differs if it gives another severity."""
    if severity := result.get("severity"):
        open_night = (nights.c.id == night_id) & (nights.c.need != NO_NEED)
        differing = update(nights).where(open_night, nights.c.severity != severity)
        connection.execute(
            differing.values(need=nights.c.need.bitwise_or(WEIGHTS["shadow_differs"]))
        )


def worklist_page(
    connection: Connection,
    *,
    state: State | None,
    search: str,
    order: Order,
    ascending: bool,
    offset: int,
    limit: int,
) -> tuple[list[Row[Any]], int]:
    """With the number of nights on all pages."""
    wanted = [nights.c.state == state] if state else []
    texts = (nights.c.name, nights.c.subject, nights.c.id, nights.c.model, nights.c.signed_by)
    for word in search.split():
        wanted.append(or_(*(text.icontains(word, autoescape=True) for text in texts)))
    first: Any = nights.c[order]
    keys: list[Any] = [nights.c.created_at, nights.c.id]
    if order != "created_at":
        keys.insert(0, func.lower(first) if order in ("name", "subject") else first)
    keys = [key.asc() if ascending else key.desc() for key in keys]
    if first.nullable:
        keys[0] = keys[0].nulls_last()
    page = select(nights).where(*wanted).order_by(*keys).offset(offset).limit(limit)
    total = connection.scalar(select(func.count()).select_from(nights).where(*wanted))
    return list(connection.execute(page)), total or 0
