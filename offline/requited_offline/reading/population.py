"""Who is on which side: events, a users table and the store, made into one `Log`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from requited.data.actions import CODES
from requited.data.places import AXES, place_in
from requited.data.users import UserRecord
from requited.errors import InputError, listed, quoted
from requited.model.relations import pair_numbers
from requited.model.sides import UsersTable
from requited.numerics.arrays import Bools, Ints
from requited_offline.inputs import Log, Population
from requited_offline.reading.attributes import ATTRIBUTE, attribute_types, attributes_of
from requited_offline.reading.deduplication import one_direction, stray_events
from requited_offline.reading.events import vocabulary_of
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.places import at_placeholders
from requited_offline.reading.precedence import EarlierBuild, Precedence
from requited_offline.reading.sets import with_plain_sets
from requited_offline.reading.sides import (
    OTHER_SIDE,
    Claim,
    IdIndex,
    NumberedEvents,
    across_sides,
    between_current_sides,
    claim_by_latest_event,
    claimed_sides,
    has_one_id_space,
    named_in,
    with_known_sides,
    without_own_side,
)
from requited_offline.reading.stored import StoreRows, keys_of
from requited_offline.reading.users import CAPACITIES
from requited_offline.reading.values import warn_of_lookalikes


class LogBuilder:
    """Applies the cleaning rules of docs/reference/data.md, a step at a time.

    Sets of users, such as `members`, are boolean (2 sides, ids). Each `_place_…` method serves one kind of
    market, and gives the events that cross it and its members.
    """

    def __init__(
        self,
        names: tuple[str, str],
        logged: pl.DataFrame,
        table: pl.DataFrame,
        stored: StoreRows,
        findings: Findings,
        given: tuple[pl.Series, pl.Series] | None = None,
    ) -> None:
        """`logged` are the files' events. `given` are the users of embeddings or of preference tables."""
        self.names, self.table, self.stored, self.findings, self.given = names, table, stored, findings, given
        events = pl.concat([logged, stored.events])
        other_ids = pl.concat([table["id"], keys_of(stored.records)["id"], *(given or ())])
        self._index = IdIndex(events, other_ids, names)
        self._read = self._index.events(events, first_stored=len(logged))
        self._records = [record for record in stored.present if record.side in names]
        self._changed_side = np.zeros(len(self._index.ids), bool)
        self._before_moves: NumberedEvents | None = None
        """Where people can change side: the successes, each with the side that its actor was on then."""
        self._in_store = self._mask(self._records)
        self._in_table = self._index.mask(table)
        for side, ids in enumerate(given or ()):
            self._in_table[side, self._index.numbers(ids)] = True

    def log(self, options: ReadOptions, earlier: EarlierBuild) -> Log:
        types = attribute_types(self.table, options, self.findings)
        self.stored.warn_of_other_sides(self.names, self.findings)
        events = self._without_neither_side(self._read)
        one_id_space = options.one_pool or self._has_one_id_space(events)
        if options.one_pool:
            events, members = self._place_in_pool(events)
        else:
            events, members = (
                self._place_with_one_id_space(events)
                if one_id_space
                else self._place_with_two_id_spaces(events)
            )
        erased = self._erased(one_id_space)
        members &= ~erased
        self._count_users(members[: 1 if options.one_pool else 2])
        as_sided = events if self._before_moves is None else self._before_moves
        successes = _successes(as_sided, erased, options.one_pool)
        # Left out with an erased user is not stray, though a namesake may live on.
        not_stray = events[_names_any(events, erased) | _is_among(events, members)]
        events = self._kept = self._among(members, events, erased)

        orders = [self._order(side, members[side]) for side in (0, 1)]
        index = np.zeros(members.shape, np.int32)
        for side, order in enumerate(orders):
            index[side, order] = np.arange(len(order))
        forward = one_direction(events, 0, index, self.findings)
        backward = forward if options.one_pool else one_direction(events, 1, index, self.findings)
        ids, read = self._index.ids, self._read
        is_gone = np.logical_or(*erased) & ~np.logical_or(*members)
        warn_of_lookalikes(ids, self.findings)
        precedence = Precedence(self.table, types, earlier, one_id_space)
        records = list(compress(self._records, members[self._claim(self._records)]))
        table = _with_records(precedence, records, options, self.findings)
        a, b = (_population(self.names[side], ids.gather(orders[side]), table) for side in (0, 1))

        def of_users(by_id: NDArray[Any]) -> tuple[NDArray[Any], ...]:
            return tuple(by_id[side, orders[side]] for side in range(1 if options.one_pool else 2))

        has_row = of_users(self._index.mask(self.table))
        return Log(
            (a, b),
            (forward[0], backward[0]),
            (forward[1], backward[1]),
            (forward[2], backward[2]),
            self.findings.counts,
            tuple(self.findings.warnings),
            one_id_space,
            types,
            vocabulary_of(options),
            stray_events(
                read[~is_gone[read.actor] & ~is_gone[read.target]], not_stray, self._changed_side, ids
            ),
            listed=of_users(self._index.mask(table.filter("listed"))),
            successes=of_users(successes),
            users_table=UsersTable(precedence.fields, has_row, precedence.covered_cells()),
            overruled=precedence.overruled,
            disagreements=precedence.disagreements,
            place_from=self.findings.place_from,
            stray_cells=self.findings.stray_cells,
        )

    def cleaned_events(self) -> tuple[NumberedEvents, pl.Series]:
        """Those that `log` kept, in the order read, and the ids that their numbers stand for."""
        return self._kept, self._index.ids

    def _mask(self, records: Sequence[UserRecord]) -> Bools:
        return self._index.mask(keys_of(records))

    def _claim(self, records: Sequence[UserRecord]) -> Claim:
        keys = keys_of(records)
        return self._index.side_numbers(keys["side"]), self._index.numbers(keys["id"])

    def _without_neither_side(self, events: NumberedEvents) -> NumberedEvents:
        others = self.table.filter(~pl.col("side").is_in(self.names))
        left_out = np.zeros(len(self._index.ids), bool)
        left_out[self._index.numbers(others["id"])] = True
        left_out &= ~(self._in_table | self._in_store).any(axis=0)
        if left_out.any():
            self.findings.count(
                "users_of_neither_side",
                left_out.sum(),
                f"users left out with their events, being of side {listed(sorted(set(others['side'])), 3)}",
            )
        self.table = self.table.remove(~pl.col("side").is_in(self.names))
        return events[(events.side != OTHER_SIDE) & ~left_out[events.actor] & ~left_out[events.target]]

    def _has_one_id_space(self, events: NumberedEvents) -> bool:
        """A change of side through the API shows that an id is one person, unless the table denies it."""
        if any(record.departed for record in self.stored.records):
            return not self._in_table.all(axis=0).any()
        return has_one_id_space(events, self._in_table, self._in_store, self._index.ids)

    def _place_in_pool(self, events: NumberedEvents) -> tuple[NumberedEvents, Bools]:
        """Everyone acts as side 0, towards the same people as side 1."""
        everyone = np.logical_or(*self._in_table) | self._in_store[0]
        if not self.given:
            everyone[events.actor] = everyone[events.target] = True
        events = without_own_side(events, events.actor == events.target, self.findings)
        return events, np.stack([everyone, everyone])

    def _place_with_one_id_space(self, events: NumberedEvents) -> tuple[NumberedEvents, Bools]:
        """Each id has one side: the one that the API changed it to, or else the one declared or implied."""
        id_index = self._index
        announced = {record.id for record in self.stored.records if record.departed}
        new_sides = [record for record in self._records if record.id in announced]
        # A record that says nothing but a side may be the API's guess about someone's target.
        bare = [record for record in self._records if record == UserRecord(record.id, record.side)]
        described = [record for record in self._records if record != UserRecord(record.id, record.side)]
        listed_sides, listed_users = np.nonzero(self._in_table)
        declared = [self._claim(described), (listed_sides, listed_users), self._claim(new_sides)]
        sides, ids = np.arange(2)[:, None], len(id_index.ids)
        known = claimed_sides([self._claim(bare), *declared], ids) == sides
        events = with_known_sides(events, known, id_index.ids, self.findings)
        self._before_moves = events[events.code == CODES["success"]]
        as_target = claim_by_latest_event(1 - events.side, events.target, events.time, ids)
        as_actor = claim_by_latest_event(events.side, events.actor, events.time, ids)
        side_of = claimed_sides([as_target, self._claim(bare), as_actor, *declared], ids)
        members = side_of == sides

        elsewhere = (self._in_table | self._in_store) & ~members
        elsewhere[events.side, events.actor] |= events.side != side_of[events.actor]
        self._changed_side = np.logical_or(*elsewhere)
        self._changed_side[self._claim(new_sides)[1]] = True
        if changed := id_index.ids.filter(self._changed_side).to_list():
            self.findings.count("changed_side", len(changed))
            if unannounced := [user for user in changed if user not in announced]:
                self.findings.warn(
                    f"{listed(unannounced, 3)} stood on both sides, and each is taken for one person who has "
                    "changed side; if an id is two people, list it twice in --users"
                )

        def side_now(ids: pl.Series) -> pl.Series:
            return pl.Series(side_of[id_index.numbers(ids)]).replace_strict([0, 1], self.names, default=None)

        # An id is one person, so their records count whichever side they name, even one that is no more.
        records = self.stored.present
        placed = zip(records, side_now(keys_of(records)["id"]), strict=True)
        self._records = [replace(record, side=side) for record, side in placed if side]
        self._in_table = members & self._in_table.any(axis=0)
        self._in_store = members & self._in_store.any(axis=0)
        if len(self.table):
            known = side_now(self.table["id"])
            self.table = self.table.with_columns(side=pl.when(pl.col("side").is_not_null()).then(known))
        members = self._with_table(members)
        return between_current_sides(events, side_of, self.findings), members

    def _place_with_two_id_spaces(self, events: NumberedEvents) -> tuple[NumberedEvents, Bools]:
        """An id may be one person on each side."""
        in_table, in_store = self._in_table, self._in_store
        events = with_known_sides(events, in_table | in_store, self._index.ids, self.findings)
        events = across_sides(events, in_table, in_store, self.findings)
        members = in_table | in_store | named_in(events, len(self._index.ids))
        listed_once = in_table.any(axis=1).all() and not in_table.all(axis=0).any()
        twice = np.logical_and(*members) & np.logical_or(*in_table) & ~np.logical_or(*in_store)
        if listed_once and twice.any():
            self.findings.warn(
                f"the users table has {listed(self._index.ids.filter(twice), 3)} on one side and the log "
                "on both, so each is taken for two people; if one changed side, leave out their old events"
            )
        return events, self._with_table(members)

    def _with_table(self, members: Bools) -> Bools:
        """Gives sides to a users table that has none. With `given` users, only the store adds members."""
        if self.table["side"].has_nulls():
            ids, logged = self._index.ids, self._read[~self._read.stored & (self._read.side >= 0)]
            erased = [record.id for record in self.stored.records if record.erased]
            present = ids.filter(np.logical_or(*members)).implode()
            table = self.table.remove(pl.col("id").is_in(erased) & ~pl.col("id").is_in(present))
            # The files alone come first, so that no newcomer with a namesake can unsettle what they settle.
            try:
                self.table = with_sides(table, self._by_side(members & named_in(logged, len(ids))))
            except InputError:
                self.table = with_sides(table, self._by_side(members))
            self._in_table |= self._index.mask(self.table)
        return self._in_table | self._in_store if self.given else members

    def _by_side(self, mask: Bools) -> dict[str, pl.Series]:
        return dict(zip(self.names, map(self._index.ids.filter, mask), strict=True))

    def _erased(self, one_id_space: bool) -> Bools:
        """An erasure covers both sides where an id is one person, or where its side is not the market's."""
        records = [record for record in self.stored.records if record.erased]
        everywhere = [record.id for record in records if one_id_space or record.side not in self.names]
        erased = self._mask(records)
        erased[:, self._index.numbers(pl.Series(everywhere, dtype=pl.String))] = True
        return erased

    def _count_users(self, members: Bools) -> None:
        # A table that describes one side alone, such as jobs and their openings, misses nobody on the other.
        in_table, in_store = self._in_table[: len(members)], self._in_store[: len(members)]
        unknown = (members & ~in_table & ~in_store)[in_table.any(axis=1)]
        self.findings.count(
            "unknown_users", unknown.sum(), "users who are not in the users table, kept with defaults"
        )
        if on_both := (members.sum(axis=0) == 2).sum():
            self.findings.count("ids_on_both_sides", on_both)

    def _among(self, members: Bools, events: NumberedEvents, erased: Bools) -> NumberedEvents:
        if erased.any():
            self.findings.count("erased_events", _names_any(events, erased).sum())
        return events[_is_among(events, members)]

    def _order(self, side: int, members: Bools) -> Ints:
        """The side's users: any given ones as they were given, and the rest sorted by id."""
        given = self._index.numbers(self.given[side]) if self.given else np.empty(0, np.int32)
        return np.concatenate([given[members[given]], np.setdiff1d(np.flatnonzero(members), given)])


def _with_records(
    precedence: Precedence, records: list[UserRecord], options: ReadOptions, findings: Findings
) -> pl.DataFrame:
    """A `PUT` from before the first build met no rule, so its places and sets are read here."""
    if options.needs_places:
        places = [place_in(record.attributes, findings.place_from) for record in records]
        records = [
            replace(one, attributes={**place, **one.attributes})
            for one, place in zip(records, places, strict=True)
        ]
    table, axes = precedence.merged(records), [ATTRIBUTE + axis for axis in AXES]
    if records and options.needs_places and {*axes} <= {*table.columns}:
        table = table.with_columns(
            pl.when(~at_placeholders(*table.select(axes))).then(pl.col(axis)).alias(axis) for axis in axes
        )
    return with_plain_sets(table, options, findings) if records else table


def _names_any(events: NumberedEvents, users: Bools) -> Bools:
    return np.logical_or(users[events.side, events.actor], users[1 - events.side, events.target])


def _is_among(events: NumberedEvents, users: Bools) -> Bools:
    return ~_names_any(events, ~users)


def _successes(events: NumberedEvents, erased: Bools, one_pool: bool) -> Ints:
    """(2 sides, ids): with how many people each has had a success, whichever of the two sent it.

    Those with the erased still count. An erasure keeps all that it knows of under a random id, and a file may
    have them under the real one, so of those two counts the greater is taken.
    """

    def count(some: NumberedEvents) -> Ints:
        pairs = np.append(pair_numbers(some.actor, some.target), pair_numbers(some.target, some.actor))
        sides = np.append(some.side, some.side if one_pool else 1 - some.side)
        users = (np.unique(pairs[sides == side]) >> 32 for side in (0, 1))
        return np.array([np.bincount(own, minlength=erased.shape[1]) for own in users], np.int32)

    events = events[events.code == CODES["success"]]
    is_gone = _names_any(events, erased)
    in_store, in_files = events[is_gone & events.stored], events[is_gone & ~events.stored]
    return count(events[~is_gone]) + np.maximum(count(in_store), count(in_files))


def _population(name: str, ids: pl.Series, users: pl.DataFrame) -> Population:
    if ids.is_empty():
        raise InputError(f"side {quoted(name)} has no users")
    table = ids.to_frame("id").join(users.filter(side=name), on="id", how="left", maintain_order="left")
    capacity = table["capacity"].fill_null(1.0)
    return Population(
        name=name,
        ids=table["id"],
        capacity=capacity.replace(0.0, 1.0).clip(*CAPACITIES).to_numpy(writable=True),
        deactivated=~table["active"].fill_null(True).to_numpy(),
        closed=(capacity == 0).to_numpy(),
        attributes=attributes_of(table),
    )


def with_sides(users: pl.DataFrame, sides: dict[str, pl.Series]) -> pl.DataFrame:
    """Fill in a users table that has no side column, from where its ids are found."""
    ids = users.filter(pl.col("side").is_null())["id"]
    if ids.is_empty():
        return users
    (name_a, on_a), (name_b, on_b) = ((name, ids.is_in(known.implode())) for name, known in sides.items())
    whole = [name for name, on in ((name_a, on_a), (name_b, on_b)) if on.all()]
    if len(whole) == 2:
        whole = [name for name in whole if len(sides[name]) == len(ids)]
    if len(whole) == 1:
        return users.with_columns(pl.col("side").fill_null(whole[0]))
    for unclear, where in ((~on_a & ~on_b, "neither side"), (on_a & on_b, "both sides")):
        if unclear.any():
            raise InputError(
                f"the users table has no side column, and its id {quoted(ids.filter(unclear)[0])} is on "
                f"{where}; add the column, or name yours with --column side=NAME"
            )
    is_on_a = pl.col("id").is_in(sides[name_a].implode())
    found = pl.when(is_on_a).then(pl.lit(name_a)).otherwise(pl.lit(name_b))
    return users.with_columns(pl.col("side").fill_null(found))
