"""The store's cohort.csv, which lists its signed nights for training."""

import filecmp

from filelock import FileLock
from sqlalchemy import select

from apneaflow.formats.csv_out import write_csv
from apneaflow.service.store.opening import Store
from apneaflow.service.store.tables import nights, scorings
from apneaflow.shared.cohort import PROPOSED_BY

COLUMNS = (
    *("recording", "subject", "signals", "beats", "events", "stages", "ahi", "simulated"),
    *(PROPOSED_BY, "signed_by"),
)
IS_CURRENT = (scorings.c.night_id == nights.c.id) & (scorings.c.version == nights.c.version)


def write_cohort(store: Store) -> None:
    """Call it after each commit that signs, reopens or deletes a night.

    The rows are read under the lock, so the replica that writes last has seen every commit.
    """
    signed = (
        select(scorings.c.cohort_row)
        .join(nights, IS_CURRENT)
        .where(nights.c.state == "signed")
        .order_by(nights.c.created_at, nights.c.id)
    )
    target, draft = store.root / "cohort.csv", store.root / ".cohort.csv"
    with FileLock(store.root / ".cohort.lock"):
        with store.engine.connect() as connection:
            rows = connection.scalars(signed).all()
        write_csv(draft, COLUMNS, ([row.get(column) for column in COLUMNS] for row in rows))
        filecmp.clear_cache()
        if target.is_file() and filecmp.cmp(draft, target, shallow=False):
            draft.unlink()
        else:
            draft.replace(target)
