"""Changes of side, a way to follow new events, impressions and experiments."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("users", sa.Column("departed", sa.Boolean, nullable=False, server_default=sa.false()))
    op.create_index("events_by_revision", "events", ["revision"])
    _add_impressions()
    op.create_table(
        "experiments",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("arms", sa.JSON, nullable=False),
        sa.Column("split", sa.Text, nullable=False),
        sa.Column("groups", sa.JSON, nullable=False),
        sa.Column("started", sa.Double, nullable=False),
        sa.Column("first_revision", sa.BigInteger, nullable=False),
        sa.Column("stopped", sa.Double),
        sa.Column("last_revision", sa.BigInteger),
        sa.Column("report", sa.Text),
    )


def _add_impressions() -> None:
    op.create_table(
        "impressions",
        sa.Column("request_id", sa.Text, primary_key=True),
        sa.Column("viewer", sa.Text, primary_key=True),
        sa.Column("skipped", sa.Integer, primary_key=True),
        sa.Column("side", sa.Text, nullable=False),
        sa.Column("people", sa.JSON, nullable=False),
        sa.Column("timestamp", sa.Double, nullable=False),
        sa.Column("policy", sa.Text, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("experiment", "arm", "model")),
        sa.Column("predicted", sa.JSON),
    )
    op.create_index("impressions_by_viewer", "impressions", ["viewer"])
    op.create_index("impressions_by_time", "impressions", ["timestamp"])
    op.create_table(
        "showings",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("viewer", "side", "person")),
        sa.Column("times", sa.Integer, nullable=False),
        sa.Column("latest", sa.Double, nullable=False),
        sa.Column("rests_until", sa.Double),
        sa.Column("policy", sa.Text, nullable=False),
        sa.Column("predicted", sa.Double),
        sqlite_with_rowid=False,
    )
    op.create_index("showings_by_person", "showings", ["person"])
    rests = sa.text("rests_until IS NOT NULL")
    op.create_index(
        "showings_at_rest", "showings", ["viewer", "rests_until"], sqlite_where=rests, postgresql_where=rests
    )
