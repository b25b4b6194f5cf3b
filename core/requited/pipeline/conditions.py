"""A request's conditions on attributes, such as `age>=25`. An unknown value meets only `is unknown`."""

import math
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from requited.data.attributes import quantity
from requited.data.ids import SPACES
from requited.data.names import attribute_name
from requited.data.rules import MAX_ALTERNATIVES
from requited.data.values import value_text
from requited.errors import InputError, quoted
from requited.numerics.arrays import Bools, Ints

if TYPE_CHECKING:
    from requited.state.attributes import AttributeColumn
    from requited.state.users import UserTable

_CONDITION = re.compile(r"(?P<name>[^=<>]+?)(?P<operator>!=|<=|>=|=|<|>)(?P<value>.*)", re.DOTALL)
_UNKNOWN = re.compile(r"(?P<name>[^=<>]*[^=<>\s])\s+is\s+unknown\s*", re.IGNORECASE)
_OR = re.compile(r"\sor\s+(?=[^\s=<>]+(?:\s*[=<>]|\s+!=|\s+is\s+unknown))", re.IGNORECASE)
"""Only before another condition: `title=Nurse or Midwife` is one."""
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(frozen=True)
class Condition:
    """All conditions with one attribute and operator. Values after `=` are alternatives."""

    attribute: "AttributeColumn"
    operator: str
    values: list[str]

    @cached_property
    def _is_named(self) -> Callable[[Ints], Bools]:
        return self.attribute.test_for([*{*self.values, *filter(None, map(value_text, self.values))}])

    def holds(self, rows: Ints) -> Bools:
        codes = self.attribute.codes.take(rows)
        if self.operator == "is unknown":
            return ~self.attribute.is_known(codes)
        if compare := _COMPARISONS.get(self.operator):
            tightest = min if self.operator.startswith("<") else max
            bound = tightest(_bound(self.attribute, text) for text in self.values)
            passed: Bools = compare(self.attribute.quantities(codes), bound)
            return passed
        named = self._is_named(codes)
        return named if self.operator == "=" else ~named & self.attribute.is_known(codes)


def parse_conditions(texts: Iterable[str], table: "UserTable") -> list[list[Condition]]:
    """In each of the lists, one must hold."""
    grouped: dict[tuple[AttributeColumn, str], list[str]] = {}
    choices = []
    for text in texts:
        parts = _OR.split(text)
        if len(parts) > MAX_ALTERNATIVES:
            raise InputError(f"filter {quoted(text)}: `or` joins at most {MAX_ALTERNATIVES} conditions")
        first, *others = (_condition(part, table) for part in parts)
        if others:
            choices.append([first, *others])
        else:
            grouped.setdefault((first.attribute, first.operator), []).extend(first.values)
    return [[Condition(*key, values)] for key, values in grouped.items()] + choices


def attribute_of(table: "UserTable", name: str, asker: str) -> "AttributeColumn":
    if (attribute := table.attributes.get(attribute_name(name))) is None:
        known = ", ".join(map(repr, table.attributes)) or "none"
        raise InputError(f"{asker}: side {table.built.name!r} has no such attribute; it has {known}")
    return attribute


def _condition(text: str, table: "UserTable") -> Condition:
    match = _CONDITION.fullmatch(text) or _UNKNOWN.fullmatch(text)
    if match is None:
        raise InputError(f"filter {text!r} is not of the form region=north, age>=25 or age is unknown")
    attribute = attribute_of(table, match["name"], f"filter {text!r}")
    if match.re is _UNKNOWN:
        return Condition(attribute, "is unknown", [])
    operator, value = match["operator"], match["value"].strip(SPACES)
    if operator in _COMPARISONS and math.isnan(_bound(attribute, value)):
        wanted = "a date such as 2024-01-31" if attribute.kind == "date" else "a number"
        raise InputError(f"filter {text!r}: {operator} needs {wanted}")
    return Condition(attribute, operator, [value])


def _bound(attribute: "AttributeColumn", text: str) -> float:
    """`inf` leaves a range open."""
    if text.lower() == "now" and attribute.kind == "date":
        return time.time()
    return float(text) if _INFINITY.fullmatch(text) else quantity(attribute.kind, text)
