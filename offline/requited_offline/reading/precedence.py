"""The users table against `PUT`: for each field, the later change wins.

A cell has no time. All that can be known is whether it has changed since the current snapshot was built.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from requited.data.attributes import QUANTITIES, AttributeType, quantity
from requited.data.sets import members
from requited.data.users import ATTRIBUTE_FIELD, UserRecord
from requited.model import Side
from requited.numerics.arrays import Ints
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.reading.attributes import ATTRIBUTE
from requited_offline.reading.stored import keys_of
from requited_offline.reading.users import CAPACITIES, USER_SCHEMA

_User = tuple[str, str]
"""Side and id."""
_DEFAULTS = {"capacity": 1.0, "active": True}
"""What an empty cell stands for."""


class _Earlier(NamedTuple):
    """What the current snapshot knows of one user, by field."""

    cells: Mapping[str, Any] = {}
    """The table's, as last seen. Without a row there were none."""
    seen: Collection[str] = ()
    """The fields of which it is known what the table held, or that it had no row."""
    overruled: Mapping[str, int] = {}
    undecided: Mapping[str, int] = {}
    """The revision of each `PUT` that is known to be neither earlier than the cell nor later."""


class EarlierBuild:
    """The users table as the current snapshot saw it, and the `revision` up to which that read the store."""

    def __init__(self, current: Snapshot | None, store: Store | None) -> None:
        checkpoint = current.report.store_checkpoint if current and current.report else None
        self.revision = store.revision_at(checkpoint) if store else 0
        self._sides, self._overruled = (
            (current.model.own_sides, current.model.overruled) if current else ((), {})
        )
        self._table = current.model.users_table if current else None
        entries = json.loads(self._table.cells.tobytes()) if self._table else []
        self._covered = {(side, user_id): (cells, undecided) for side, user_id, cells, undecided in entries}

    def of(self, record: UserRecord, names: Sequence[str], any_side: bool) -> _Earlier:
        """For the fields of those `names`. With `any_side`, the user may have been on the other side."""
        for number, side in sorted(enumerate(self._sides), key=lambda entry: entry[1].name != record.side):
            if (row := side.ids.find(record.id)) is None or not (any_side or side.name == record.side):
                continue
            if self._table is None:  # In formats 1 and 2, each value may be the table's or a PUT's.
                return _Earlier({name: _value(side, row, name) for name in names})
            seen, user = [name for name in names if name in self._table.fields], (side.name, record.id)
            cells = {name: _value(side, row, name) for name in seen if self._table.has_row[number][row]}
            covered, undecided = self._covered.get(user, ({}, {}))
            return _Earlier(cells | covered, [*seen, *covered], self._overruled.get(user, {}), undecided)
        return _Earlier()


@dataclass
class Precedence:
    """Merges the store's records into the users table, and notes what the service and the next build need."""

    table: pl.DataFrame
    types: Mapping[str, AttributeType]
    earlier: EarlierBuild
    one_id_space: bool
    overruled: dict[_User, dict[str, int]] = field(default_factory=dict)
    disagreements: list[tuple[str, str]] = field(default_factory=list)
    """The id and the field, wherever a `PUT` stands only because the order is unknown."""
    _covered: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._columns = {
            ATTRIBUTE_FIELD + name.removeprefix(ATTRIBUTE) if name.startswith(ATTRIBUTE) else name: name
            for name in self.table.drop("side", "id").columns
        }

    @property
    def fields(self) -> list[str]:
        """Those that the table has a column for."""
        return sorted(self._columns)

    def covered_cells(self) -> Ints:
        return np.frombuffer(json.dumps(self._covered).encode(), np.uint8)

    def merged(self, records: Sequence[UserRecord]) -> pl.DataFrame:
        """The table with each `PUT` that stands on top, and with the users whom only the store has."""
        by_user: dict[_User, UserRecord] = {}
        for record in records:  # One person may have a record under each side.
            older = by_user.get((record.side, record.id))
            by_user[record.side, record.id] = record.laid_over(older) if older else record
        keys = keys_of(list(by_user.values()))
        rows = keys.join(self.table, on=["side", "id"], how="left", maintain_order="left")
        merged = [
            self._settled(record, row).laid_over(_record_of(row))
            for record, row in zip(by_user.values(), rows.iter_rows(named=True), strict=True)
        ]
        unchanged = self.table.join(keys, on=["side", "id"], how="anti")
        return pl.concat([unchanged, _table_of(merged)], how="diagonal")

    def _settled(self, record: UserRecord, row: Mapping[str, Any]) -> UserRecord:
        """The record, without the fields that the table has changed since their `PUT`."""
        values = record.fields()
        # A missing column or row changes no cell, so that a bad export undoes nothing. Only `listed` goes.
        cells = {
            name: row[self._columns[name]]
            for name in values
            if name in self._columns and (row["listed"] or name == "listed")
        }
        names = [
            name for name in values if not (name in cells and self._same(name, cells[name], values[name]))
        ]
        if not names:
            return record
        before, read_until = self.earlier.of(record, names, self.one_id_space), self.earlier.revision
        overruled, undecided = {}, {}
        for name in names:
            revision = record.set_at.get(name, 0)
            has_changed = name in cells and self._has_changed(name, cells[name], before)
            was_put_first = name in before.seen and read_until > 0 and revision <= read_until
            if before.overruled.get(name) == revision or (has_changed and was_put_first):
                overruled[name] = revision
            elif has_changed or before.undecided.get(name) == revision:
                undecided[name] = revision
        self.disagreements += [(record.id, name) for name in undecided if name in cells]
        if overruled:
            self.overruled[record.side, record.id] = overruled

        covered = {
            name: cells[name] for name in names if name in cells and name not in (*overruled, "listed")
        }
        for name in names:
            # A row that has gone leaves a cell behind only where, on its return, that would undo a PUT.
            is_missing = name not in cells and name in before.cells and name in before.seen
            if is_missing and not (
                name in self._columns and self._same(name, before.cells[name], values[name])
            ):
                covered[name] = before.cells[name]
        if covered or undecided:
            self._covered.append([record.side, record.id, covered, undecided])
        return record.without(overruled)

    def _has_changed(self, name: str, cell: object, before: _Earlier) -> bool:
        if cell is None and not (name in before.cells and name in before.seen):
            return False  # An empty cell says something only if it is known to have been full.
        return name not in before.cells or not self._same(name, cell, before.cells[name])

    def _same(self, name: str, one: Any, other: Any) -> bool:
        """By meaning, since an export may spell 31 as 31.0, and the API true where the table has t."""
        one, other = (_DEFAULTS.get(name) if value is None else value for value in (one, other))
        if one == other or one is None or other is None:
            return bool(one == other)
        if name == "capacity":
            return bool(one and other and np.clip(one, *CAPACITIES) == np.clip(other, *CAPACITIES))
        kind = (
            self.types.get(name.removeprefix(ATTRIBUTE_FIELD)) if name.startswith(ATTRIBUTE_FIELD) else None
        )
        if kind == "set":
            return set(members(one)) == set(members(other))
        return kind in QUANTITIES and quantity(kind, one) == quantity(kind, other)


def _value(side: Side, row: int, name: str) -> object:
    """A field of a user of the snapshot."""
    if name == "listed":
        return True
    if name == "active":
        return not side.deactivated[row]
    if name == "capacity":
        return 0.0 if side.closed[row] else side.capacity.item(row)
    attribute = side.attributes.get(name.removeprefix(ATTRIBUTE_FIELD))
    return attribute.values[code] if attribute and (code := attribute.codes.item(row)) >= 0 else None


def _record_of(row: Mapping[str, Any]) -> UserRecord:
    attributes = {
        name.removeprefix(ATTRIBUTE): value for name, value in row.items() if name.startswith(ATTRIBUTE)
    }
    return UserRecord(**{name: row[name] for name in USER_SCHEMA if name in row}, attributes=attributes)


def _table_of(records: list[UserRecord]) -> pl.DataFrame:
    fields = [
        pl.Series(name, [getattr(record, name) for record in records], kind)
        for name, kind in USER_SCHEMA.items()
    ]
    attributes = [
        pl.Series(ATTRIBUTE + name, [record.attributes.get(name) for record in records], pl.String)
        for name in sorted({name for record in records for name in record.attributes})
    ]
    return pl.DataFrame(fields + attributes)
