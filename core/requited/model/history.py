"""The events that a snapshot holds: the ratings and blocks in force, and `Side.other_events`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from requited.data.actions import ACTIONS, Action
from requited.model.relations import BLOCKED, RATED, current_action
from requited.model.sides import Model, Side


class LoggedEvent(NamedTuple):
    action: Action
    outgoing: bool
    """Whether the user is its actor."""
    seconds: float
    """NaN for no time."""


def events_between(model: Model, side: int, user: int, other: int) -> list[LoggedEvent]:
    """Of two rows of the snapshot, in both directions. In each, those that are in force come last."""
    own, others = model.sides[side], model.sides[1 - side]
    return [
        *(LoggedEvent(action, True, seconds) for action, seconds in _given(own, user, other)),
        *(LoggedEvent(action, False, seconds) for action, seconds in _given(others, other, user)),
    ]


def people_met(model: Model, side: int, user: int) -> list[int]:
    """The rows with whom the user has an event. It scans the other side's `other_events`."""
    given, received = model.sides[side].other_events.pairs, model.sides[1 - side].other_events.pairs
    start, end = given.searchsorted([user << 32, (user + 1) << 32])
    targets, actors = given[start:end].astype(np.int32), received[received.astype(np.int32) == user] >> 32
    return list(
        np.unique(np.concatenate([model.sides[side].relations.row(user)[0], targets, actors])).tolist()
    )


def _given(side: Side, actor: int, target: int) -> Iterator[tuple[Action, float]]:
    events, pair = side.other_events, actor << 32 | target
    at = int(events.pairs.searchsorted(pair))
    while at < len(events.pairs) and events.pairs.item(at) == pair:
        yield ACTIONS[events.codes.item(at)], events.seconds.item(at)
        at += 1
    bits = side.relations.between(actor, target)
    if bits & RATED:
        yield current_action(bits, "rating"), side.rating_times.find(actor, target)
    if bits & BLOCKED:
        yield "block", side.block_times.find(actor, target)
