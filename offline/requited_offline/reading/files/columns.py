"""Steps that every format shares: unwrap nested ids, add partition keys and the default action, warn."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

import polars as pl

from requited.data.names import header_key, word_key
from requited.errors import InputError, quoted
from requited_offline.reading.files import limits
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.table import ROW, Table
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import Role

_NEAR_MISSES: dict[Role, str] = {
    "active": "is_active active_flag activated enabled is_enabled available is_available is_open "
    "status account_status user_status",
    "capacity": "openings open_positions num_openings vacancies slots seats headcount quota max_matches",
    "side": "user_type user_side user_role account_type member_type actor_type actor_side actor_role role",
    "action": "event event_type event_name action_type type verb decision swipe liked is_like rating",
}
_OPPOSITES_OF_ACTIVE = ("inactive", "deactivated", "disabled", "deleted", "banned", "suspended")


def normalised(table: Table, keys: Mapping[str, str | None], roles: Roles, findings: Findings) -> Table:
    limits.refuse_over(table.name, len(table.header), limits.MAX_COLUMNS, "columns")
    if roles.required:
        table = _with_keys(_with_plain_ids(table, roles), keys, roles, findings)
    table = _without_unreadable(table, roles, findings)
    candidates = roles.candidates(table.header)
    default = roles.options.default_action if candidates.get("action") == [] else None
    unused = set(range(len(table.header))).difference(*candidates.values())
    for role, found in candidates.items():
        if not found and role in _NEAR_MISSES and (role in roles.optional or default):
            _warn_of_near_miss(role, [table.header[at] for at in sorted(unused)], findings)
    return table.with_constant("action", default) if default else table


def _with_plain_ids(table: Table, roles: Roles) -> Table:
    """`actor.id` is `actor` where no row's `actor` holds more than that one value."""
    for wanted in roles.id_names():
        group = [
            at for at, name in enumerate(table.header) if f"{header_key(name)}.".startswith(wanted + ".")
        ]
        inner = [at for at in group if header_key(table.header[at]) != wanted]
        if not inner or any(roles.is_named(table.header[at]) or at in table.unreadable for at in inner):
            continue
        values = [pl.col(str(at)) for at in group]
        most = pl.sum_horizontal(value.is_not_null() for value in values).max()
        if len(group) == 1 or (table.collect(table.rows.select(most)).item() or 0) <= 1:
            header = [wanted if at == group[0] else name for at, name in enumerate(table.header)]
            rows = table.rows.with_columns(pl.coalesce(values).alias(str(group[0])))
            table = replace(table, header=header, rows=rows).without(group[1:])
    return table


def _with_keys(table: Table, keys: Mapping[str, str | None], roles: Roles, findings: Findings) -> Table:
    """Adds each `key=value` of the file's folders as a column, or fills that column's empty cells."""
    own = {header_key(name): at for at, name in enumerate(table.header)}
    for key, value in keys.items():
        at = own.get(header_key(key))
        if at is None:
            table = table.with_constant(key, value)
        elif value and roles.may_use(key) and at not in table.unreadable:
            held = table.collect(table.rows.select(pl.col(str(at)).drop_nulls().unique().head(100)))
            if set(map(word_key, held.to_series())) - {word_key(value), ""}:
                findings.warn(
                    f"column {quoted(key)} differs from the folder's key; the files' values are read"
                )
            cell = pl.col(str(at)).replace("", None)
            is_filled = pl.any_horizontal(pl.exclude(ROW, *table.supplied_names()).str.strip_chars() != "")
            rows = table.rows.with_columns(cell.fill_null(pl.when(is_filled).then(pl.lit(value))))
            table = replace(table, rows=rows)
    return table


def _without_unreadable(table: Table, roles: Roles, findings: Findings) -> Table:
    if not table.unreadable:
        return table
    needed = {at for found in roles.candidates(table.header).values() for at in found}
    for at, problem in table.unreadable.items():
        column = f"{table.name}, column {quoted(table.header[at])}"
        if at in needed or not roles.required:
            raise InputError(f"{column}: cannot be read: {problem}")
        if roles.of_users:
            findings.warn(f"{column}: is left out, as it cannot be read: {problem}")
    return table.without(list(table.unreadable))


def _warn_of_near_miss(role: Role, unused: list[str], findings: Findings) -> None:
    near = set(map(header_key, _NEAR_MISSES[role].split()))
    for name in unused:
        key = header_key(name)
        if role == "active" and key.removeprefix("is") in _OPPOSITES_OF_ACTIVE:
            findings.warn(
                f"column {quoted(name)} hides nobody; to hide those users, export its opposite as 'active'"
            )
        elif key in near or get_close_matches(key, [role], cutoff=0.85):
            findings.warn(
                f"column {quoted(name)} is not read as {role!r}; "
                f"if it means that, pass --column {quoted(f'{role}={name}')}"
            )
