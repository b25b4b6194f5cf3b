"""Writes, checked against the live view and handed to the store. Before the first build there is no view."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from requited.answers import Receipt
from requited.data.actions import ACTIONS, Action, Vocabulary, standard_action
from requited.data.ids import NULL_MARKER, check_name, id_text
from requited.data.names import POOL, attribute_name, side_name
from requited.data.times import ZERO_TIME
from requited.data.users import UserRecord, stored_attributes
from requited.errors import InputError, RequitedError, quoted
from requited.recommend.view import LiveView
from requited.recommend.viewer import BLOCKED
from requited.store import Event, Store
from requited.store.records import Batch, erased_id

MAX_ATTRIBUTE_NAMES = 256
"""Each costs every worker four bytes a user."""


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
    store: Store, view: LiveView | None, batch: Sequence[Reported], key: str | None
) -> Receipt:
    [result] = record_posts(store, view, [Post(batch, key)])
    if isinstance(result, RequitedError):
        raise result
    return result


def record_posts(store: Store, view: LiveView | None, posts: Sequence[Post]) -> list[Receipt | RequitedError]:
    """In one transaction. Each gets its receipt or its own refusal."""
    if view:
        view.follow_users()
    results: dict[int, Receipt | RequitedError] = {}
    batches: dict[int, Batch] = {}
    for number, post in enumerate(posts):
        try:
            batches[number] = _checked(store, view, post)
        except RequitedError as error:
            results[number] = error
    stored = store.record_together(list(batches.values())) if batches else []
    for (number, batch), dropped in zip(batches.items(), stored, strict=True):
        try:
            if isinstance(dropped, RequitedError):
                raise dropped
            if view and batch.any_side:
                _follow_changes_of_side(store, view, batch.events)
            accepted = len(batch.events) - dropped - _lifted_blocks(store, view, batch.events)
            results[number] = Receipt(accepted=accepted, ignored=len(posts[number].events) - accepted)
        except RequitedError as error:
            results[number] = error
    return [results[number] for number in range(len(posts))]


def _checked(store: Store, view: LiveView | None, post: Post) -> Batch:
    vocabulary = view.model.vocabulary if view else Vocabulary()
    meant = {
        position: (one._replace(actor=_new_id(view, one.actor), target=_new_id(view, one.target)), action)
        for position, one in enumerate(post.events)
        # An unblock of unknown age must not lift a block.
        if (action := _action(position, one.action, vocabulary))
        and (action, one.timestamp) != ("unblock", ZERO_TIME)
    }
    reported = {position: one for position, (one, _) in meant.items()}
    if view and view.model.one_pool:
        sides = _in_one_pool(reported)
    elif view:
        sides = _inferred_sides(view, reported)
    else:
        sides = _stated_sides([one.side for one in reported.values()])
        rating = [side for side, (_, action) in zip(sides, meant.values(), strict=True) if action != "block"]
        _refuse_third_side(store, rating)
    events = [
        Event(one.actor, one.target, action, side, None if one.timestamp == ZERO_TIME else one.timestamp)
        for (one, action), side in zip(meant.values(), sides, strict=True)
    ]
    one_id_space = bool(view and view.model.one_id_space)
    return Batch(events, _newcomers(view, events), post.key, one_id_space, post.deadline)


def update_user(
    store: Store,
    view: LiveView | None,
    user_id: str,
    side: str | None,
    *,
    active: bool | None = None,
    capacity: float | None = None,
    attributes: Mapping[str, object] | None = None,
) -> None:
    if not all(map(attribute_name, attributes or {})):
        raise InputError("an attribute name is empty")
    user_id, side = _user(view, user_id, side)
    if view is None:
        _refuse_third_side(store, [side])
    elif user_id in view.rosters[view.model.side_number(side)].erased:
        raise erased_id(user_id)
    change = UserRecord(_new_id(view, user_id), side, capacity, active, stored_attributes(attributes or {}))
    if view:
        _refuse_too_many_names(view, change.attributes)
    if view and (criteria := view.rosters[0].criteria):
        for name, value in change.attributes.items():
            criteria.rulebook.check_wish(name, value)
    store.update_user(change, leaving=_side_left(view, user_id, side) if view else None)


def erase_user(store: Store, view: LiveView | None, user_id: str, side: str | None) -> None:
    user_id, side = _user(view, user_id, side)
    if view and view.model.one_id_space:
        store.erase_user(user_id, *(one.name for one in view.model.own_sides), any_side=True)
    else:
        store.erase_user(user_id, side)


def _refuse_too_many_names(view: LiveView, names: Iterable[str]) -> None:
    known = view.rosters[0].attributes
    new = [name for name in names if name not in known]
    if new and len(known) + len(new) > MAX_ATTRIBUTE_NAMES:
        raise InputError(
            f"attribute {quoted(new[0])} is new, and a market may have {MAX_ATTRIBUTE_NAMES} names: "
            "put what varies in the value, such as a set"
        )


def _action(position: int, word: str, vocabulary: Vocabulary) -> Action | None:
    """None for a word to ignore. Our own four always mean themselves, whatever a file means by them."""
    meaning = standard_action(word) or vocabulary.meaning(word)
    if meaning is None:
        raise InputError(f"body.{position}.action: {quoted(word)} is not one of {', '.join(ACTIONS)}")
    return None if meaning == "ignore" else meaning


def _new_id(view: LiveView | None, given: str) -> str:
    """An id that may enter the store."""
    user_id = view.user_id(given) if view else id_text(given)
    if user_id == NULL_MARKER:
        raise InputError(f"{NULL_MARKER} is a database's mark for no value, not an id")
    return check_name("an id", user_id)


def _user(view: LiveView | None, given: str, side: str | None) -> tuple[str, str]:
    """The id, and the name of the side."""
    if view is None:
        return id_text(given), _stated_sides([side])[0]
    view.follow_users()
    user_id = view.user_id(given)
    return user_id, view.model.sides[view.side_of(user_id, side, adding=True)].name


def _side_left(view: LiveView, user_id: str, side: str) -> str | None:
    """The name of the other side, if naming this one for the user means that they have changed over."""
    other = view.rosters[1 - view.model.side_number(side)]
    can_move = view.model.one_id_space and not view.model.one_pool
    return other.built.name if can_move and user_id in other else None


def _follow_changes_of_side(store: Store, view: LiveView, events: Sequence[Event]) -> None:
    """An event from before the build, or from a side that its actor has left, is only a late one."""
    built_at = view.snapshot.created.timestamp()
    recent = (event for event in events if event.timestamp is None or event.timestamp > built_at)
    for actor, side in dict.fromkeys((event.actor, event.side) for event in recent):
        own = view.rosters[view.model.side_number(side)]
        if actor not in own and actor not in own.departed and (leaving := _side_left(view, actor, side)):
            store.update_user(UserRecord(actor, side), leaving=leaving)
            view.follow_users()


def _newcomers(view: LiveView | None, events: Sequence[Event]) -> list[UserRecord]:
    """Actors whom the snapshot lacks, to be folded in anew, and targets whom nothing has named yet."""
    if view is None:
        return [UserRecord(*user) for user in dict.fromkeys((event.actor, event.side) for event in events)]
    found: dict[tuple[str, str], None] = {}
    for event in events:
        side = view.model.side_number(event.side)
        own, others = view.rosters[side], view.rosters[1 - side]
        if own.index(event.actor) is None and not _side_left(view, event.actor, event.side):
            found[event.actor, own.built.name] = None
        if event.target not in others and event.target not in others.departed:
            found[event.target, others.built.name] = None
    return [UserRecord(*user) for user in found]


def _lifted_blocks(store: Store, view: LiveView | None, events: Sequence[Event]) -> int:
    """How many of the blocks do not hold, because an unblock with a later time was known before them."""
    unblocked_here = {(event.actor, event.target) for event in events if event.action == "unblock"}
    targets: dict[tuple[str, str], list[str]] = {}
    for event in events:
        is_dated_block = event.action == "block" and event.timestamp is not None
        if is_dated_block and (event.actor, event.target) not in unblocked_here:
            targets.setdefault((event.actor, event.side), []).append(event.target)
    return sum(_not_blocked(store, view, *actor, blocked) for actor, blocked in targets.items())


def _not_blocked(store: Store, view: LiveView | None, actor: str, side: str, targets: list[str]) -> int:
    stored = [pair for pair in store.pairs(actor)[0] if pair.outgoing and pair.side == side]
    if view is None:
        unblocked = {pair.other for pair in stored if pair.action == "unblock"}
        return sum(target in unblocked for target in targets)
    # Events that name the erased were not stored, and are counted already.
    kept = {pair.other for pair in stored}.intersection(targets)
    if not kept:
        return 0
    viewer = view.viewer(actor, side)
    others = view.rosters[1 - viewer.side]
    return sum(
        target in kept and not viewer.bits(others.index(target), target) & BLOCKED for target in targets
    )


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


def _inferred_sides(view: LiveView, batch: Mapping[int, Reported]) -> list[str]:
    """`batch` is by position in the request."""
    one_id_space = view.model.one_id_space
    ids = {name for event in batch.values() for name in (event.actor, event.target)}
    known = {name: {side for side in (0, 1) if name in view.rosters[side]} for name in ids}
    for event in batch.values():
        if event.side is not None:
            known[event.actor].add(view.model.side_number(event.side))
    names = []
    for position, event in batch.items():
        actor, target = known[event.actor], known[event.target]
        possible = actor if event.side is None else {view.model.side_number(event.side)}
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
            raise InputError(
                f"event {position}: give side, since the ids {event.actor!r} and {event.target!r} "
                "do not tell it"
            )
        actor |= possible
        if one_id_space and not target:
            target.add(1 - min(possible))
        names.append(view.model.sides[min(possible)].name)
    return names
