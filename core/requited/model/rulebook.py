"""Rules and attributes to the arrays from which the one mask tells who may meet whom."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from requited.data.attributes import AttributeType, members
from requited.data.rules import LATITUDE, LONGITUDE, Rule
from requited.data.values import NO_VALUE
from requited.errors import InputError, quoted
from requited.model.sides import Attribute, Model
from requited.numerics.arrays import Floats, Ints
from requited.numerics.mask import Criteria, Mask

Person = Mapping[str, str | None]
"""One user's attributes."""

_MILLIMETRE = 1e-6
"""In km: what `<` takes off a distance."""
_NOBODYS = 0
"""The number of a word that is wished for and that no user has."""
_Values = tuple[list[str], Ints]
"""Distinct texts, and for each person a position in them; the position after the last is unknown."""


class _Column(Protocol):
    """Like `Attribute`: a code for each user, and a text for each code."""

    @property
    def codes(self) -> Ints: ...
    @property
    def values(self) -> Any: ...


class Rulebook:
    """Turns users' attributes into `Criteria` under some rules. It is thread-safe.

    It numbers words as it meets them, so only criteria from one rulebook can be compared.
    """

    def __init__(self, rules: Sequence[Rule], types: Mapping[str, AttributeType]) -> None:
        self.rules, self._types = rules, types
        self.attributes = sorted({name for rule in rules for name in rule.attributes})
        self.wishes = sorted({rule.mine for rule in rules if rule.mine})
        """The attributes that say what a user wants."""
        self._numbers: dict[Rule, dict[float | str, int]] = {rule: {} for rule in rules}
        self._numbering = threading.Lock()

    def criteria(self, attributes: Mapping[str, _Column], users: Ints) -> Criteria:
        """A row for each of `users`, who are rows of the `attributes`."""

        def values(name: str) -> _Values:
            if (attribute := attributes.get(name)) is None:
                return [], np.zeros(len(users), np.intp)
            codes, positions = np.unique(attribute.codes[users], return_inverse=True)
            known = codes[codes >= 0].tolist()
            if len(known) < len(codes):  # Unknown sorts first, and belongs last.
                positions = (positions - 1) % len(codes)
            return [attribute.values[code] for code in known], positions

        read = {name: values(name) for name in self.attributes}
        return self._criteria(read, read, len(users), learn_wishes=True)

    def person(self, attributes: Person, wishes: Person | None = None) -> Criteria:
        """`wishes` replace what they ask of others, and leave what they are."""

        def values(given: Person) -> dict[str, _Values]:
            texts = {name: given.get(name) for name in self.attributes}
            return {name: ([text] if text else [], np.zeros(1, np.intp)) for name, text in texts.items()}

        # Passing wishes must not make the numbering grow with every request.
        return self._criteria(values(attributes), values({**attributes, **(wishes or {})}), 1, not wishes)

    def without_wishes(self, criteria: Criteria) -> Criteria:
        """The same people, asking for no more than the rules with a fixed value do."""
        unknown = self.criteria({}, np.arange(len(criteria)))
        return replace(criteria, bounds=unknown.bounds, wants=unknown.wants, reach=unknown.reach)

    def check_wish(self, name: str, text: str | None) -> None:
        """Refuse a wish that the rules would take for unknown, and so not bind at all."""
        if text is None or text.lower() in NO_VALUE:
            return
        for rule in self.rules:
            if rule.mine == name and rule.operator != "in" and rule.comparable(text, self._types) is None:
                raise InputError(
                    f"{name}: {quoted(text)} is not a value that {quoted(rule.text)} can compare"
                )

    def forbidding(self, one: Person, other: Person) -> Rule | None:
        """The first rule that keeps two people apart."""
        for rule in self.rules:
            alone = Rulebook([rule], self._types)
            if not Mask(alone.person(one), alone.person(other)).block(slice(None), slice(None)).item():
                return rule
        return None

    def _criteria(
        self, facts: Mapping[str, _Values], wishes: Mapping[str, _Values], people: int, learn_wishes: bool
    ) -> Criteria:
        values, bounds, operators, has, wants = [], [], [], [], []
        places, reach = np.full((people, 2), np.nan), np.full(people, np.nan)
        for rule in self.rules:
            wished = wishes[rule.mine] if rule.mine else ([rule.literal or ""], np.zeros(people, np.intp))
            if rule.other is None:
                places = np.column_stack(
                    [self._quantities(rule, facts[name], True) for name in (LATITUDE, LONGITUDE)]
                )
                km = self._quantities(rule, wished, True)
                reach = np.fmin(reach, km - (_MILLIMETRE if rule.operator == "<" else 0))
            elif rule.operator == "in":
                has.append(self._sets(rule, facts[rule.other], True))
                wants.append(self._sets(rule, wished, learn_wishes))
            else:
                values.append(self._quantities(rule, facts[rule.other], True))
                bounds.append(self._quantities(rule, wished, learn_wishes))
                operators.append(rule.operator)
        places[(np.abs(places) > (90, 360)).any(axis=1)] = np.nan
        own, asked = (np.array(part).reshape(len(operators), people).T.copy() for part in (values, bounds))
        return Criteria(own, asked, tuple(operators), tuple(has), tuple(wants), places, reach)

    def _quantities(self, rule: Rule, values: _Values, learn: bool) -> Floats:
        def quantity(text: str) -> float:
            value = rule.comparable(text, self._types)
            if value is None:
                return math.nan
            # Equality needs only that equal values get equal numbers.
            return self._number(rule, value, learn) if rule.operator in ("=", "!=") else float(value)

        texts, positions = values
        quantities: Floats = np.array([*map(quantity, texts), math.nan])[positions]
        return quantities

    def _sets(self, rule: Rule, values: _Values, learn: bool) -> csr_array:
        def numbers(text: str) -> list[int]:
            read = (rule.comparable(member, self._types) for member in members(text))
            return sorted({self._number(rule, member, learn) for member in read if member is not None})

        texts, positions = values
        rows = [*map(numbers, texts), []]
        columns = np.array([number for row in rows for number in row], np.int32)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        shape = len(rows), len(self._numbers[rule]) + 1
        return csr_array(csr_array((np.ones(len(columns), bool), columns, starts), shape=shape)[positions])

    def _number(self, rule: Rule, value: float | str, learn: bool) -> int:
        numbers = self._numbers[rule]
        if learn and value not in numbers:
            with self._numbering:
                numbers.setdefault(value, len(numbers) + 1)
        return numbers.get(value, _NOBODYS)


def market_mask(model: Model) -> Mask | None:
    """Side a's users by side b's. None where anyone may meet anyone."""
    attributes = [side.attributes for side in model.own_sides]
    return mask_of(
        model.rules, model.attribute_types, attributes, [np.arange(len(side)) for side in model.own_sides]
    )


def mask_of(
    rules: Sequence[Rule],
    types: Mapping[str, AttributeType],
    attributes: Sequence[Mapping[str, Attribute]],
    users: Sequence[Ints],
) -> Mask | None:
    """Between some users of each of two sides, or among some of one pool."""
    if not rules and len(users) == 2:
        return None
    rulebook = Rulebook(rules, types)
    criteria = [rulebook.criteria(*side) for side in zip(attributes, users, strict=True)]
    return Mask(criteria[0], criteria[-1], np.arange(len(users[0])) if len(users) == 1 else None)


def seen_from(side: int, mask: Mask | None) -> Mask | None:
    """The market's mask with that side as rows."""
    return mask.T if mask and side else mask
