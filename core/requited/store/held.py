"""All that the store holds on one id, on any side, for support and for a data request."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from requited.store.impressions import LISTS
from requited.store.records import Event, Impression
from requited.store.schema import events, impressions, showings, superseded
from requited.store.store import Store


def events_naming(store: Store, user_id: str) -> list[Event]:
    """The whole history by and about the id, in no order."""
    parts = (
        sa.select(table.c.actor, table.c.target, table.c.action, table.c.side, table.c.timestamp).where(
            (table.c.actor == user_id) | (table.c.target == user_id)
        )
        for table in (events, superseded)
    )
    with store.transaction() as connection:
        return [Event(*row) for row in connection.execute(sa.union_all(*parts))]


def lists_shown_to(store: Store, user_id: str) -> list[Impression]:
    """Oldest first."""
    query = LISTS.where(impressions.c.viewer == user_id).order_by(
        impressions.c.timestamp, impressions.c.skipped
    )
    with store.transaction() as connection:
        return list(map(Impression._make, connection.execute(query)))


def appearances(store: Store, user_id: str) -> Sequence[Any]:
    """Rows of (viewer, their side, the latest time) for all whose lists have held the id, oldest first."""
    pair = showings.c
    query = sa.select(pair.viewer, pair.side, pair.latest).where(pair.person == user_id).order_by(pair.latest)
    with store.transaction() as connection:
        return connection.execute(query).all()
