"""The reports' totals: counters by day and by experiment, which follow the ledger and the impressions.

A change is worked out before the write lock is taken, and is committed only if no other has come between.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from requited.data.experiments import Experiment
from requited.data.times import DAY
from requited.store import experiments
from requited.store.bulk import (
    Statement,
    additions,
    deletion,
    execute_many,
    inserts,
    rows_with_keys,
    some_keys,
)
from requited.store.ledger import Entry, Progress
from requited.store.records import Impression
from requited.store.schema import days, experiment_groups, experiment_users, ledger, progress, user_days
from requited.store.store import Store

KEPT_DAYS = 90
User = tuple[str, str]
"""An id and its side."""
GroupOf = Callable[[Experiment, User], str]

_ERASED_PER_STEP = 200
_OF_LISTS = ("visits", "cards", "predicted_cards", "chances_of_cards")
_OF_EVENTS = (
    *("visits", "ratings", "likes", "replies", "matches", "successes"),
    *("predicted_ratings", "predicted_likes", "chances_of_ratings"),
)
_OF_USERS = ("visits", "likes", "matches", "successes", "across")


class GroupTotals(NamedTuple):
    """Sums over the users of one group. A match or a success counts for both of its people."""

    visitors: int = 0
    likes: int = 0
    matches: int = 0
    squared_matches: int = 0
    successes: int = 0
    squared_successes: int = 0
    across: int = 0
    """The matches with someone of another arm."""


def today() -> int:
    """Days are numbered from the epoch, in UTC."""
    return int(time.time() // DAY)


def horizon(unreported: Iterable[Experiment]) -> float:
    """The time before which no event is in any report."""
    return min([(today() - KEPT_DAYS) * DAY, *(int(one.started.seconds) for one in unreported)])


def for_lists(lists: Iterable[tuple[Impression, str]]) -> Iterator[Statement]:
    """Count lists, each given with the side of its people."""
    seen, shown, first_day = [], Counter[tuple[Any, ...]](), today() - KEPT_DAYS
    for one, other_side in lists:
        if (day := int(one.timestamp // DAY)) >= first_day:
            chances = [chance for chance in one.predicted or () if chance is not None]
            key = day, one.viewer, one.side, one.policy
            seen.append((key, (1, len(one.people), len(chances), sum(chances))))
            shown.update([(day, person, other_side, one.policy) for person in one.people if person])
    yield from additions(user_days, _OF_LISTS, seen)
    yield from additions(user_days, ["shown"], ((key, (times,)) for key, times in shown.items()))
    yield from _outdating(key[0] for key, _ in seen)


def for_entries(
    connection: sa.Connection, old: set[Entry], new: set[Entry], group_of: GroupOf | None = None
) -> Iterator[Statement]:
    """Put `new` in the place of `old`, in the ledger and the totals. `group_of` may regroup their users."""
    removed, added, first_day = old - new, new - old, today() - KEPT_DAYS
    yield deletion(ledger, (entry[:5] for entry in removed))
    yield from inserts(ledger, Entry._fields, sorted(added))
    signed = [*((-1, entry) for entry in removed), *((1, entry) for entry in added)]
    given, matched = [], []
    for sign, entry in signed:
        if (day := int(entry.timestamp // DAY)) >= first_day:
            actor = day, entry.actor, entry.side, entry.policy
            given.append((actor, [sign * amount for amount in _amounts(entry)]))
            if entry.is_match:
                matched += [(actor, (sign,)), ((day, entry.target, entry.target_side, entry.policy), (sign,))]
    yield from additions(user_days, _OF_EVENTS, given)
    yield from additions(user_days, ["matched"], matched)
    yield from _outdating(key[0] for key, _ in given)
    for experiment in experiments.unreported(connection) if signed else ():
        during = [
            (sign, entry) for sign, entry in signed if experiment.covers(entry.timestamp, entry.revision)
        ]
        yield from _for_experiment(connection, experiment, during, group_of)


def _amounts(entry: Entry) -> tuple[float, ...]:
    """As `_OF_EVENTS`."""
    is_like, is_success = entry.is_like, entry.action == "success"
    is_rating = is_like or entry.action == "dislike"
    has_chance = is_rating and entry.predicted is not None
    counts = not is_success, is_rating, is_like, entry.is_reply, entry.is_match, is_success
    return *counts, has_chance, has_chance and is_like, has_chance * (entry.predicted or 0)


def _outdating(changed: Iterable[int]) -> Iterator[Statement]:
    return additions(days, ["changes"], (((day,), (1,)) for day in set(changed)))


def _for_experiment(
    connection: sa.Connection,
    experiment: Experiment,
    signed: Collection[tuple[int, Entry]],
    group_of: GroupOf | None,
) -> Iterator[Statement]:
    """A group's sums lose what each of these users had counted for, and gain what they count for now."""
    name, named = experiment.name, {user for _, entry in signed for user in _credited(entry)}
    rows = rows_with_keys(
        connection, experiment_users, ("id", "side", "experiment"), [(*user, name) for user in named]
    )
    before = {(user_id, side): (group, counts) for user_id, side, _, group, *counts in rows}
    groups = {user: before[user][0] if user in before else experiment.group_of(None) for user in named}
    if group_of:
        groups = {user: group_of(experiment, user) for user in named}
    after = defaultdict(lambda: [0] * len(_OF_USERS), {user: [*row[1]] for user, row in before.items()})
    for sign, entry in signed:
        users, is_success = _credited(entry), entry.action == "success"
        is_across = entry.is_match and len({experiment.arm_of_group(groups[user]) for user in users}) > 1
        own, shared = (not is_success, entry.is_like), (entry.is_match, is_success, is_across)
        for user, amounts in zip(users, ((*own, *shared), (0, 0, *shared)), strict=False):
            after[user] = [count + sign * more for count, more in zip(after[user], amounts, strict=True)]
    replaced = ", ".join(f"{column} = excluded.{column}" for column in ("group_name", *_OF_USERS))
    yield from inserts(
        experiment_users,
        experiment_users.c.keys(),
        [(*user, name, groups[user], *counts) for user, counts in after.items()],
        f"ON CONFLICT (id, side, experiment) DO UPDATE SET {replaced}",
    )
    lost = [((name, group), _share(-1, *counts)) for group, counts in before.values()]
    gained = [((name, groups[user]), _share(1, *counts)) for user, counts in after.items()]
    yield from additions(experiment_groups, GroupTotals._fields, lost + gained)


def _credited(entry: Entry) -> list[User]:
    is_shared = entry.is_match or entry.action == "success"
    return [(entry.actor, entry.side), (entry.target, entry.target_side)][: 1 + is_shared]


def _share(sign: int, visits: int, likes: int, matches: int, successes: int, across: int) -> list[int]:
    """One user's part of `GroupTotals`."""
    return [sign * one for one in (visits > 0, likes, matches, matches**2, successes, successes**2, across)]


def commit(store: Store, read_at: Progress, statements: Sequence[Statement]) -> bool:
    """Run the statements and store the watermark, unless the totals have changed since `read_at.version`."""
    advance = "UPDATE progress SET version = version + 1, revision = ?, actor = ?, side = ?, target = ?"
    with store.writing() as (connection, _):
        if connection.scalar(sa.select(progress.c.version)) != read_at.version:
            return False
        for statement in (*statements, (advance, [read_at.watermark])):
            execute_many(connection, *statement)
    return True


def of_groups(store: Store, experiment: str) -> dict[str, GroupTotals]:
    query = sa.select(experiment_groups).where(experiment_groups.c.experiment == experiment)
    with store.transaction() as connection:
        return {group: GroupTotals(*sums) for _, group, *sums in connection.execute(query)}


def of_day(store: Store, day: int) -> Sequence[sa.RowMapping]:
    """A day's counters, summed over the `users` who share a `policy`, a `side` and the times `shown`."""
    own, same = user_days.c, user_days.alias().c
    has_match = sa.exists().where(same.day == day, same.id == own.id, same.side == own.side, same.matched > 0)
    sums = {name: own[name] for name in {*_OF_LISTS, *_OF_EVENTS}} | {
        "users": sa.literal(1),
        "visitors": sa.case((own.visits > 0, 1), else_=0),
        "visitors_matched": sa.case((own.visits == 0, 0), (has_match, 1), else_=0),
    }
    key = own.policy, own.side, own.shown
    query = sa.select(*key, *(sa.func.sum(column).label(name) for name, column in sums.items()))
    with store.transaction() as connection:
        return connection.execute(query.where(own.day == day).group_by(*key)).mappings().all()


def summaries(store: Store, first: int, last: int, outdated: bool = False) -> Sequence[Any]:
    """The rows of `days` from `first` to `last`: all, or only those whose summary is outdated."""
    query = sa.select(days).where(days.c.day.between(first, last)).order_by(days.c.day)
    with store.transaction() as connection:
        return connection.execute(
            query.where(days.c.summarised != days.c.changes) if outdated else query
        ).all()


def keep_summary(store: Store, day: int, changes: int, population: dict[str, int], summary: str) -> None:
    """`changes` is the day's count of them, as read before its counters."""
    older = days.update().where(days.c.day == day, days.c.summarised < changes)
    with store.writing() as (connection, _):
        connection.execute(older.values(summarised=changes, population=population, summary=summary))


def erase_some(connection: sa.Connection, user_id: str, side: str | None) -> bool:
    """A step of an erasure: subtract the events by and about the user, and then delete their counters.

    `side` is the user's, or None for either. Returns whether more may remain.
    """
    # Even if nothing is found: a change that was worked out before the erasure began must not be committed.
    connection.execute(progress.update().values(version=progress.c.version + 1))
    # The watermark may name them. From the start of its revision, counting again changes nothing.
    names_them = (progress.c.actor == user_id) | (progress.c.target == user_id)
    connection.execute(progress.update().where(names_them).values(actor="", side="", target=""))
    given, received = ledger.c.actor == user_id, ledger.c.target == user_id
    if side:
        given, received = given & (ledger.c.side == side), received & (ledger.c.side != side)
    for condition in (given, received):
        rows = connection.execute(sa.select(ledger).where(condition).limit(_ERASED_PER_STEP))
        if entries := set(map(Entry._make, rows)):
            for statement in list(for_entries(connection, entries, set())):
                execute_many(connection, *statement)
            return True
    on_any_day = user_days.c.day.in_(connection.scalars(sa.select(days.c.day)).all())
    for table, condition in ((user_days, on_any_day), (experiment_users, sa.true())):
        is_theirs = (table.c.id == user_id) & (table.c.side == side if side else sa.true())
        if keys := some_keys(connection, table, condition & is_theirs):
            changed = [key.day for key in keys if table is user_days]
            for statement in (deletion(table, keys), *_outdating(changed)):
                execute_many(connection, *statement)
            return True
    return False


def forget(store: Store) -> bool:
    """One step of retention: delete what no report can ask for. Returns whether more may remain."""
    first_day = today() - KEPT_DAYS - 1  # A day's margin, for a replica whose clock is behind.
    with store.transaction() as connection:
        unreported = experiments.unreported(connection)
        expired = {
            ledger: ledger.c.timestamp < horizon(unreported) - DAY,
            user_days: user_days.c.day < first_day,
            days: days.c.day < first_day,
            experiment_users: experiment_users.c.experiment.in_(experiments.REPORTED),
            experiment_groups: experiment_groups.c.experiment.in_(experiments.REPORTED),
        }
        steps = (deletion(table, some_keys(connection, table, old)) for table, old in expired.items())
        step = next((statement for statement in steps if statement[1]), None)
    if step:
        with store.writing() as (connection, _):
            execute_many(connection, *step)
    return step is not None
