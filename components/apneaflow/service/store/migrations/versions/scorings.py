"""What people made of the nights, and the worklist's orders."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    for column in (
        sa.Column("simulated", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("need", sa.Integer, nullable=False, server_default="0"),
        sa.Column("blind", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("version", sa.Integer, nullable=False, server_default="1"),
        sa.Column("revision", sa.Integer, nullable=False, server_default="0"),
        sa.Column("reviewed", sa.JSON),
        sa.Column("edited_at", sa.DateTime),
        sa.Column("edited_by", sa.Text),
        sa.Column("signed_by", sa.Text),
    ):
        op.add_column("nights", column)
    op.create_index("nights_by_need", "nights", ["need", "created_at", "id"])
    op.create_table(
        "scorings",
        sa.Column(
            "night_id",
            sa.String(32),
            sa.ForeignKey("nights.id", ondelete="CASCADE"),
            primary_key=True,
        ),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("content", sa.Text, nullable=False),
        sa.Column("indices", sa.JSON, nullable=False),
        sa.Column("opened_at", sa.DateTime, nullable=False),
        sa.Column("opened_by", sa.Text),
        sa.Column("signed_at", sa.DateTime),
        sa.Column("signed_by", sa.Text),
        sa.Column("comment", sa.Text),
        sa.Column("blind", sa.Boolean),
        sa.Column("changes", sa.JSON),
        sa.Column("cohort_row", sa.JSON),
    )
