"""What each model answered, with no signal, file name or subject."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, Row, insert, select

from apneaflow.service.store.opening import Store, now
from apneaflow.service.store.tables import predictions
from apneaflow.shared.digest import value_digest

Role = Literal["served", "shadow"]


@dataclass(frozen=True, kw_only=True)
class Prediction:
    model: str | None  # NAME@VERSION for a release
    result: dict[str, Any]  # the numbers and codes of the night's result
    profile: dict[str, float] = field(default_factory=dict)  # its drift statistics
    digests: dict[str, str] = field(default_factory=dict)  # of its files' content
    seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class Occasion:
    """The request that a prediction was made for."""

    request_id: str
    night_id: str | None = None  # a kept night's predictions are deleted with it
    subject_key: str | None = None


def subject_key(store: Store, subject: str | None) -> str | None:
    """Tells which nights are one subject's, for drift to count them once."""
    return subject and value_digest([store.id, subject])


def add_prediction(
    connection: Connection,
    prediction: Prediction,
    occasion: Occasion,
    role: Role,
    model_key: str | None,
) -> None:
    row = asdict(prediction) | asdict(occasion) | {"role": role, "model_key": model_key}
    connection.execute(insert(predictions), row | {"created_at": now()})


def read_log(store: Store, since: datetime | None = None) -> Iterator[Row[Any]]:
    """Oldest first."""
    lines = select(predictions).order_by(predictions.c.id)
    with store.engine.connect() as connection:
        yield from connection.execute(
            lines.where(predictions.c.created_at >= since) if since else lines
        )
