"""The tables as they are today. Each change needs a migration in `migrations/versions`."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    DateTime,
    Float,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    Text,
    false,
)

metadata = MetaData()

identity = Table("identity", metadata, Column("store_id", String(32), primary_key=True))

nights = Table(
    "nights",
    metadata,
    Column("id", String(32), primary_key=True),  # its files are in nights/ID
    Column("created_at", DateTime, nullable=False),  # in UTC, as all times here
    Column("uploaded_by", Text),
    Column("subject", Text),
    Column("name", Text, nullable=False),
    Column("form", JSON, nullable=False),
    Column("state", String(16), nullable=False),
    Column("reason", Text),  # why it failed
    Column("claimed_by", String(32)),  # the replica that is scoring it
    Column("attempts", Integer, nullable=False),
    Column("model", Text),
    Column("model_key", String(32)),  # models/KEY scored it; without one, a shipped model did
    Column("ahi", Float),
    Column("severity", Text),
    Column("simulated", Boolean, nullable=False, server_default=false()),
    Column("need", Integer, nullable=False, server_default="0"),  # of a person: see worklist.py
    Column("blind", Boolean, nullable=False, server_default=false()),
    Column("version", Integer, nullable=False, server_default="1"),  # of its scoring
    Column("revision", Integer, nullable=False, server_default="0"),  # counts people's changes
    Column("reviewed", JSON),  # the stretches that a person has looked at
    Column("edited_at", DateTime),
    Column("edited_by", Text),
    Column("signed_by", Text),
    Index("nights_by_need", "need", "created_at", "id"),
    Index("nights_by_age", "created_at", "id"),
    Index("nights_by_state", "state", "created_at", "id"),
)

# Apart from `nights`, so that the worklist reads short rows.
results = Table(
    "results",
    metadata,
    Column("night_id", ForeignKey("nights.id", ondelete="CASCADE"), primary_key=True),
    Column("result", Text, nullable=False),  # the night's object of `score --json`
)

# What people made of a night. A signed version never changes; its files are in signed-VERSION.
scorings = Table(
    "scorings",
    metadata,
    Column("night_id", ForeignKey("nights.id", ondelete="CASCADE"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("content", Text, nullable=False),  # the events and excluded time, as JSON
    Column("indices", JSON, nullable=False),
    Column("opened_at", DateTime, nullable=False),
    Column("opened_by", Text),
    Column("signed_at", DateTime),
    Column("signed_by", Text),
    Column("comment", Text),
    Column("blind", Boolean),
    Column("changes", JSON),  # from the automatic scoring
    Column("cohort_row", JSON),
)

predictions = Table(
    "predictions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("created_at", DateTime, nullable=False),
    Column("request_id", String(32), nullable=False),  # shared by a served and a shadow row
    Column("night_id", ForeignKey("nights.id", ondelete="CASCADE"), index=True),  # if it is kept
    Column("role", String(16), nullable=False),  # served or shadow
    Column("model", Text),
    Column("model_key", String(32)),
    Column("subject_key", String(32)),
    Column("digests", JSON, nullable=False),
    Column("result", JSON, nullable=False),
    Column("profile", JSON, nullable=False),
    Column("seconds", Float),
)
