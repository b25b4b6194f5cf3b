"""One side's users as they are now: the snapshot's rows, changed and added to by the store."""

import math
import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from requited import nonblocking
from requited.data.attributes import AttributeType, quantity
from requited.data.ids import MAX_ID_LENGTH
from requited.data.names import attribute_name
from requited.data.users import NO_BOOST, Boost, UserRecord
from requited.model import Side
from requited.model.rulebook import Rulebook
from requited.model.second_stage import PairMeasures
from requited.model.texts import Texts
from requited.numerics.arrays import NO_ROWS, NOBODY, Bools, Floats, Ints, are_in, evenly_spaced, padded
from requited.numerics.criteria import Criteria
from requited.numerics.nearby import MaskRow, PackedCriteria, ZoneMap
from requited.state.attributes import UNKNOWN, AttributeColumn
from requited.state.boosts import Boosts

_CACHED_IDS = 2**15
_FEWEST_TOGETHER = 32
_NEWCOMER_BIT = 2**31
_FEWEST_SPARE_ROWS = 4096


class UserTable:
    """Columns with a row for each user. One thread at a time writes, while any number read.

    Rows below `len(built)` are the snapshot's. Newcomers take the next ones in the order in which this worker
    meets them, so those rows differ between workers: whatever workers must agree on goes by `keys`.
    The columns have spare rows at their end, which are inactive.

    Attributes:
        active: Whether each may be shown.
        discoverable: Whether to those whom they have not liked too. None while everyone is.
        keys: uint32, the same in every worker: the row in the snapshot, or else a hash of the id.
        criteria: What the rules read. `built_criteria` is that as of the build, by `built_rulebook`.
            None without rules.
        coordinates: For the second stage's `PairMeasures`. They are mapped until the first change.
        newcomers: The ids that the store has added to this side, and that are still on it.
        departed: The ids that have left for the other side.
        rules_changed: The built rows whose rule attributes, such as their place or wishes, have changed.
        profile_changed: The built rows whose profile, and so whose vector, is no longer that of the build.
    """

    def __init__(
        self,
        built: Side,
        attribute_types: Mapping[str, AttributeType],
        rulebook: Rulebook | None,
        profile_names: Sequence[str],
        measures: PairMeasures,
    ) -> None:
        self.built, self.built_count = built, len(built)
        self.rulebook = self.built_rulebook = rulebook
        self.active, self.keys = built.active.copy(), np.arange(len(built), dtype=np.uint32)
        self.attributes = {
            attribute_name(name): AttributeColumn(attribute, attribute_types.get(name))
            for name, attribute in built.attributes.items()
        }
        self.built_criteria = rulebook.criteria(built.attributes, self.keys) if rulebook else None
        self.criteria = self.built_criteria
        self._rules_change_at = rulebook.next_changes(built.attributes, self.keys) if rulebook else None
        self._next_change = math.inf if self._rules_change_at is None else -math.inf
        self.discoverable: Bools | None = None
        self._put_discoverable(dict.fromkeys(built.undiscoverable.tolist(), False))
        self._boosts = {int(row): Boost(factor, until) for row, factor, until in built.boosts.tolist()}
        self.boosts = Boosts.of(self._boosts)
        no_columns = np.empty((len(built), 0), np.float32)
        self.coordinates = no_columns if built.coordinates is None else built.coordinates
        self.newcomers: set[str] = set()
        self.erased: set[str] = set()
        self.departed: set[str] = set()
        self.rules_changed: set[int] = set()
        self.profile_changed: set[int] = set()
        self._attribute_types, self._profile_names = attribute_types, profile_names
        self._measures = measures
        self._rule_names = rulebook.attributes if rulebook else []
        self._zones = ZoneMap(self.criteria) if self.criteria is not None else None
        self._records: dict[int, UserRecord] = {}
        """The latest of each row that the store has named, without its attributes."""
        self._new_successes: dict[int, int] = {}
        self._changed: Ints = NO_ROWS
        self._changed_criteria: PackedCriteria | None = None
        self._new_ids: list[str] = []
        self._new_rows: dict[str, int] = {}
        # A user's requests name the same people again and again.
        self._built_row = lru_cache(_CACHED_IDS)(built.ids.find)
        # Memory views index several times faster than arrays.
        self._utf8, self._offsets = built.ids.utf8.data, built.ids.offsets.data
        self._writing = nonblocking.Lock()

    def __len__(self) -> int:
        """The rows in use."""
        return self.built_count + len(self._new_ids)

    def __contains__(self, user_id: str) -> bool:
        """Whether the id is on this side, or was erased from it."""
        if user_id in self.newcomers or user_id in self.erased:
            return True
        return self._built_row(user_id) is not None and user_id not in self.departed

    def row(self, user_id: str) -> int | None:
        row = self._built_row(user_id)
        return self._new_rows.get(user_id) if row is None else row

    def rows_of(self, user_ids: Sequence[str]) -> Ints:
        """`row` for each, or NOBODY. Many ids, or any too long to be one, are kept out of the cache."""
        if len(user_ids) < _FEWEST_TOGETHER and max(map(len, user_ids), default=0) <= MAX_ID_LENGTH:
            return np.array([NOBODY if row is None else row for row in map(self.row, user_ids)], np.intp)
        rows = Texts.of(user_ids).positions_in(self.built.ids)
        for at in (rows == NOBODY).nonzero()[0].tolist():
            rows[at] = self._new_rows.get(user_ids[at], NOBODY)
        return rows

    def key(self, user_id: str) -> int:
        """Its entry in `keys`, even if it has no row."""
        row = self._built_row(user_id)
        return _NEWCOMER_BIT | zlib.crc32(user_id.encode()) if row is None else row

    def in_snapshot(self, row: int | None) -> bool:
        return row is not None and row < self.built_count

    def row_or_add(self, user_id: str) -> int:
        """An id that has no row gets one, which stays inactive until a record says otherwise."""
        if (row := self._built_row(user_id)) is not None or (row := self._new_rows.get(user_id)) is not None:
            return row
        with self._writing:
            if user_id not in self._new_rows:
                row = len(self)
                if row == len(self.active):
                    self._grow(row + max(len(self._new_ids), _FEWEST_SPARE_ROWS))
                self.keys[row] = self.key(user_id)
                self._new_ids.append(user_id)
                self._new_rows[user_id] = row
            return self._new_rows[user_id]

    def rows_or_add(self, user_ids: Sequence[str]) -> Ints:
        """`row_or_add` for each."""
        if len(user_ids) < _FEWEST_TOGETHER:
            return np.array(list(map(self.row_or_add, user_ids)), np.intp)
        rows = self.rows_of(user_ids)
        for at in np.flatnonzero(rows == NOBODY).tolist():
            rows[at] = self.row_or_add(user_ids[at])
        return rows

    def ids(self, rows: Iterable[int]) -> list[str]:
        utf8, offsets, built = self._utf8, self._offsets, self.built_count
        return [
            str(utf8[offsets[row] : offsets[row + 1]], "utf-8") if row < built else self._new_ids[row - built]
            for row in rows
        ]

    def absent_rows(self, length: int) -> list[int]:
        """Of the first `length` rows, those whose user has left the side, or is only named by an event."""
        ids = {*self.erased, *self.departed, *self._new_ids} - self.newcomers
        return [row for row in map(self.row, ids) if row is not None and row < length]

    def examples(self) -> list[str]:
        return self.ids(evenly_spaced(np.flatnonzero(self.active[: self.built_count]), 6).tolist())

    def rule_values(self, row: int | None) -> dict[str, str | None]:
        """The attributes that the rules read. All are unknown for someone who has no row."""
        return self._values(row, self._rule_names)

    def profile(self, row: int | None) -> dict[str, str | None]:
        """The attributes that the model has learnt from."""
        return self._values(row, self._profile_names)

    def boost_of(self, row: int | None) -> Boost | None:
        boost = NO_BOOST if row is None else self._boosts.get(row, NO_BOOST)
        return boost if boost.until > time.time() else None

    def coordinates_of(self, row: int | None) -> Floats:
        """(1, columns). They are unknown for someone who has no row."""
        if row is None:
            return np.full((1, self.coordinates.shape[1]), np.nan, np.float32)
        return self.coordinates[row : row + 1]

    def zones_within_reach(self, rules: MaskRow | None) -> Ints | None:
        """The zones of `ZoneMap` that hold all whom a viewer's `rules` allowed as of the build.

        None if there are no rules.
        """
        return self._zones.within_reach(rules) if rules and self._zones else None

    def changed_within_reach(self, rules: MaskRow | None) -> Ints:
        """The ascending rows that `rules` may allow, of the users who are new, changed or reactivated."""
        packed = self._changed_criteria
        return packed.within_reach(rules) if rules and packed else self._changed

    def as_built(self, user_id: str) -> UserRecord | None:
        """What the snapshot says of a user."""
        built, row = self.built, self.built.ids.find(user_id)
        if row is None:
            return None
        attributes = {
            attribute_name(name): attribute.values[code]
            for name, attribute in built.attributes.items()
            if (code := attribute.codes.item(row)) != UNKNOWN
        }
        return replace(self._built_record(row), attributes=attributes)

    def record(self, user_id: str) -> UserRecord:
        """What is known of a user now."""
        if (row := self.row(user_id)) is None or not (row in self._records or self.in_snapshot(row)):
            return UserRecord(user_id, self.built.name)
        known = {
            name: value for name, value in self._values(row, self.attributes).items() if value is not None
        }
        return replace(self._records.get(row) or self._built_record(row), attributes=known)

    def attribute(self, name: str) -> AttributeColumn:
        """The column of that name. One that is new is added, with every value unknown."""
        if name not in self.attributes:
            with self._writing:
                # A new dictionary, since other threads may be going through the old one.
                empty = AttributeColumn.empty(len(self.active), self._attribute_types.get(name))
                self.attributes = self.attributes | {name: empty}
        return self.attributes[name]

    def apply(self, users: Iterable[UserRecord]) -> dict[int, int]:
        """Take in records, each of which says all that is known of its user.

        Returns the rows whose vectors this puts out of date, each with its record's revision.
        """
        active, outdated, with_new_criteria = dict[int, bool](), dict[int, int](), set[int]()
        discoverable, boosts = dict[int, bool](), dict[int, Boost]()
        with self._writing:
            for user in users:
                if (row := self._register(user)) is None:
                    continue
                has_left, before = user.erased or user.departed, self.rule_values(row)
                for name, value in (dict.fromkeys(self.attributes) if has_left else user.attributes).items():
                    self.attribute(name).put(row, value)
                if self.rule_values(row) != before:
                    with_new_criteria.add(row)
                if not self.in_snapshot(row) or self._note_profile(row):
                    outdated[row] = user.revision
                self._records[row] = replace(user, attributes={}, set_at={})
                active[row] = self._may_be_shown(row)
                if user.discoverable is not None:
                    discoverable[row] = user.discoverable
                if user.boost:
                    boosts[row] = user.boost
            self._put_discoverable(discoverable)
            self._put_boosts(boosts)
            if self._measures and active:
                self._put_coordinates(list(active))
            self._put_criteria(np.array(sorted(with_new_criteria), np.intp))
            # Only now, so that nobody is shown before the rules know them.
            self.active[list(active)] = list(active.values())
            self.rules_changed.update(filter(self.in_snapshot, with_new_criteria))
            self._note_changed([row for row, is_active in active.items() if is_active], with_new_criteria)
        return outdated

    def follow_clock(self) -> None:
        """Take in, as changed users, all for whom a comparison with `now` has come to be true or false."""
        if (now := time.time()) < self._next_change:
            return
        nonblocking.about_to_block()
        with self._writing:
            assert self.rulebook
            assert self._rules_change_at is not None
            self.rulebook = self.rulebook.at(now := max(now, self.rulebook.now))
            rows = np.flatnonzero(self._rules_change_at <= now)
            self._put_criteria(rows)
            self.rules_changed.update(filter(self.in_snapshot, rows.tolist()))
            self._note_changed(rows[self.active[rows]].tolist(), set(rows.tolist()))
            self._next_change = self._rules_change_at.min(initial=math.inf)

    def set_new_successes(self, row: int, count: int) -> None:
        """Under `--closes`. The count is of those since the build, and only rises."""
        with self._writing:
            self._new_successes[row] = count
            if self.active[row]:
                self.active[row] = self._may_be_shown(row)

    def _may_be_shown(self, row: int) -> bool:
        """Of a row that is in the snapshot or has a record."""
        user, built = self._records.get(row) or self._built_record(row), self.built
        successes = self._new_successes.get(row, 0)
        if built.successes is not None and self.in_snapshot(row):
            successes += built.successes.item(row)
        has_room = successes < (1 if user.capacity is None else user.capacity)
        is_listed = user.listed or built.unlisted is None
        return bool(
            has_room and is_listed and user.active is not False and not (user.erased or user.departed)
        )

    def _built_record(self, row: int) -> UserRecord:
        """Without attributes."""
        built = self.built
        capacity = 0 if built.closed.item(row) else built.capacity.item(row)
        is_listed = built.unlisted is None or not built.unlisted.item(row)
        return UserRecord(
            built.ids[row], built.name, capacity, not built.deactivated.item(row), listed=is_listed
        )

    def _values(self, row: int | None, names: Iterable[str]) -> dict[str, str | None]:
        columns = self.attributes
        return {
            name: columns[name].value_of(row) if row is not None and name in columns else None
            for name in names
        }

    def _register(self, user: UserRecord) -> int | None:
        """Note whether the id is on this side. Gives its row, or None if there is nothing to write there."""
        if user.id in self.erased:
            return None
        if user.erased or user.departed:
            (self.erased if user.erased else self.departed).add(user.id)
            self.newcomers.discard(user.id)
            return self.row(user.id)
        self.departed.discard(user.id)
        if not self.in_snapshot(row := self.row_or_add(user.id)):
            self.newcomers.add(user.id)
        return row

    def _note_profile(self, row: int) -> bool:
        """Whether a built user's profile differs from the build's, or did until now."""
        had_changed = row in self.profile_changed
        as_built = all(self.attribute(name).is_as_built(row) for name in self._profile_names)
        (self.profile_changed.discard if as_built else self.profile_changed.add)(row)
        return had_changed or not as_built

    def _note_changed(self, active_rows: list[int], with_new_criteria: set[int]) -> None:
        """Nobody is taken out again: a candidate too many does no harm."""
        changed = [
            row
            for row in active_rows
            if not self.in_snapshot(row)
            or row in self.rules_changed
            or row in self.profile_changed
            or not self.built.active[row]
        ]
        if with_new_criteria or not are_in(np.array(changed, np.intp), self._changed).all():
            self._changed = np.union1d(self._changed, np.array(changed, np.intp))
            if self.criteria is not None:
                self._changed_criteria = PackedCriteria(self.criteria, self._changed)

    def _put_criteria(self, rows: Ints) -> None:
        if self.rulebook and self.criteria is not None and len(rows):
            if self.criteria is self.built_criteria:
                self.criteria = self.criteria.take(slice(None))
            self.criteria.put(rows, self.rulebook.criteria(self.attributes, rows))
            if self._rules_change_at is not None:
                self._rules_change_at[rows] = self.rulebook.next_changes(self.attributes, rows)
                self._next_change = min(self._next_change, self._rules_change_at[rows].min())

    def _put_discoverable(self, by_row: Mapping[int, bool]) -> None:
        if by_row:
            flags = np.ones(len(self.active), bool) if self.discoverable is None else self.discoverable
            flags[list(by_row)] = list(by_row.values())
            self.discoverable = flags

    def _put_boosts(self, by_row: Mapping[int, Boost]) -> None:
        if by_row:
            now, boosts = time.time(), self._boosts | dict(by_row)
            self._boosts = {row: one for row, one in boosts.items() if one.factor > 1 and one.until > now}
            self.boosts = Boosts.of(self._boosts)

    def _put_coordinates(self, rows: list[int]) -> None:
        kinds = self._measures.attributes
        quantities = [
            [quantity(kinds[name], text or "") for name, text in self._values(row, kinds).items()]
            for row in rows
        ]
        if self.coordinates is self.built.coordinates:
            self.coordinates = self.coordinates.copy()
        self.coordinates[rows] = self._measures.coordinates(np.array(quantities))

    def _grow(self, rows: int) -> None:
        nonblocking.about_to_block()
        if self.rulebook and self.criteria is not None:
            unknown = self.rulebook.criteria({}, np.arange(rows - len(self.active)))
            self.criteria = Criteria.concatenate([self.criteria, unknown])
        for column in self.attributes.values():
            column.grow(rows)
        if self._rules_change_at is not None:
            self._rules_change_at = padded(self._rules_change_at, rows, math.inf)
        if self.discoverable is not None:
            self.discoverable = padded(self.discoverable, rows, True)
        self.coordinates = padded(self.coordinates, rows, np.nan)
        self.keys, self.active = padded(self.keys, rows, 0), padded(self.active, rows, False)
