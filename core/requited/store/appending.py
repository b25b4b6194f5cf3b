"""Adds events to the history. Each becomes its pair's current one of its kind, or is filed as superseded."""

import time
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from requited.data.actions import CODES, EFFECTS, TICK
from requited.store.bulk import execute_many, rows_with_keys
from requited.store.records import Batch, Event
from requited.store.schema import events

_Key = tuple[str, str, str, str]
"""Actor, side, target and kind."""

_PUT_CURRENT = """
INSERT INTO events (actor, side, target, kind, action, timestamp, revision) VALUES (?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (actor, side, target, kind)
DO UPDATE SET action = excluded.action, timestamp = excluded.timestamp, revision = excluded.revision
"""
_PUT_SUPERSEDED = """
INSERT INTO superseded (actor, side, target, action, timestamp, revision) VALUES (?, ?, ?, ?, ?, ?)
ON CONFLICT DO NOTHING
"""


class _Version(NamedTuple):
    """One event of a key."""

    action: str
    timestamp: float
    revision: int

    @property
    def order(self) -> tuple[float, int]:
        return self.timestamp, CODES[self.action]


def append(connection: sa.Connection, group: Sequence[Batch], revision: int) -> None:
    """An event that is there already, with the same action and time, changes nothing."""
    arriving = [keyed for batch in group for keyed in _in_order(batch.events)]
    stored = rows_with_keys(connection, events, events.primary_key.c.keys(), {key for key, *_ in arriving})
    current = {row[:4]: _Version(*row[4:]) for row in stored}
    superseded, clock, on_any_side = [], time.time(), _latest_blocks_on_any_side(connection, group)
    for key, action, timestamp in arriving:
        held = current.get(key)
        if timestamp is None:
            # Each has a moment of its own, and follows even an event that a clock ahead of this one stamped.
            clock = round(clock + TICK, 6)
            elsewhere = on_any_side.get((key[0], key[2], key[3]), 0)
            timestamp = round(max(clock, max(held.timestamp if held else 0, elsewhere) + TICK), 6)
        new = _Version(action, timestamp, revision)
        if held is None:
            current[key] = new
        elif new.order != held.order:
            earlier, current[key] = (held, new) if held.order < new.order else (new, held)
            superseded.append((*key[:3], *earlier))
    execute_many(connection, _PUT_SUPERSEDED, superseded)
    changed = ((*key, *version) for key, version in current.items() if version.revision == revision)
    execute_many(connection, _PUT_CURRENT, changed)


def _in_order(batch: Sequence[Event]) -> Iterator[tuple[_Key, str, float | None]]:
    """The events that have a time, with ties broken by `TICK`, and then those that happen now."""
    tied: dict[tuple[_Key, float], tuple[str, int]] = {}
    for event in sorted(batch, key=lambda event: event.timestamp is None):
        key, timestamp = (event.actor, event.side, event.target, EFFECTS[event.action].kind), event.timestamp
        if timestamp is not None:
            before, ticks = tied.get((key, timestamp), (event.action, 0))
            ticks += before != event.action
            tied[key, timestamp] = event.action, ticks
            timestamp += ticks * TICK
        yield key, event.action, timestamp


def _latest_blocks_on_any_side(
    connection: sa.Connection, group: Sequence[Batch]
) -> dict[tuple[str, ...], float]:
    """Times, by actor, target and kind. An unblock from before its actor changed side has another key."""
    blocks = {
        (event.actor, event.target, "block")
        for batch in group
        if batch.any_side
        for event in batch.events
        if EFFECTS[event.action].kind == "block" and event.timestamp is None
    }
    rows = rows_with_keys(connection, events, ("actor", "target", "kind"), blocks)
    return {
        (row.actor, row.target, row.kind): row.timestamp for row in sorted(rows, key=attrgetter("timestamp"))
    }
