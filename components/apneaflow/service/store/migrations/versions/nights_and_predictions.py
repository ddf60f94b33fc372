"""Kept nights, their results, and the prediction log."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table("identity", sa.Column("store_id", sa.String(32), primary_key=True))
    op.create_table(
        "nights",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("uploaded_by", sa.Text),
        sa.Column("subject", sa.Text),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("form", sa.JSON, nullable=False),
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("claimed_by", sa.String(32)),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("model", sa.Text),
        sa.Column("model_key", sa.String(32)),
        sa.Column("ahi", sa.Float),
        sa.Column("severity", sa.Text),
    )
    op.create_index("nights_by_age", "nights", ["created_at", "id"])
    op.create_index("nights_by_state", "nights", ["state", "created_at", "id"])
    op.create_table(
        "results",
        sa.Column("night_id", sa.String(32), _of_night(), primary_key=True),
        sa.Column("result", sa.Text, nullable=False),
    )
    op.create_table(
        "predictions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("request_id", sa.String(32), nullable=False),
        sa.Column("night_id", sa.String(32), _of_night(), index=True),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("model", sa.Text),
        sa.Column("model_key", sa.String(32)),
        sa.Column("subject_key", sa.String(32)),
        sa.Column("digests", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON, nullable=False),
        sa.Column("profile", sa.JSON, nullable=False),
        sa.Column("seconds", sa.Float),
    )


def _of_night() -> sa.ForeignKey:
    return sa.ForeignKey("nights.id", ondelete="CASCADE")
