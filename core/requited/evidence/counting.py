"""Brings the totals level with the store, in short steps. Any number of workers may do so at once."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, TypeVar

import sqlalchemy as sa

from requited.data.experiments import Experiment
from requited.data.times import DAY
from requited.evidence.replay import replay
from requited.model import Model
from requited.state.assignment import unit_of
from requited.state.serving import ServingState
from requited.store import Store, experiments, impressions, ledger, totals
from requited.store.impressions import Showing
from requited.store.ledger import Entry, Pair, StoredEvent
from requited.store.totals import User
from requited.store.writes import Erasures

_Row = TypeVar("_Row", Entry, StoredEvent)

_EVENTS_PER_STEP, _CARDS_PER_STEP = 500, 3000
_BACKLOG = 50_000
"""So many events and lists take several seconds to count."""
_GRACE_SECONDS = 600
"""An impression may seem to follow its rating: clocks differ, or the list is posted without a time."""


class Freshness(NamedTuple):
    as_of: datetime
    counting: bool
    """Whether a backlog is still to be counted."""


def catch_up(store: Store, state: ServingState) -> Freshness:
    """Count all that the store holds now, unless that is a backlog, which is left to the background.

    It ends even if events go on arriving faster than they are counted.
    """
    now, until = datetime.now(UTC), store.checkpoint().revision
    with store.transaction() as connection:
        if (oldest := ledger.backlog(connection, _BACKLOG)) is not None:
            return Freshness(datetime.fromtimestamp(min(max(oldest, 0), now.timestamp()), UTC), counting=True)
    while count_lists(store, state):
        pass
    while count_events(store, state):
        with store.transaction() as connection:
            if ledger.read_progress(connection).watermark[0] > until:
                break
    return Freshness(now, counting=False)


def count_lists(store: Store, state: ServingState) -> bool:
    """One step: count some lists, and credit them with earlier arrivals. Returns whether more remain."""
    model, opposite = state.model, _opposites(state.model)
    with store.transaction() as connection:
        progress = ledger.read_progress(connection)
        found, has_more = impressions.uncounted(connection, _CARDS_PER_STEP)
        if not found:
            return False
        kept = impressions.without_erased(connection, found, model.one_id_space)
        lists = [one for one in kept if one.side in opposite]
        shown = defaultdict(list)
        for one in lists:
            for pair, showing in impressions.showings_in(one):
                shown[pair].append(showing)
        credited = {
            entry: better
            for entry in ledger.entries_of(connection, shown)
            if (better := _credited(entry, shown[entry[:3]])) != entry
        }
        old = _by_pair(model, ledger.entries_of(connection, _both_ways(model, (one[:3] for one in credited))))
        new = [_with_success_credited([credited.get(one, one) for one in own]) for own in old.values()]
        statements = [
            impressions.marking_counted(found),
            *totals.for_lists((one, opposite[one.side]) for one in lists),
            *totals.for_entries(connection, set().union(*old.values()), set().union(*new)),
        ]
    return not totals.commit(store, progress, statements) or has_more


def count_events(store: Store, state: ServingState) -> bool:
    """One step: replay the pairs of the next events. Returns whether more remain."""
    model = state.model
    with store.transaction() as connection:
        progress = ledger.read_progress(connection)
        arrivals = ledger.arrivals(connection, progress, _EVENTS_PER_STEP)
    if not arrivals:
        return False
    state.follow_users()
    with store.transaction() as connection:
        first_new = _first_revisions(connection, model, arrivals)
        pairs = _both_ways(model, first_new)
        stored = _by_pair(model, ledger.events_of(connection, pairs))
        counted = _by_pair(model, ledger.entries_of(connection, pairs))
        horizon, new = totals.horizon(experiments.unreported(connection)), []
        for pair, events in stored.items():
            if times := [event.timestamp for event in events if event.revision >= first_new[pair]]:
                replayed = replay(model, pair, events)
                new.append(_spliced(counted[pair], replayed, max(min(times), horizon)))
            else:  # Retention has deleted them meanwhile.
                new.append(counted[pair])
        old = {entry for pair in stored for entry in counted[pair]}
        credited = _with_impressions(connection, {entry for own in new for entry in own} - old)
        new = [_with_success_credited([credited.get(entry, entry) for entry in own]) for own in new]
        statements = list(totals.for_entries(connection, old, set().union(*new), partial(_group_of, state)))
    is_committed = totals.commit(store, progress._replace(watermark=arrivals[-1]), statements)
    return not is_committed or len(arrivals) == _EVENTS_PER_STEP


def _opposites(model: Model) -> dict[str, str]:
    return {model.sides[side].name: model.sides[1 - side].name for side in (0, 1)}


def _undirected(model: Model, pair: Pair) -> Pair:
    """The pair as seen from the first side, or in one pool from the lower id."""
    actor, side, target = pair
    first = model.sides[0].name
    return (target, first, actor) if side != first or (model.one_pool and target < actor) else pair


def _both_ways(model: Model, pairs: Iterable[Pair]) -> set[Pair]:
    opposite = _opposites(model)
    return {one for pair in pairs for one in (pair, (pair[2], opposite[pair[1]], pair[0]))}


def _by_pair(model: Model, rows: Iterable[_Row]) -> defaultdict[Pair, list[_Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[_undirected(model, row[:3])].append(row)
    return grouped


def _first_revisions(
    connection: sa.Connection, model: Model, arrivals: list[tuple[int, str, str, str]]
) -> dict[Pair, int]:
    """Of each pair's new events. Pairs with someone erased, or on an unknown side, are left out."""
    erasures = Erasures(connection, {name for _, actor, _, target in arrivals for name in (actor, target)})
    sides, any_side = _opposites(model), model.one_id_space
    return {
        _undirected(model, (actor, side, target)): revision
        for revision, actor, side, target in reversed(arrivals)
        if side in sides
        and not (erasures.has(side, actor, any_side) or erasures.has_opposite(side, target, any_side))
    }


def _spliced(counted: list[Entry], replayed: Iterable[Entry], since: float) -> list[Entry]:
    """The entries before `since` stay as they were counted, whatever the snapshot of today holds."""
    entries = [entry for entry in counted if entry.timestamp < since]
    has_matched, known = any(entry.is_match for entry in entries), {entry[:5]: entry for entry in counted}
    for entry in replayed:
        if entry.timestamp >= since:
            if old := known.get(entry[:5]):  # Its impression may have expired.
                entry = old._replace(is_reply=entry.is_reply, is_match=entry.is_match)
            entries.append(entry._replace(is_match=False) if has_matched else entry)
    return entries


def _with_impressions(connection: sa.Connection, entries: Collection[Entry]) -> dict[Entry, Entry]:
    """The credited form of each entry that has an impression."""
    latest, credited = impressions.latest_showings(connection, {entry[:3] for entry in entries}), {}
    for entry in entries:
        if showing := latest.get(entry[:3]):
            is_earlier = showing.timestamp <= entry.timestamp
            shown = [showing] if is_earlier else impressions.all_showings(connection, entry[:3])
            credited[entry] = _credited(entry, shown)
    return credited


def _credited(entry: Entry, showings: Iterable[Showing]) -> Entry:
    """To the last impression before it, or else to the first one just after it on the same day."""
    if entry.action == "success":
        return entry
    time = entry.timestamp
    limit = min(time + _GRACE_SECONDS, (time // DAY + 1) * DAY)
    held = [] if entry.shown_at is None else [Showing(entry.policy, entry.shown_at, entry.predicted)]
    timely = [*held, *(one for one in showings if one.timestamp < limit)]
    if not timely:
        return entry
    return Entry(*entry[:9], *min(timely, key=lambda one: (one.timestamp > time, abs(one.timestamp - time))))


def _with_success_credited(entries: list[Entry]) -> list[Entry]:
    """A pair's success goes to the policy of their match, or else of their last like before it."""
    for place, entry in enumerate(entries):
        if entry.action == "success":
            likes = [one for one in entries if one.is_like and one.timestamp <= entry.timestamp]
            if likes:
                cause = max(likes, key=lambda one: (one.is_match, one.timestamp, one.actor))
                entries[place] = entry._replace(policy=cause.policy)
    return entries


def _group_of(state: ServingState, experiment: Experiment, user: User) -> str:
    table = state.users[user[1] != state.model.sides[0].name]
    return experiment.group_of(unit_of(experiment, table, user[0]))
