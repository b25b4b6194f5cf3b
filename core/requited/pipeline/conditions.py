"""A request's conditions on attributes, such as `age>=25`. A person whose value is unknown meets none."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from requited.data.attributes import quantity
from requited.data.ids import SPACES
from requited.data.names import attribute_name
from requited.data.values import value_text
from requited.errors import InputError
from requited.numerics.arrays import Bools, Ints

if TYPE_CHECKING:
    from requited.state.attributes import AttributeColumn
    from requited.state.users import UserTable

_CONDITION = re.compile(r"(?P<name>[^=<>]+?)(?P<operator>!=|<=|>=|=|<|>)(?P<value>.*)", re.DOTALL)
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
        if compare := _COMPARISONS.get(self.operator):
            tightest = min if self.operator.startswith("<") else max
            bound = tightest(_bound(self.attribute, text) for text in self.values)
            passed: Bools = compare(self.attribute.quantities(codes), bound)
            return passed
        named = self._is_named(codes)
        return named if self.operator == "=" else ~named & self.attribute.is_known(codes)


def parse_conditions(texts: Iterable[str], table: "UserTable") -> list[Condition]:
    grouped: dict[tuple[str, str], list[str]] = {}
    for text in texts:
        match = _CONDITION.fullmatch(text)
        if match is None:
            raise InputError(f"filter {text!r} is not of the form region=north or age>=25")
        name, operator, value = attribute_name(match["name"]), match["operator"], match["value"].strip(SPACES)
        if (attribute := table.attributes.get(name)) is None:
            known = ", ".join(map(repr, table.attributes)) or "none"
            raise InputError(
                f"filter {text!r}: side {table.built.name!r} has no such attribute; it has {known}"
            )
        if operator in _COMPARISONS and math.isnan(_bound(attribute, value)):
            wanted = "a date such as 2024-01-31" if attribute.kind == "date" else "a number"
            raise InputError(f"filter {text!r}: {operator} needs {wanted}")
        grouped.setdefault((name, operator), []).append(value)
    return [
        Condition(table.attributes[name], operator, values) for (name, operator), values in grouped.items()
    ]


def _bound(attribute: "AttributeColumn", text: str) -> float:
    """`inf` leaves a range open."""
    return float(text) if _INFINITY.fullmatch(text) else quantity(attribute.kind, text)
