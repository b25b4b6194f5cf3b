"""Rules and attributes to the arrays from which the one mask tells who may meet whom."""

import copy
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from requited.data.attributes import AttributeType, is_list, is_unknown
from requited.data.places import LATITUDE, LONGITUDE, MAX_PLACES, check_places, degrees
from requited.data.rules import Comparison, Rule
from requited.data.sets import array_in, members
from requited.data.values import NO_VALUE
from requited.data.words import label_key
from requited.errors import InputError, quoted
from requited.model.sides import Attribute, Model
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.criteria import are_on_globe, unit_vectors
from requited.numerics.mask import COMPARISONS, Criteria, Mask

Person = Mapping[str, str | None]
"""One user's attributes."""

_MILLIMETRE = 1e-6
"""In km: what `<` takes off a distance."""
_FAR_RARER = 0.1
_NOBODYS = 0
"""The number of a word that is wished for and that no user has."""
_Values = tuple[list[str], Ints]
"""Distinct texts, and for each person a position in them; the position after the last is unknown."""
_ByName = Mapping[str, _Values]


class _Column(Protocol):
    """Like `Attribute`: a code for each user, and a text for each code."""

    @property
    def codes(self) -> Ints: ...
    @property
    def values(self) -> Any: ...


class Rulebook:
    """Turns users' attributes into `Criteria` under some rules, at one moment. It is thread-safe.

    It numbers words as it meets them, so only criteria from one rulebook and its copies can be compared.
    """

    def __init__(self, rules: Sequence[Rule], types: Mapping[str, AttributeType], now: float) -> None:
        """`now` is in epoch seconds. If it is NaN, every comparison with it holds."""
        self.rules, self.now, self._types = rules, now, types
        self._comparisons = [comparison for rule in rules for comparison in rule.comparisons]
        self.attributes = sorted({name for rule in rules for name in rule.attributes})
        self.wishes = sorted({one.mine for one in self._comparisons if one.mine})
        """The attributes that say what a user wants."""
        self.has_fixed_values = not all(one.mine for one in self._comparisons)
        self._undated: set[str] = set()
        """The dates that belong to the other side: see `by_side`."""
        self._numbers: dict[Comparison, dict[float | str, int]] = {one: {} for one in self._comparisons}
        self._numbering = threading.Lock()

    def by_side(self, sides: Sequence[Mapping[str, Attribute]]) -> list["Rulebook"]:
        """One for each side with those columns, or for the one pool.

        A date that is compared with `now` often belongs to one side: jobs expire, and candidates do not. So
        on a side where it is far rarer than on the other, an unknown one passes.
        """
        dates = {one.attributes[0] for one in self._comparisons if one.is_with_now}
        shares = [{name: _share_with_date(side.get(name)) for name in dates} for side in sides]
        rulebooks = [copy.copy(self) for _ in sides]
        for rulebook, own, theirs in zip(rulebooks, shares, reversed(shares), strict=True):
            rulebook._undated = {name for name in dates if own[name] <= _FAR_RARER * theirs[name]}
        return rulebooks

    def only(self, rule: Rule) -> "Rulebook":
        alone = copy.copy(self)
        alone.rules = [rule]
        return alone

    def at(self, now: float) -> "Rulebook":
        later = copy.copy(self)
        later.now = now
        return later

    def criteria(self, attributes: Mapping[str, _Column], users: Ints) -> Criteria:
        """A row for each of `users`, who are rows of the `attributes`."""
        read = {name: _values(attributes.get(name), users) for name in self.attributes}
        return self._criteria(read, read, len(users), learn_wishes=True)

    def person(self, attributes: Person, wishes: Person | None = None) -> Criteria:
        """`wishes` replace what they ask of others, and leave what they are."""

        def values(given: Person) -> _ByName:
            texts = {name: given.get(name) for name in self.attributes}
            return {name: ([text] if text else [], np.zeros(1, np.intp)) for name, text in texts.items()}

        # Passing wishes must not make the numbering grow with every request.
        return self._criteria(values(attributes), values({**attributes, **(wishes or {})}), 1, not wishes)

    def without_wishes(self, criteria: Criteria) -> Criteria:
        """The same people, asking for no more than the comparisons with a fixed value do."""
        return criteria.with_wishes_of(self.criteria({}, np.arange(len(criteria))))

    @cached_property
    def anyone(self) -> Criteria:
        """Someone with no wishes, who could be anywhere. They accept whomever any person might."""

        def anywhere(one: Criteria) -> Criteria:
            choices = tuple(tuple(map(anywhere, choice)) for choice in one.choices)
            return replace(one, reach=np.full(1, np.nan), choices=choices)

        return anywhere(self.person({}))

    def next_changes(self, attributes: Mapping[str, _Column], users: Ints) -> Floats | None:
        """When a comparison with `now` next changes for each user; ∞ for never. None if there is none."""
        dates = [
            self._quantities(one, _values(attributes.get(one.attributes[0]), users), True)
            for one in self._comparisons
            if one.is_with_now
        ]
        return np.where(np.array(dates) >= self.now, dates, np.inf).min(axis=0) if dates else None

    def check(self, changes: Person, before: Person) -> None:
        """Refuse a value that the rules would misread, or take for unknown."""
        given = {name: text for name, text in changes.items() if text and text.lower() not in NO_VALUE}
        for rule in self.rules:
            for one in rule.comparisons:
                if one.other is None and given.keys() & {LATITUDE, LONGITUDE}:
                    check_places(*({**before, **changes}.get(name) for name in (LATITUDE, LONGITUDE)))
                for name in (name for name in (one.other, one.mine) if name and name in given):
                    if (hint := self._misfit(one, text := given[name])) is not None:
                        problem = f"{quoted(text)} is not a value that {quoted(rule.text)} can compare"
                        raise InputError(f"{name}: {problem}{hint}")

    def _misfit(self, comparison: Comparison, text: str) -> str | None:
        """None if the value can be compared, and otherwise any hint."""
        if comparison.operator == "is unknown":
            return None
        if comparison.is_of_sets:
            is_nested = any(isinstance(member, list | dict) for member in array_in(text) or ())
            return "; send a list of plain values" if is_nested else None
        if is_list(text) and label_key(text) not in self._numbers[comparison]:
            return "; a set takes `in` or `not in`"
        return "" if comparison.comparable(text, self._types) is None else None

    def forbidding(self, one: Person, their_rulebook: "Rulebook", other: Person) -> Rule | None:
        """The first rule that keeps someone of this side from someone of that."""
        for rule in self.rules:
            pair = Mask(self.only(rule).person(one), their_rulebook.only(rule).person(other))
            if not pair.block(slice(None), slice(None)).item():
                return rule
        return None

    def _criteria(self, facts: _ByName, wishes: _ByName, people: int, learn_wishes: bool) -> Criteria:
        def all_of(comparisons: Sequence[Comparison]) -> Criteria:
            return self._all_of(comparisons, facts, wishes, people, learn_wishes)

        plain = all_of([rule.comparisons[0] for rule in self.rules if len(rule.comparisons) == 1])
        choices = tuple(
            tuple(all_of([one]) for one in rule.comparisons)
            for rule in self.rules
            if len(rule.comparisons) > 1
        )
        return replace(plain, choices=choices) if choices else plain

    def _all_of(
        self, comparisons: Sequence[Comparison], facts: _ByName, wishes: _ByName, people: int, learn: bool
    ) -> Criteria:
        values, bounds, operators, negated = list[Floats](), list[Floats](), [], []
        has, wants = list[csr_array](), list[csr_array]()
        places, several, reach = np.full((people, 2), np.nan), np.empty(0, object), np.full(people, np.nan)
        for one in comparisons:
            wished = wishes[one.mine] if one.mine else ([one.literal or ""], np.zeros(people, np.intp))
            if one.other is None:
                places, several = _places(facts[LATITUDE], facts[LONGITUDE])
                km = self._quantities(one, wished, True) * one.km_per_unit
                reach = np.fmin(reach, km - (_MILLIMETRE if one.operator == "<" else 0))
            elif one.is_of_sets:
                negated += [len(has)] * (one.operator == "not in")
                has.append(self._sets(one, facts[one.other], learn=True, are_wishes=False))
                wants.append(self._sets(one, wished, learn, are_wishes=True))
            elif one.is_with_now or one.operator == "is unknown":  # Whoever asks, the answer is the same.
                values.append(self._holds(one, facts[one.other]).astype(float))
                bounds.append(np.ones(people))
                operators.append("=")
            else:
                values.append(self._quantities(one, facts[one.other], True))
                bounds.append(self._quantities(one, wished, learn))
                operators.append(one.operator)
        own, asked = (np.array(part).reshape(len(operators), people).T.copy() for part in (values, bounds))
        return Criteria(
            own, asked, tuple(operators), tuple(has), tuple(wants), places, reach, tuple(negated), several
        )

    def _holds(self, comparison: Comparison, values: _Values) -> Bools:
        if comparison.is_with_now:
            dates = self._quantities(comparison, values, True)
            is_excused = np.isnan(dates) & (comparison.other in self._undated) | math.isnan(self.now)
            return COMPARISONS[comparison.operator](dates, np.array(self.now)) | is_excused
        (texts, positions), kind = values, self._types.get(comparison.attributes[0])
        unknown: Bools = np.array([*(is_unknown(kind, text) for text in texts), True])
        return unknown[positions]

    def _quantities(self, comparison: Comparison, values: _Values, learn: bool) -> Floats:
        def quantity(text: str) -> float:
            value = comparison.comparable(text, self._types)
            if value is None:
                return math.nan
            # Equality needs only that equal values get equal numbers.
            is_equality = comparison.operator in ("=", "!=")
            return self._number(comparison, value, learn) if is_equality else float(value)

        texts, positions = values
        quantities: Floats = np.array([*map(quantity, texts), math.nan])[positions]
        return quantities

    def _sets(self, comparison: Comparison, values: _Values, learn: bool, are_wishes: bool) -> csr_array:
        """Under `not in`, an unknown value holds _NOBODYS and so does every wish, so it fails."""
        is_negated = comparison.operator == "not in"
        unknown = [_NOBODYS] if is_negated and not are_wishes else []

        def numbers(text: str) -> list[int]:
            if not (written := members(text)):  # To want none of them is not to want anyone.
                return [_NOBODYS] if are_wishes and not is_negated else []
            read = (comparison.comparable(member, self._types) for member in written)
            found = {self._number(comparison, member, learn) for member in read if member is not None}
            return sorted(found | {_NOBODYS} if found and is_negated and are_wishes else found) or unknown

        texts, positions = values
        rows = [*map(numbers, texts), unknown]
        columns = np.array([number for row in rows for number in row], np.int32)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        shape = len(rows), len(self._numbers[comparison]) + 1
        return csr_array(csr_array((np.ones(len(columns), bool), columns, starts), shape=shape)[positions])

    def _number(self, comparison: Comparison, value: float | str, learn: bool) -> int:
        numbers = self._numbers[comparison]
        if learn and value not in numbers:
            with self._numbering:
                numbers.setdefault(value, len(numbers) + 1)
        return numbers.get(value, _NOBODYS)


def _values(attribute: _Column | None, users: Ints) -> _Values:
    if attribute is None:
        return [], np.zeros(len(users), np.intp)
    codes, positions = np.unique(attribute.codes[users], return_inverse=True)
    known = codes[codes >= 0].tolist()
    if len(known) < len(codes):  # Unknown sorts first, and belongs last.
        positions = (positions - 1) % len(codes)
    return [attribute.values[code] for code in known], positions


def _share_with_date(attribute: Attribute | None) -> float:
    if attribute is None or not len(attribute.codes):
        return 0
    is_known = np.array([*(not is_unknown("date", text) for text in attribute.values), False])
    return float(is_known[attribute.codes].mean())


def _places(latitudes: _Values, longitudes: _Values) -> tuple[Floats, NDArray[np.object_]]:
    """`Criteria.places` and `Criteria.several`. Lists of unequal or too great a length are unknown."""
    (north, at_north), (east, at_east) = (
        ([*map(degrees, texts), []], positions) for texts, positions in (latitudes, longitudes)
    )
    places, several = np.empty((len(at_north), 2)), np.full(len(at_north), None)
    for axis, (lists, positions) in enumerate(((north, at_north), (east, at_east))):
        places[:, axis] = np.array([one[0] if len(one) == 1 else math.nan for one in lists])[positions]
    for person in np.flatnonzero(np.array([1 < len(one) <= MAX_PLACES for one in north])[at_north]):
        if len(own := north[at_north[person]]) == len(east[at_east[person]]):
            points = np.column_stack([own, east[at_east[person]]])
            if len(points := points[are_on_globe(points)]):
                places[person], several[person] = points[0], unit_vectors(points)
    places[~are_on_globe(places)] = np.nan
    return places, several


def market_mask(model: Model) -> Mask | None:
    """Side a's users by side b's, as of the build. None where anyone may meet anyone."""
    rulebook, sides = Rulebook(model.rules, model.attribute_types, model.now), model.own_sides
    return mask_of(rulebook, [side.attributes for side in sides], [np.arange(len(side)) for side in sides])


def mask_of(
    rulebook: Rulebook, attributes: Sequence[Mapping[str, Attribute]], users: Sequence[Ints]
) -> Mask | None:
    """Between some users of each of two sides, or among some of one pool."""
    if not rulebook.rules and len(users) == 2:
        return None
    sides = zip(rulebook.by_side(attributes), attributes, users, strict=True)
    criteria = [own.criteria(columns, rows) for own, columns, rows in sides]
    return Mask(criteria[0], criteria[-1], np.arange(len(users[0])) if len(users) == 1 else None)


def seen_from(side: int, mask: Mask | None) -> Mask | None:
    """The market's mask with that side as rows."""
    return mask.T if mask and side else mask
