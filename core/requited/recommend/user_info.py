"""What is known of one user: their fields, how many people each filter leaves them, and their history."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import compress
from typing import Any

import numpy as np

from requited.answers import BoostInfo, UserInfo
from requited.data.actions import CODES
from requited.data.times import YEAR_2286
from requited.errors import UnknownUserError
from requited.model.history import events_between, people_met
from requited.numerics.arrays import evenly_spaced
from requited.numerics.mask import Mask
from requited.pipeline.filter import FILTERS, Filters
from requited.pipeline.query import ListRequest, Query
from requited.state.serving import ServingState
from requited.state.viewer import Viewer
from requited.store import held

_SAMPLE = 2000
_Event = tuple[str, str, str, str | None, float | None]
"""Actor, target, action, the actor's side and the time."""


def user_info(state: ServingState, viewer: Viewer, with_history: bool) -> UserInfo:
    table = state.users[viewer.side]
    history = _history(state, viewer) if with_history else {}
    # An id that was only served as a newcomer may still have left impressions.
    is_elsewhere = state.model.one_id_space and viewer.id in state.users[1 - viewer.side]
    if viewer.id not in table and (is_elsewhere or not any(history.values())):
        raise UnknownUserError(f"unknown user {viewer.id!r} on side {table.built.name!r}")
    record, boost = table.record(viewer.id), table.boost_of(viewer.row)
    return UserInfo(
        user_id=viewer.id,
        side=table.built.name,
        active=record.active is not False,
        capacity=1 if record.capacity is None else record.capacity,
        attributes=dict(record.attributes),
        discoverable=viewer.row is None or table.discoverable is None or bool(table.discoverable[viewer.row]),
        boost=boost and BoostInfo(factor=boost.factor, until=datetime.fromtimestamp(boost.until, UTC)),
        shown_to_others=viewer.row is not None and bool(table.active[viewer.row]),
        people_left=_people_left(state, viewer),
        allowed_by_rule=_allowed_by_rule(state, viewer),
        **history,
    )


def _people_left(state: ServingState, viewer: Viewer) -> dict[str, int]:
    query = Query.of(state, viewer, ListRequest(k=1), list_name="")
    rows = np.setdiff1d(np.arange(len(query.others)), query.others.absent_rows(len(query.others)), True)
    left = {"everyone": len(rows)}
    for name, test in Filters(FILTERS, query).tests.items():
        rows = test(rows)
        left[name] = len(rows)
    return left


def _allowed_by_rule(state: ServingState, viewer: Viewer) -> dict[str, float]:
    own, others, shares = state.users[viewer.side], state.users[1 - viewer.side], {}
    sample = evenly_spaced(np.flatnonzero(others.active), _SAMPLE)
    if own.rulebook and others.rulebook and len(sample):
        for rule in own.rulebook.rules:
            person = own.rulebook.only(rule).person(own.rule_values(viewer.row))
            mask = Mask(person, others.rulebook.only(rule).criteria(others.attributes, sample))
            shares[rule.text] = mask.block(slice(None), slice(None)).mean()
    return shares


def _history(state: ServingState, viewer: Viewer) -> dict[str, list[dict[str, Any]]]:
    store, erased = state.store, state.users[1 - viewer.side].erased
    own_side, any_side = state.model.sides[viewer.side].name, state.model.one_id_space
    logged = list(_logged_events(state, viewer))
    stored = {
        (one.actor, one.target, one.action, one.side, one.timestamp)
        for one in (held.events_naming(store, viewer.id) if store else ())
        if any_side or viewer.id == (one.actor if one.side == own_side else one.target)
    }
    # The snapshot has the store's older events too, perhaps under the side that their actor is on now.
    in_store = {(actor, target, action, seconds) for actor, target, action, _, seconds in stored}
    events = [*(one for one in logged if (*one[:3], one[4]) not in in_store), *stored]
    events.sort(key=lambda one: (-math.inf,) if one[4] is None else (one[4], CODES[one[2]], *one[:2]))
    lists = held.lists_shown_to(store, viewer.id) if store else ()
    appearances = held.appearances(store, viewer.id) if store else ()
    return {
        "events": [
            {"actor": actor, "target": target, "action": action, "side": side, "timestamp": _moment(seconds)}
            for actor, target, action, side, seconds in events
            if (target if actor == viewer.id else actor) not in erased
        ],
        "impressions": [
            one._asdict() | {"boosted": list(compress(one.people, one.boosted or ()))}
            for one in (one.without(erased) for one in lists if any_side or one.side == own_side)
        ],
        "shown_to": [
            {"viewer": other, "latest": latest}
            for other, side, latest in appearances
            if (any_side or side != own_side) and other not in erased
        ],
    }


def _logged_events(state: ServingState, viewer: Viewer) -> Iterator[_Event]:
    """The snapshot's. Where an id is one person, it may have them on the side that they have left."""
    model = state.model
    for side in range(len(model.own_sides)) if model.one_id_space else [viewer.side]:
        own, others = model.sides[side], model.sides[1 - side]
        if (row := own.ids.find(viewer.id)) is None:
            continue
        for other in people_met(model, side, row):
            for action, outgoing, seconds in events_between(model, side, row, other):
                actor, target = (viewer.id, others.ids[other])[:: 1 if outgoing else -1]
                yield (
                    actor,
                    target,
                    action,
                    (own if outgoing else others).name,
                    None if math.isnan(seconds) else seconds,
                )
    has_namesake = not model.one_id_space and viewer.id in state.users[1 - viewer.side]
    for stray in () if has_namesake else model.stray_events:  # They have no side to tell whose they are.
        if viewer.id in (stray.actor, stray.target):
            yield stray.actor, stray.target, stray.action, None, stray.time


def _moment(seconds: float | None) -> datetime | None:
    """An early release stored times that no calendar holds."""
    return None if seconds is None or abs(seconds) > YEAR_2286 else datetime.fromtimestamp(seconds, UTC)
