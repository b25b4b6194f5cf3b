"""The history of events, the commits that reveal a restore, erasures in steps, totals and boosts."""

import time
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in names]


def _counters(*names: str, kind: type[sa.types.TypeEngine[Any]] = sa.Integer) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, server_default="0") for name in names]


def upgrade() -> None:
    _add_history()
    _add_totals()
    op.add_column("head", sa.Column("nonce", sa.BigInteger, nullable=False, server_default="0"))
    op.create_table(
        "commits",
        sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("nonce", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.add_column("users", sa.Column("set_at", sa.JSON))
    op.add_column("users", sa.Column("discoverable", sa.Boolean))
    op.add_column("users", sa.Column("boost", sa.JSON))
    op.add_column("impressions", sa.Column("boosted", sa.JSON))
    op.create_table("erasures", *_key("id", "side"))


def _add_history() -> None:
    """Each row of `events` stays, as the current event of its kind."""
    op.drop_index("events_by_revision")
    op.create_index("events_by_revision", "events", ["revision", "actor"])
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
    op.create_index("superseded_by_revision", "superseded", ["revision", "actor"])


def _add_totals() -> None:
    """They start empty. The service counts the old rows as it does new ones."""
    op.add_column("impressions", sa.Column("counted", sa.Boolean, nullable=False, server_default=sa.false()))
    new = sa.text("NOT counted")
    op.create_index(
        "impressions_uncounted", "impressions", ["timestamp"], sqlite_where=new, postgresql_where=new
    )
    op.create_table(
        "progress",
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("actor", "side", "target")),
    )
    op.create_table(
        "ledger",
        *_key("actor", "side", "target"),
        sa.Column("timestamp", sa.Double, primary_key=True),
        sa.Column("action", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("target_side", sa.Text, nullable=False),
        sa.Column("is_reply", sa.Boolean, nullable=False),
        sa.Column("is_match", sa.Boolean, nullable=False),
        sa.Column("policy", sa.Text, nullable=False),
        sa.Column("shown_at", sa.Double),
        sa.Column("predicted", sa.Double),
        sa.Index("ledger_by_target", "target"),
        sa.Index("ledger_by_time", "timestamp"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "user_days",
        sa.Column("day", sa.Integer, primary_key=True),
        *_key("id", "side", "policy"),
        *_counters(
            "visits", "cards", "shown", "ratings", "likes", "replies", "matches", "matched", "successes"
        ),
        *_counters("predicted_cards", "predicted_ratings", "predicted_likes"),
        *_counters("chances_of_cards", "chances_of_ratings", kind=sa.Double),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "days",
        sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
        *_counters("changes", "summarised"),
        sa.Column("population", sa.JSON),
        sa.Column("summary", sa.Text),
    )
    op.create_table(
        "experiment_users",
        *_key("id", "side", "experiment"),
        sa.Column("group_name", sa.Text, nullable=False),
        *_counters("visits", "likes", "matches", "successes", "across"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "experiment_groups",
        *_key("experiment", "group_name"),
        *_counters("visitors", "likes", "matches", "squared_matches", kind=sa.BigInteger),
        *_counters("successes", "squared_successes", "across", kind=sa.BigInteger),
    )
    # Revisions are microseconds. Outcomes go back 90 days, and an experiment to its start.
    recent = int((time.time() - 92 * 86_400) * 1e6)
    query = sa.text("SELECT min(first_revision) FROM experiments WHERE report IS NULL")
    first, head = (op.get_bind().scalar(one) for one in (query, sa.text("SELECT revision FROM head")))
    start = min(recent, head, head if first is None else first)
    op.execute(f"INSERT INTO progress VALUES (0, {start:d}, '', '', '')")
