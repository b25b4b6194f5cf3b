"""Rules of who may meet whom, such as `other.age >= my.age_min`. They are parsed, and never run as code."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from requited.data.attributes import QUANTITIES, AttributeType, TypeEvidence, quantity
from requited.data.names import attribute_name
from requited.data.values import NO_VALUE, parse_number, value_text
from requited.errors import InputError, listed, quoted

LATITUDE, LONGITUDE = "lat", "lon"
MAX_RULES, MAX_RULE_LENGTH = 32, 1000

_RULE = re.compile(r"(?P<left>[^<>=!]+?)\s*(?P<operator>[<>!=]=|[<>=]|\sin\s)\s*(?P<right>.+)", re.IGNORECASE)
_OPERAND = re.compile(r"(?P<whose>my|other)\.(?P<name>[^\s<>=!()'\"+*/,]+)", re.IGNORECASE)
_LITERAL = re.compile(r"""(?P<bare>[\w:|+-]+(\.\d+)?)|"(?P<double>[^"]*)"|(?:'(?P<single>[^']*)')""")
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_FORMS = "`other.age >= my.age_min`, `other.gender in my.seeking` or `distance <= my.max_km`"


@dataclass(frozen=True)
class Rule:
    """`other.<other> <operator> my.<mine>`. A pair is allowed if it holds from both people's side."""

    text: str
    other: str | None
    """None for the distance."""
    operator: str
    """One of = != < <= > >= in."""
    mine: str | None
    literal: str | None = None
    """A fixed value in place of `mine`, the same for everyone."""

    @classmethod
    def parse(cls, text: str) -> "Rule":
        text = text.strip()
        parts = _RULE.fullmatch(text) if len(text) <= MAX_RULE_LENGTH else None
        if parts is None:
            raise _malformed(text)
        left, right = parts["left"], parts["right"]
        operator = parts["operator"].strip().lower().replace("==", "=")
        if right.lower() == "distance" or right.lower().startswith("other."):
            left, right, operator = right, left, _REVERSED.get(operator, operator)
        subject, wish, fixed = _OPERAND.fullmatch(left), _OPERAND.fullmatch(right), _LITERAL.fullmatch(right)
        if left.lower() == "distance":
            if operator not in ("<=", "<"):
                raise InputError(f"rule {quoted(text)}: a distance takes only <= or <")
        elif subject is None or subject["whose"].lower() != "other":
            raise _malformed(text)
        other = attribute_name(subject["name"]) if subject else None
        if wish and wish["whose"].lower() == "my":
            return cls(text, other, operator, attribute_name(wish["name"]))
        literal = fixed and value_text(fixed["bare"] or fixed["double"] or fixed["single"] or "")
        if not literal:
            raise _malformed(text)
        return cls(text, other, operator, None, literal)

    @property
    def attributes(self) -> list[str]:
        theirs = [LATITUDE, LONGITUDE] if self.other is None else [self.other]
        return theirs if self.mine is None else [*theirs, self.mine]

    def check(self, names: Collection[str], types: Mapping[str, AttributeType]) -> None:
        """Raise InputError unless the attributes exist and have fitting types. An untyped one always fits."""
        for name in self.attributes:
            if name not in names:
                close = get_close_matches(name, names, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"there are {listed(names) or 'none'}"
                raise InputError(
                    f"rule {quoted(self.text)}: no user has the attribute {quoted(name)}; {hint}"
                )
        kinds = {name: types[name] for name in self.attributes if name in types}
        if problem := self._type_problem(set(kinds.values())):
            found = " and ".join(f"{quoted(name)} is a {kind}" for name, kind in kinds.items())
            raise InputError(f"rule {quoted(self.text)}: {problem}, but {found}; see --attribute-type")
        value = self.comparable(self.literal, types) if self.literal and self.operator != "in" else 0.0
        if value is None or (isinstance(value, str) and {*kinds.values()} & {"number", "date"}):
            raise InputError(f"rule {quoted(self.text)}: {self.literal!r} is not a value of that type")

    def _type_problem(self, kinds: set[AttributeType]) -> str | None:
        numbers: set[AttributeType] = {"number", "boolean"}
        if self.other is None:
            return None if kinds <= numbers else "a distance needs numbers"
        if self.operator == "in":
            return "`in` needs values or sets, not free text" if "text" in kinds else None
        if kinds <= numbers or kinds == {"date"}:
            return None
        if self.operator in _REVERSED:
            return f"{self.operator} needs two numbers or two dates"
        if "set" in kinds:
            return f"{self.operator} needs single values (a set takes `in`)"
        return f"{self.operator} needs two values of one type" if kinds & {"number", "date"} else None

    def comparable(self, text: str, types: Mapping[str, AttributeType]) -> float | str | None:
        """A value, or a member of a set, as this rule compares it. None if it is not of the rule's type."""
        kinds = {types.get(name) for name in self.attributes}
        if kinds & {"category", "text"}:
            return text
        kind = next((kind for kind in QUANTITIES if kind in kinds), None)
        if kind is None and self.other is not None and self.operator not in _REVERSED:
            is_number = TypeEvidence([(text, 1)]).inferred() in ("number", "boolean")
            return number if is_number and (number := parse_number(text)) is not None else text
        number = quantity(kind or "number", text)
        if math.isnan(number) and kind is None and self.other is not None:
            number = quantity("date", text)
        if not math.isnan(number):
            return number
        # A word among numbers or flags has no place in their order, but is still equal to itself.
        is_word = self.operator in ("=", "!=", "in") and text.lower() not in NO_VALUE
        return text if is_word else None


def _malformed(text: str) -> InputError:
    return InputError(f"rule {quoted(text)} is not one comparison, such as {_FORMS}")
