"""The attributes of a `PUT`, read as the users table was, and checked against the model."""

import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from requited.data.attributes import AGE, age_at
from requited.data.names import attribute_name
from requited.data.places import AXES, PLACEHOLDERS, degrees, is_unordered_pair, place_in, placeholders_among
from requited.data.rules import set_partners
from requited.data.sets import is_loose_list, loose_parts
from requited.data.users import stored_attributes
from requited.data.values import NO_VALUE, value_text
from requited.data.words import label_key
from requited.errors import InputError, quoted
from requited.state.serving import ServingState

MAX_ATTRIBUTE_NAMES = 256
"""Each costs every worker four bytes a user."""


def put_attributes(
    state: ServingState | None, user_id: str, side: str, given: Mapping[str, object]
) -> dict[str, str | None]:
    """What to store. Null for an object removes its fields. Before the first build, no rule is known."""
    if not all(map(attribute_name, given)):
        raise InputError("an attribute name is empty")
    values = stored_attributes(given)
    if state is None:
        _refuse_too_many_names(values, known=())
        return values
    table = state.users[state.model.side_number(side)]
    if objects := {*_names_in(given)}.difference(values).intersection(table.rule_values(None)):
        raise InputError(f"{min(objects)}: a rule cannot compare an object; send a value or a list")
    _refuse_too_many_names(values, table.attributes)
    removed = tuple(f"{name}." for name, text in values.items() if text is None)
    values = dict.fromkeys(name for name in table.attributes if name.startswith(removed)) | values
    values = {name: text and _as_set(state, name, text) for name, text in values.items()}
    if state.model.place_from or any(rule.uses_distance for rule in state.model.rules):
        values |= place_in(values, state.model.place_from)
        unordered = [name for name, text in values.items() if text and is_unordered_pair(name, text)]
        if not values.keys() & AXES and (new := sorted({*unordered} - table.attributes.keys())):
            raise InputError(f"{new[0]}: either number may be the latitude; send lat and lon")
        values |= dict.fromkeys(AXES) if _is_nowhere(state, values) else {}
    _check_birth_date(state.model.age_from, values)
    if table.rulebook:
        table.rulebook.check(values, before=table.rule_values(table.row(user_id)))
    return values


def _names_in(given: Mapping[str, object], prefix: str = "") -> Iterator[str]:
    """Of the values, and of the objects that hold them."""
    for key, value in given.items():
        yield (name := attribute_name(f"{prefix}{key}"))
        if isinstance(value, Mapping):
            yield from _names_in(value, f"{name}.")


def _as_set(state: ServingState, name: str, text: str) -> str | None:
    """`man,woman` as a list, if the attribute is a set or a rule takes it for one."""
    partners = set_partners(state.model.rules, name)
    is_set = state.model.attribute_types.get(name) == "set"
    if not (is_set or partners is not None) or len(parts := loose_parts(text)) < 2:
        return text
    is_label = partial(_is_label, state, {name, *(partners or ())})
    has_known_part = any(map(is_label, map(label_key, parts)))
    if is_loose_list(text, is_label) and (is_set or has_known_part):
        return value_text(parts)
    if is_set and has_known_part and not is_label(label_key(text)):
        raise InputError(f"{name}: {quoted(text)} may be one value or several; send a list")
    return text


def _is_label(state: ServingState, names: Iterable[str], key: str) -> bool:
    columns = (table.attributes.get(name) for table in state.users for name in names)
    return any(column.codes_holding([key]) for column in columns if column)


def _is_nowhere(state: ServingState, values: Mapping[str, str | None]) -> bool:
    point = tuple(number for axis in AXES for number in degrees(values.get(axis)))
    if point not in PLACEHOLDERS:
        return False
    criteria = [table.criteria for table in state.users if table.criteria is not None]
    places = [one.places for own in criteria for one in (own, *own.alternatives)]
    return point in placeholders_among(np.vstack([point, *places]))


def _refuse_too_many_names(names: Iterable[str], known: Iterable[str]) -> None:
    taken = set(known)
    new = [name for name in names if name not in taken]
    if new and len(taken) + len(new) > MAX_ATTRIBUTE_NAMES:
        raise InputError(
            f"attribute {quoted(new[0])} is new, and a market may have {MAX_ATTRIBUTE_NAMES} names: "
            "put what varies in the value, such as a set"
        )


def _check_birth_date(age_from: str | None, values: Mapping[str, str | None]) -> None:
    if age_from is None:
        return
    if AGE in values and age_from not in values:
        raise InputError(f"{AGE} follows from {quoted(age_from)} under --age-from: send that")
    text = values.get(age_from)
    if text and text.lower() not in NO_VALUE and age_at(text, time.time()) is None:
        raise InputError(f"{age_from}: {quoted(text)} is not a date in the past, such as 1990-05-31")
