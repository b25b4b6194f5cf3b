"""What a pair's events count for: likes, replies, their match and their success."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from requited.data.actions import CODES, EFFECTS, Action
from requited.data.times import DAY
from requited.model import Model
from requited.model.history import events_between
from requited.model.relations import (
    DISLIKED,
    LIKED,
    LIKED_BY,
    SUCCEEDED,
    after,
    is_waiting,
    reversed_bits,
    with_expired_passes,
)
from requited.store.ledger import Entry, Pair, StoredEvent

_Step = tuple[float, Action, bool, StoredEvent | None]
"""An event's time and action, whether it has the direction of the pair, and its row if the store holds it."""


def replay(model: Model, pair: Pair, stored: Collection[StoredEvent]) -> Iterator[Entry]:
    """An entry for each of the store's events that counts. The snapshot's only say what had gone before.

    The side of `pair` is the model's first, and `stored` holds both directions.
    """
    bits, has_matched, rated_at = 0, False, [math.nan, math.nan]
    for seconds, action, outgoing, event in _in_order(model, pair, stored):
        kind, sets, is_visit = EFFECTS[action]
        own = bits if outgoing else reversed_bits(bits)
        if own & DISLIKED and model.pass_days is not None:
            given, received = np.array([[rated_at[outgoing]], [rated_at[not outgoing]]])
            expiry = seconds - model.pass_days * DAY
            own = with_expired_passes(np.array([own], np.uint16), given, received, expiry).item()
        is_repeat = own & sets & (LIKED | DISLIKED | SUCCEEDED)
        is_match = bool(sets & LIKED and own & LIKED_BY) and not has_matched
        if event and (is_visit or kind == "success") and not is_repeat:
            is_reply = bool(sets & (LIKED | DISLIKED)) and is_waiting(own)
            yield Entry(*event, model.sides[outgoing].name, is_reply, is_match)
        bits, has_matched = after(bits, action, outgoing), has_matched or is_match
        if kind == "rating":
            rated_at[outgoing] = seconds


def _in_order(model: Model, pair: Pair, stored: Collection[StoredEvent]) -> list[_Step]:
    """Those without a time come first. An event that both the store and the snapshot hold is the store's."""
    timed: list[_Step] = [(event.timestamp, event.action, event[:3] == pair, event) for event in stored]
    untimed: list[_Step] = []
    user, other = model.sides[0].ids.find(pair[0]), model.sides[1].ids.find(pair[2])
    if user is not None and other is not None and (logged := events_between(model, 0, user, other)):
        # To the millisecond, since a file's copy may have lost digits.
        copies = {(one[0] * 1000 // 1 + off, *one[1:3]) for one in timed for off in (-1, 0, 1)}
        for action, outgoing, seconds in logged:
            if (seconds * 1000 // 1, action, outgoing) not in copies:
                (untimed if math.isnan(seconds) else timed).append((seconds, action, outgoing, None))
    timed.sort(key=lambda one: (one[0], CODES[one[1]], one[3].revision if one[3] else 0, one[2]))
    return untimed + timed
