"""The history of events, the commits that reveal a restore, erasures in steps, and the reports' totals."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in names]


def upgrade() -> None:
    _add_history()
    op.add_column("head", sa.Column("nonce", sa.BigInteger, nullable=False, server_default="0"))
    op.create_table(
        "commits",
        sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("nonce", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.add_column("users", sa.Column("set_at", sa.JSON))
    op.create_table("erasures", *_key("id", "side"))


def _add_history() -> None:
    """Each row of `events` stays, as the current event of its kind."""
    op.create_index("events_by_actor", "events", ["actor", "revision"])
    for name, kind in (("events_successes", "success"), ("events_views", "view")):
        of_kind = sa.text(f"kind = '{kind}'")
        op.create_index(name, "events", ["revision"], sqlite_where=of_kind, postgresql_where=of_kind)
    op.create_table(
        "superseded",
        *_key("actor", "side", "target"),
        sa.Column("timestamp", sa.Double, primary_key=True),
        *_key("action"),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("superseded_by_target", "superseded", ["target"])
    op.create_index("superseded_by_revision", "superseded", ["revision"])
