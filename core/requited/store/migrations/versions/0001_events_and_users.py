"""Events, users and the receipts of idempotent writes."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in names]


def _revision(name: str = "revision") -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, nullable=False)


def upgrade() -> None:
    head = op.create_table("head", *_key("identity"), _revision(), _revision("users_revision"))
    op.bulk_insert(head, [{"identity": uuid.uuid4().hex, "revision": 0, "users_revision": 0}])
    op.create_table(
        "events",
        *_key("actor", "side", "target", "kind"),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("timestamp", sa.Double, nullable=False),
        _revision(),
        sqlite_with_rowid=False,
    )
    op.create_index("events_by_target", "events", ["target", "revision"])
    op.create_table(
        "users",
        *_key("id", "side"),
        sa.Column("capacity", sa.Double),
        sa.Column("active", sa.Boolean),
        sa.Column("attributes", sa.JSON, nullable=False),
        sa.Column("erased", sa.Boolean, nullable=False),
        _revision(),
    )
    op.create_index("ix_users_revision", "users", ["revision"])
    op.create_index("users_by_side", "users", ["side"])
    op.create_table(
        "receipts",
        *_key("key"),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("received", sa.Double, nullable=False),
    )
    op.create_index("ix_receipts_received", "receipts", ["received"])
