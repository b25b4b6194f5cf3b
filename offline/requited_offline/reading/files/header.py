"""Finds the header below any title, and in it the column that plays each role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import mode

from requited.data.names import header_key
from requited.errors import InputError, listed
from requited_offline.reading.files.table import Table
from requited_offline.reading.options import ReadOptions, Role

SEARCHED_ROWS = 50
Rows = Sequence[Sequence[str]]
_IDS = ("actor", "target", "id")
_WRAPPER = re.compile(r"(\.\$\w+)+$|\._seconds$")


@dataclass(frozen=True)
class Roles:
    """The columns that one kind of table needs, and how to find them. A preference table needs none."""

    options: ReadOptions
    required: tuple[Role, ...] = ()
    optional: tuple[Role, ...] = ()

    @property
    def of_users(self) -> bool:
        return "id" in self.required

    @property
    def uses_every_column(self) -> bool:
        """Only a log has columns of no use. The others' are attributes or preferences."""
        return "actor" not in self.required

    def may_use(self, name: str) -> bool:
        """Whether the column, or one that it is a field of, may be read."""
        if self.uses_every_column:
            return True
        return f"{header_key(name)}.".startswith(self._prefixes)

    @cached_property
    def _prefixes(self) -> tuple[str, ...]:
        return tuple(f"{key}." for role in (*self.required, *self.optional) for key in self._keys(role))

    def _keys(self, role: Role) -> list[str]:
        return [*map(column_key, self.options.columns.get(role, ())), role]

    def id_names(self) -> list[str]:
        """The keys of the names that a column of ids may have."""
        return [key for role in self.required if role in _IDS for key in self._keys(role)]

    def names_an_id(self, name: str) -> bool:
        return header_key(name) in self.id_names()

    def is_named(self, name: str) -> bool:
        """Whether a --column option names it."""
        return any(header_key(name) in map(header_key, names) for names in self.options.columns.values())

    def finds_ids(self, header: Sequence[str]) -> bool:
        """Whether it has every column of ids, plain or as an object."""
        outer = {name.rpartition(".")[0] for name in header} - {"", *header}
        candidates = self.candidates([*header, *outer])
        return all(candidates[role] for role in self.required if role in _IDS)

    def recognised(self, header: Sequence[str]) -> int:
        """How many roles a row would fill if it were the header."""
        return sum(map(bool, self.candidates(header).values())) if self.required else 0

    def positions(self, table: Table) -> dict[Role, int]:
        """Each role's column. Raises InputError for a role that is ambiguous, or required and missing."""
        candidates = self.candidates(table.header)
        for role, found in candidates.items():
            if len(found) > 1:
                names = listed(table.header[at] for at in found)
                raise InputError(f"{table.name}: more than one column could be {role!r}: {names}")
        # A side may come from the log or from the users table, so neither has to hold it.
        asked_for = {*self.required, *self.options.columns} - {"side"}
        if missing := [role for role, found in candidates.items() if not found and role in asked_for]:
            names = listed(self.options.columns.get(role, (role,))[0] for role in missing)
            flags = " ".join(f"--column {role}=NAME" for role in missing)
            if missing == ["action"]:
                flags += ", or say what every row is with --default-action like"
            elif set(missing) >= set(self.required) - {"action"} and table.has_header:
                numbered = " ".join(f"--column {role}={at}" for at, role in enumerate(self.required, 1))
                flags += f". If this is a file with no header, give positions: {numbered}"
            raise InputError(
                f"{table.name}: missing column {names}. The header has {listed(filter(None, table.header))}; "
                f"name yours with {flags}"
            )
        return {role: found[0] for role, found in candidates.items() if found}

    def header_by_position(self, rows: Rows) -> list[str] | None:
        """A header for a file that has none. None if columns are not given by position, or it has one."""
        numbers = {
            role: self.options.position(role, self.of_users) for role in (*self.required, *self.optional)
        }
        if not self.required or not numbers[self.required[0]] or not rows:
            return None
        if _counts_columns(rows[0]) and self.finds_ids(rows[0]):
            return None
        for row in rows:
            found = self.candidates(row)
            named = [row[at] for role in self.required for at in found[role]]
            if self.finds_ids(row) and not all(name.strip().isdecimal() for name in named):
                return None
        columns = range(1, max(map(len, rows)) + 1)
        return [str(at) if at in numbers.values() else f"column {at}" for at in columns]

    def candidates(self, header: Sequence[str]) -> dict[Role, list[int]]:
        """The columns that could play each role: those that --column names, or else those of its own name."""
        keys = [column_key(name) for name in header]
        candidates: dict[Role, list[int]] = {}
        for role in (*self.required, *self.optional):
            theirs = {column_key(name) for name in self.options.columns.get(role, ())}
            candidates[role] = [at for at, key in enumerate(keys) if key in theirs]
            if len(candidates[role]) > 1 and all(keys[at].isdecimal() for at in candidates[role]):
                own = str(self.options.position(role, self.of_users))
                candidates[role] = [at for at in candidates[role] if keys[at] == own] or candidates[role]
        taken = {at for found in candidates.values() for at in found}
        for role, found in candidates.items():
            if not found:
                found += [at for at, key in enumerate(keys) if key == role and at not in taken]
        if candidates.get("id") == [] and "id" not in self.options.columns:
            ending_in_id = [at for at, key in enumerate(keys) if key.endswith("id")]
            candidates["id"] = [0] if ending_in_id == [0] and len(keys) > 1 else []
        return candidates


def column_key(name: str) -> str:
    """`actor.$oid` names the column `actor`, whose wrapper is taken off."""
    return header_key(_WRAPPER.sub("", name))


def _counts_columns(row: Sequence[str]) -> bool:
    """0, 1, 2, … as pandas writes it, or 1, 2, 3, 4, …. Fewer numbers may well be an event."""
    cells = [text.strip() for text in row[: width(row)] if text.strip()]
    return any(
        len(cells) >= 3 + first and cells == [str(first + at) for at in range(len(cells))] for first in (0, 1)
    )


def width(row: Sequence[str]) -> int:
    """Up to the last cell that holds anything."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def usual_width(rows: Rows) -> int:
    widths = [width(row) for row in reversed(rows) if width(row)]
    return mode(widths) if widths else 0


def find_header(rows: Rows, roles: Roles) -> int | None:
    """The row that names the most known columns; failing that, the first that is as wide as the data."""
    filled = [at for at, row in enumerate(rows) if width(row)]
    if not filled:
        return None
    # One cell short is still a header: better to refuse it than to take data for names.
    enough = max(2, usual_width(rows) - 1)
    return max(filled, key=lambda at: (roles.recognised(rows[at]), _header_width(rows[at]) >= enough))


def _header_width(row: Sequence[str]) -> int:
    """A lone cell is a title wherever it stands, except above a single column of values."""
    return width(row) if width(row) == 2 or sum(bool(text.strip()) for text in row) > 1 else 1
