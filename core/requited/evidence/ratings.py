"""The ratings that the store has taken since some revision, each with what led to it."""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from requited.model.relations import LIKED_BY
from requited.state.serving import ServingState
from requited.store import Store
from requited.store.schema import events, showings

User = tuple[int, str]
"""The number of a side, which in one pool is 0, and an id."""


class Rating(NamedTuple):
    actor: User
    target: User
    liked: bool
    is_reply: bool
    """Whether the target's like was waiting."""
    timestamp: float
    policy: str | None
    """Of the latest impression that showed the target to the actor."""
    predicted: float | None


def ratings_between(
    store: Store, state: ServingState, first: int, last: int | None = None
) -> Iterator[Rating]:
    """`first` and `last` are revisions. The like that a rating answers may be in the store or in the log."""
    names = [side.name for side in state.model.sides]
    with store.transaction() as connection:
        rows = connection.execute(_query(names, first, last).execution_options(yield_per=5000))
        for actor, side_name, target, action, timestamp, policy, predicted, reverse, reversed_at in rows:
            side = names.index(side_name)
            if reverse is None:
                is_reply = _was_liked_by(state, side, actor, target)
            else:
                is_reply = reverse == "like" and (reversed_at, target) < (timestamp, actor)
            pair = (side, actor), (names.index(names[1 - side]), target)
            yield Rating(*pair, action == "like", is_reply, timestamp, policy, predicted)


def _query(sides: list[str], first: int, last: int | None) -> sa.Executable:
    own, reverse, shown = events.c, events.alias("reverse"), showings.c
    is_reverse = sa.and_(
        reverse.c.actor == own.target,
        reverse.c.side == sa.case((own.side == sides[0], sides[1]), else_=sides[0]),
        reverse.c.target == own.actor,
        reverse.c.kind == "rating",
    )
    is_card = sa.and_(shown.viewer == own.actor, shown.side == own.side, shown.person == own.target)
    return (
        sa.select(own.actor, own.side, own.target, own.action, own.timestamp, shown.policy, shown.predicted)
        .add_columns(reverse.c.action, reverse.c.timestamp)
        .select_from(events.outerjoin(reverse, is_reverse).outerjoin(showings, is_card))
        .where(own.kind == "rating", own.side.in_(sides), own.revision > first)
        .where(sa.true() if last is None else own.revision <= last)
    )


def _was_liked_by(state: ServingState, side: int, user_id: str, other_id: str) -> bool:
    # Past the user tables' caches, which are for requests.
    own = state.model.sides[side]
    user, other = own.ids.find(user_id), state.model.sides[1 - side].ids.find(other_id)
    return user is not None and other is not None and bool(own.relations.between(user, other) & LIKED_BY)
