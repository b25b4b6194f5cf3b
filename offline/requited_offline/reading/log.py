"""From events, a users table and the store to a `Log`: for a fit, or to go with given preferences."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from requited.data.names import POOL
from requited.errors import InputError, listed, quoted
from requited.numerics.arrays import Bools
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.inputs import Log
from requited_offline.reading.events import event_schema, read_events
from requited_offline.reading.files import TableInput, input_name
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import DEFAULTS, ReadOptions
from requited_offline.reading.population import LogBuilder, with_sides
from requited_offline.reading.precedence import EarlierBuild
from requited_offline.reading.sides import check_few_on_neither_side, side_names
from requited_offline.reading.stored import StoreRows, keys_of
from requited_offline.reading.users import NEITHER_SIDE, read_users

_ALWAYS_COUNTED = ("rows", "duplicates", "self_likes", "same_side_pairs", "unknown_users")


class Rows(NamedTuple):
    """What the files and the store hold, before any cleaning: the arguments of a `LogBuilder`."""

    names: tuple[str, str]
    logged: pl.DataFrame
    table: pl.DataFrame
    stored: StoreRows
    findings: Findings


def read_log(
    events: Sequence[TableInput],
    users: TableInput | None = None,
    options: ReadOptions = DEFAULTS,
    store: Store | None = None,
    current: Snapshot | None = None,
) -> Log:
    """Sides are ordered by name and ids are sorted, so the form of the files never changes the result.

    The `current` snapshot shows which cells of the users table have changed.
    """
    builder = LogBuilder(*read_rows(events, users, options, store))
    return checked_log(builder, options, EarlierBuild(current, store))


def read_rows(
    events: Sequence[TableInput], users: TableInput | None, options: ReadOptions, store: Store | None
) -> Rows:
    findings = Findings(dict.fromkeys(_ALWAYS_COUNTED, 0))
    table, schema = read_users(users, options, findings), event_schema()
    logged = read_events(events, schema, table, options, findings)
    stored = StoreRows.of(store, schema, findings)
    if logged.is_empty() and stored.events.is_empty():
        sources = [*map(input_name, events[:3]), *["…"] * (len(events) > 3), *["the store"] * bool(store)]
        raise InputError(f"the log is empty: no events in {', '.join(sources) or 'any file'}")
    if options.one_pool:
        names, stored = (POOL, POOL), stored.in_one_pool()
    else:
        names = side_names(logged, table, stored.sides_by_use())
    return Rows(names, logged, table, stored, findings)


def checked_log(builder: LogBuilder, options: ReadOptions, earlier: EarlierBuild) -> Log:
    """Raises InputError if it has nothing to learn from."""
    log, findings = builder.log(options, earlier), builder.findings
    if not any(map(len, log.ratings)) and not log.counts.get("erased_events"):
        raise InputError(f"the log has no like or dislike to learn from ({findings.summary()})")
    for name, given in zip(builder.names, log.ratings, strict=True):
        if not len(given):
            findings.warn(f"side {quoted(name)} never likes or dislikes, so its preferences are unknown")
    return replace(log, warnings=tuple(findings.warnings))


def log_for_given_users(
    given: tuple[pl.Series, pl.Series],
    users: TableInput | None,
    options: ReadOptions,
    store: Store | None,
    current: Snapshot | None,
    findings: Findings,
) -> tuple[Log, tuple[Bools, Bools]]:
    """The log for embeddings or preference tables, and a mask of which of each side's `given` ids stay."""
    table, schema = read_users(users, options, findings), event_schema()
    stored = StoreRows.of(store, schema, findings)
    if options.one_pool:
        names, stored = (POOL, POOL), stored.in_one_pool()
        if not given[0].equals(given[1]):
            raise InputError("with --one-pool, both sides must be the same ids in the same order")
    else:
        names = _given_names(given, table, stored)
    check_few_on_neither_side(names, table)
    table = with_sides(table, dict(zip(names, given, strict=True)))
    for name, ids in zip(names, given, strict=True):
        is_not_given = (pl.col("side") == name) & ~pl.col("id").is_in(ids.implode())
        if len(left_out := table.filter(is_not_given)["id"]):
            findings.count(
                "users_without_preferences",
                len(left_out),
                f"users of side {quoted(name)} left out, "
                f"as only the users table has them ({listed(left_out, 3)})",
            )
            table = table.remove(is_not_given)
    builder = LogBuilder(names, schema.to_frame(), table, stored, findings, given)
    log = builder.log(options, EarlierBuild(current, store))
    stay_a, stay_b = (given[side].is_in(log.sides[side].ids.implode()).to_numpy() for side in (0, 1))
    return log, (stay_a, stay_b)


def _given_names(
    given: tuple[pl.Series, pl.Series], table: pl.DataFrame, stored: StoreRows
) -> tuple[str, str]:
    """`a` and `b`, unless the table or the store has other names: each goes to the side that has its ids."""
    by_size = table["side"].drop_nulls().value_counts().sort("count", "side", descending=[True, False])
    in_table = [name for name in by_size["side"] if name != NEITHER_SIDE][:2]
    in_store = [name for name in stored.sides_by_use() if name not in in_table]
    if {"a", "b"} & {*in_table, *in_store} and set(in_table) <= {"a", "b"}:
        return "a", "b"
    users = pl.concat([table.select("side", "id"), keys_of(stored.records)])

    def ids_found(order: tuple[str, str]) -> int:
        on_sides = (users.filter(side=name)["id"].implode() for name in order)
        return sum(int(ids.is_in(on_side).sum()) for ids, on_side in zip(given, on_sides, strict=True))

    # If the store's names settle nothing, they may be mistyped, and the table's are tried alone.
    for names in (sorted([*in_table, *in_store][:2]), sorted(in_table)):
        if not names:
            return "a", "b"
        first, last = names[0], names[-1]
        orders = [(first, "b"), ("a", first)] if len(names) == 1 else [(first, last), (last, first)]
        if ids_found(orders[0]) != ids_found(orders[1]):
            return max(orders, key=ids_found)
    raise InputError(
        f"the ids do not show whether {quoted(names[0])} is side a, which has {listed(given[0], 2)}, "
        f"or side b, which has {listed(given[1], 2)}; call the sides a and b in the users table"
    )
