"""Writes, checked against the serving state and handed to the store. Before the first build there is none."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from requited.answers import Receipt
from requited.data.actions import ACTIONS, Action, Vocabulary
from requited.data.ids import NULL_MARKER, check_name, id_text
from requited.data.names import POOL, side_name
from requited.data.times import ZERO_TIME
from requited.data.users import Boost, UserRecord
from requited.errors import InputError, RequitedError, quoted
from requited.model.relations import BLOCKED, SUCCEEDED
from requited.numerics.arrays import NO_ROWS
from requited.state.put_attributes import put_attributes
from requited.state.serving import ServingState
from requited.store import Event, Store, deleting
from requited.store.records import Batch, erased_id

_ERASING_SECONDS = 3


class Reported(NamedTuple):
    """An event as a platform sends it."""

    actor: str
    target: str
    action: str
    side: str | None = None
    """The actor's. None where the ids tell it."""
    timestamp: float | None = None


class Post(NamedTuple):
    """Events that are stored all or not at all."""

    events: Sequence[Reported]
    key: str | None = None
    deadline: float = math.inf


def record_feedback(
    store: Store, state: ServingState | None, batch: Sequence[Reported], key: str | None
) -> Receipt:
    [result] = record_posts(store, state, [Post(batch, key)])
    if isinstance(result, RequitedError):
        raise result
    return result


def record_posts(
    store: Store, state: ServingState | None, posts: Sequence[Post]
) -> list[Receipt | RequitedError]:
    """In one transaction. Each gets its receipt or its own refusal."""
    if state:
        state.follow_users()
    results: dict[int, Receipt | RequitedError] = {}
    batches: dict[int, Batch] = {}
    for number, post in enumerate(posts):
        try:
            batches[number] = _checked(store, state, post)
        except RequitedError as error:
            results[number] = error
    stored = store.record_together(list(batches.values())) if batches else []
    for (number, batch), dropped in zip(batches.items(), stored, strict=True):
        try:
            if isinstance(dropped, RequitedError):
                raise dropped
            if state and batch.any_side:
                _follow_changes_of_side(store, state, batch.events)
            accepted = len(batch.events) - dropped - _lifted_blocks(store, state, batch.events)
            results[number] = Receipt(accepted=accepted, ignored=len(posts[number].events) - accepted)
        except RequitedError as error:
            results[number] = error
    return [results[number] for number in range(len(posts))]


def _checked(store: Store, state: ServingState | None, post: Post) -> Batch:
    vocabulary = state.model.vocabulary if state else Vocabulary()
    meant = {
        position: (one._replace(actor=_new_id(state, one.actor), target=_new_id(state, one.target)), action)
        for position, one in enumerate(post.events)
        # An unblock of unknown age must not lift a block.
        if (action := _action(position, one.action, vocabulary))
        and (action, one.timestamp) != ("unblock", ZERO_TIME)
    }
    reported = {position: one for position, (one, _) in meant.items()}
    if state and state.model.one_pool:
        sides = _in_one_pool(reported)
    elif state:
        sides = _inferred_sides(state, reported)
    else:
        sides = _stated_sides([one.side for one in reported.values()])
        rating = [side for side, (_, action) in zip(sides, meant.values(), strict=True) if action != "block"]
        _refuse_third_side(store, rating)
    events = [
        Event(one.actor, one.target, action, side, None if one.timestamp == ZERO_TIME else one.timestamp)
        for (one, action), side in zip(meant.values(), sides, strict=True)
    ]
    one_id_space = bool(state and state.model.one_id_space)
    return Batch(events, _newcomers(state, events), post.key, one_id_space, post.deadline)


def update_user(
    store: Store,
    state: ServingState | None,
    user_id: str,
    side: str | None,
    *,
    active: bool | None = None,
    capacity: float | None = None,
    attributes: Mapping[str, object] | None = None,
    discoverable: bool | None = None,
    boost: Boost | None = None,
) -> None:
    user_id, side = _user(state, user_id, side)
    if state is None:
        _refuse_third_side(store, [side])
    elif user_id in state.users[state.model.side_number(side)].erased:
        raise erased_id(user_id)
    values = put_attributes(state, user_id, side, attributes or {})
    change = UserRecord(
        _new_id(state, user_id), side, capacity, active, values, discoverable=discoverable, boost=boost
    )
    store.update_user(change, leaving=_side_left(state, user_id, side) if state else None)


def erase_user(store: Store, state: ServingState | None, user_id: str, side: str | None) -> None:
    """They are hidden at once. What takes longer to delete than the caller should wait is deleted later."""
    user_id, side = _user(state, user_id, side)
    any_side = bool(state and state.model.one_id_space)
    sides = [one.name for one in state.model.own_sides] if state and any_side else [side]
    kept = _successes_to_keep(state, user_id, side) if state else None
    deleting.erase_user(store, user_id, *sides, any_side=any_side, seconds=_ERASING_SECONDS, kept=kept)


def _successes_to_keep(state: ServingState, user_id: str, side_name: str) -> deleting.KeptSuccesses | None:
    side = state.model.side_number(side_name)
    own, others = state.model.sides[side], state.users[1 - side]
    if others.built.successes is None:
        return None
    people, bits = (NO_ROWS, NO_ROWS) if (row := own.ids.find(user_id)) is None else own.relations.row(row)
    return deleting.KeptSuccesses(
        side_name, others.ids(people[bits & SUCCEEDED != 0].tolist()), state.built_at
    )


def _action(position: int, word: str, vocabulary: Vocabulary) -> Action | None:
    """None for a word to ignore."""
    meaning = vocabulary.meaning_in_api(word)
    if meaning is None:
        raise InputError(f"body.{position}.action: {quoted(word)} is not one of {', '.join(ACTIONS)}")
    return None if meaning == "ignore" else meaning


def _new_id(state: ServingState | None, given: str) -> str:
    """An id that may enter the store."""
    user_id = state.user_id(given) if state else id_text(given)
    if user_id == NULL_MARKER:
        raise InputError(f"{NULL_MARKER} is a database's mark for no value, not an id")
    return check_name("an id", user_id)


def _user(state: ServingState | None, given: str, side: str | None) -> tuple[str, str]:
    """The id, and the name of the side."""
    if state is None:
        return id_text(given), _stated_sides([side])[0]
    state.follow_users()
    user_id = state.user_id(given)
    return user_id, state.model.sides[state.side_of(user_id, side, adding=True)].name


def _side_left(state: ServingState, user_id: str, side: str) -> str | None:
    """The name of the other side, if naming this one for the user means that they have changed over."""
    other = state.users[1 - state.model.side_number(side)]
    can_move = state.model.one_id_space and not state.model.one_pool
    return other.built.name if can_move and user_id in other else None


def _follow_changes_of_side(store: Store, state: ServingState, events: Sequence[Event]) -> None:
    """An event from before the build, or from a side that its actor has left, is only a late one."""
    built_at = state.snapshot.created.timestamp()
    recent = (event for event in events if event.timestamp is None or event.timestamp > built_at)
    for actor, side in dict.fromkeys((event.actor, event.side) for event in recent):
        own = state.users[state.model.side_number(side)]
        if actor not in own and actor not in own.departed and (leaving := _side_left(state, actor, side)):
            store.update_user(UserRecord(actor, side), leaving=leaving, is_put=False)
            state.follow_users()


def _newcomers(state: ServingState | None, events: Sequence[Event]) -> list[UserRecord]:
    """Actors whom the snapshot lacks, to be folded in anew, and targets whom nothing has named yet."""
    if state is None:
        return [UserRecord(*user) for user in dict.fromkeys((event.actor, event.side) for event in events)]
    found: dict[tuple[str, str], None] = {}
    for event in events:
        side = state.model.side_number(event.side)
        own, others = state.users[side], state.users[1 - side]
        if not own.in_snapshot(own.row(event.actor)) and not _side_left(state, event.actor, event.side):
            found[event.actor, own.built.name] = None
        if event.target not in others and event.target not in others.departed:
            found[event.target, others.built.name] = None
    return [UserRecord(*user) for user in found]


def _lifted_blocks(store: Store, state: ServingState | None, events: Sequence[Event]) -> int:
    """How many of the blocks do not hold, because an unblock with a later time was known before them."""
    unblocked_here = {(event.actor, event.target) for event in events if event.action == "unblock"}
    targets: dict[tuple[str, str], list[str]] = {}
    for event in events:
        is_dated_block = event.action == "block" and event.timestamp is not None
        if is_dated_block and (event.actor, event.target) not in unblocked_here:
            targets.setdefault((event.actor, event.side), []).append(event.target)
    return sum(_not_blocked(store, state, *actor, blocked) for actor, blocked in targets.items())


def _not_blocked(store: Store, state: ServingState | None, actor: str, side: str, targets: list[str]) -> int:
    stored = [pair for pair in store.pairs(actor)[0] if pair.outgoing and pair.side == side]
    if state is None:
        unblocked = {pair.other for pair in stored if pair.action == "unblock"}
        return sum(target in unblocked for target in targets)
    # Events that name the erased were not stored, and are counted already.
    kept = {pair.other for pair in stored}.intersection(targets)
    if not kept:
        return 0
    viewer = state.viewer(actor, side)
    others = state.users[1 - viewer.side]
    blocked = others.ids(viewer.relations.rows[viewer.relations.bits & BLOCKED != 0].tolist())
    lifted = kept.difference(blocked)
    return sum(target in lifted for target in targets)


def _in_one_pool(batch: Mapping[int, Reported]) -> list[str]:
    """Any side that an event names is passed over, as it is in a file."""
    for position, event in batch.items():
        if event.actor == event.target:
            raise InputError(f"event {position}: actor and target are both {event.actor!r}")
    return [POOL] * len(batch)


def _stated_sides(sides: Sequence[str | None]) -> list[str]:
    stated = [name for side in sides if (name := side_name(side or ""))]
    if len(stated) < len(sides):
        raise InputError(f"give side ({POOL!r} for one pool): there is no model yet to infer it from")
    return stated


def _refuse_third_side(store: Store, sides: Sequence[str]) -> None:
    """Never for a block or an erasure, which hold by id: the mistyped side may be one that is stored."""
    if sides and len(names := store.sides() | set(sides)) > 2:
        raise InputError(
            f"a market has two sides, but this names a third: {sorted(names)[:3]}. If a stored one is "
            "mistyped, build a first model from files, or erase the users who were sent with it"
        )


def _inferred_sides(state: ServingState, batch: Mapping[int, Reported]) -> list[str]:
    """`batch` is by position in the request."""
    one_id_space = state.model.one_id_space
    ids = {name for event in batch.values() for name in (event.actor, event.target)}
    known = {name: {side for side in (0, 1) if name in state.users[side]} for name in ids}
    for event in batch.values():
        if event.side is not None:
            known[event.actor].add(state.model.side_number(event.side))
    names = []
    for position, event in batch.items():
        actor, target = known[event.actor], known[event.target]
        possible = actor if event.side is None else {state.model.side_number(event.side)}
        possible = (possible or {0, 1}) & ({1 - side for side in target} or {0, 1})
        if not possible or (one_id_space and event.actor == event.target):
            cure = (
                "has changed side, say so"
                if one_id_space
                else "is a newcomer with a namesake there, add them"
            )
            raise InputError(
                f"event {position}: {event.actor!r} and {event.target!r} are on the same side. "
                f"If one {cure} first with PUT /users"
            )
        if len(possible) > 1:
            sides = " or ".join(repr(side.name) for side in state.model.sides)
            raise InputError(
                f"event {position}: give side, since the ids {event.actor!r} and {event.target!r} "
                f"do not tell whether the actor's is {sides}"
            )
        actor |= possible
        if one_id_space and not target:
            target.add(1 - min(possible))
        names.append(state.model.sides[min(possible)].name)
    return names
