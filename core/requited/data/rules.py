"""Rules of who may meet whom, such as `other.age >= my.age_min`. They are parsed, and never run as code."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from requited.data.attributes import AGE, QUANTITIES, AttributeType, TypeEvidence, quantity
from requited.data.names import attribute_name
from requited.data.places import LATITUDE, LONGITUDE
from requited.data.values import NO_VALUE, parse_number, value_text
from requited.data.words import label_key
from requited.errors import InputError, listed, quoted

MAX_RULES, MAX_RULE_LENGTH, MAX_ALTERNATIVES = 32, 1000, 8

_KM_PER_UNIT = {"distance": 1.0, "distance_miles": 1.609344}
_LENGTH = re.compile(r"([\d.]+)(km|mi|miles?)", re.IGNORECASE)
_OPERAND = re.compile(r"(?P<whose>my|other)\.(?P<name>[^\s<>=!()'\"+*/,]+)", re.IGNORECASE)
_TERM = r"""(?:my|other)\.[^\s<>=!()'"+*/,]+|[\w:|+-]+(?:\.\d\w*)?|"[^"]*"|'[^']*'"""
_COMPARISON = re.compile(
    rf"(?P<left>{_TERM})(?P<operator>\s*(?:[<>!=]=|[<>=])\s*|\s+(?:in|not\s+in|is)\s+)(?P<right>{_TERM})"
    r"(?:\s+or\s+(?=\S)|\Z)",
    re.IGNORECASE,
)
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_CURES = {
    AGE: "--age-from COLUMN makes it from a birth date",
    **dict.fromkeys(
        (LATITUDE, LONGITUDE),
        "name the columns with --column lat=NAME --column lon=NAME, where NAME.1 and NAME.2 are the "
        "numbers of a pair",
    ),
}
_FORMS = "`other.age >= my.age_min`, `other.gender in my.seeking` or `distance <= my.max_km`"


@dataclass(frozen=True)
class Comparison:
    """`other.<other> <operator> my.<mine>`."""

    other: str | None
    """None for the distance."""
    operator: str
    """One of =, !=, <, <=, >, >=, `in`, `not in` and `is unknown`."""
    mine: str | None = None
    literal: str | None = None
    """A fixed value in place of `mine`, the same for everyone."""
    km_per_unit: float = 1

    @property
    def attributes(self) -> list[str]:
        theirs = [LATITUDE, LONGITUDE] if self.other is None else [self.other]
        return theirs if self.mine is None else [*theirs, self.mine]

    @property
    def is_of_sets(self) -> bool:
        return self.operator in ("in", "not in")

    @property
    def is_with_now(self) -> bool:
        """After `=`, now is a word like any other, as in `other.available = now`."""
        return self.other is not None and self.operator in _REVERSED and (self.literal or "").lower() == "now"

    def problem(self, types: Mapping[str, AttributeType]) -> str | None:
        """Why attributes of those types cannot be compared so. An untyped one always fits."""
        kinds = {name: types[name] for name in self.attributes if name in types}
        if self.other is None:  # Several places make sets of them.
            kinds = {name: kind for name, kind in kinds.items() if kind != "set" or name == self.mine}
        if need := self._unmet_need(set(kinds.values())):
            found = " and ".join(f"{quoted(name)} is a {kind}" for name, kind in kinds.items())
            return f"{need}, but {found}; see --attribute-type"
        if self.literal and not self.is_of_sets and not self.is_with_now:
            value = self.comparable(self.literal, types)
            if value is None or (isinstance(value, str) and {*kinds.values()} & {"number", "date"}):
                wanted = "a date or `now`" if "date" in kinds.values() else "a value of that type"
                return f"{self.literal!r} is not {wanted}"
        return None

    def _unmet_need(self, kinds: set[AttributeType]) -> str | None:
        numbers: set[AttributeType] = {"number", "boolean"}
        if self.other is None:
            return None if kinds <= numbers else "a distance needs numbers"
        if self.is_of_sets:
            return f"`{self.operator}` needs values or sets, not free text" if "text" in kinds else None
        if self.is_with_now:
            return None if kinds <= {"date", "number"} else "`now` needs a date"
        if self.operator == "is unknown" or kinds <= numbers or kinds == {"date"}:
            return None
        if self.operator in _REVERSED:
            return f"{self.operator} needs two numbers or two dates"
        if "set" in kinds:
            return f"{self.operator} needs single values (a set takes `in` or `not in`)"
        return f"{self.operator} needs two values of one type" if kinds & {"number", "date"} else None

    def comparable(self, text: str, types: Mapping[str, AttributeType]) -> float | str | None:
        """A value, or a member of a set, as it is compared here. None if it is not of the right type."""
        kinds = {"date"} if self.is_with_now else {types.get(name) for name in self.attributes}
        if kinds & {"category", "text"}:
            return label_key(text)
        kind = next((kind for kind in QUANTITIES if kind in kinds), None)
        if kind is None and self.other is not None and self.operator not in _REVERSED:
            is_number = TypeEvidence([(text, 1)]).inferred() in ("number", "boolean")
            return number if is_number and (number := parse_number(text)) is not None else label_key(text)
        number = quantity(kind or "number", text)
        if math.isnan(number) and kind is None and self.other is not None:
            number = quantity("date", text)
        if not math.isnan(number):
            return number
        # A word among numbers or flags has no place in their order, but is still equal to itself.
        return label_key(text) if self.operator not in _REVERSED and text.lower() not in NO_VALUE else None


@dataclass(frozen=True)
class Rule:
    """Comparisons joined by `or`. A pair is allowed if one of them holds, from each person's side."""

    text: str
    comparisons: tuple[Comparison, ...]

    @classmethod
    def parse(cls, text: str) -> "Rule":
        text, comparisons, position = text.strip(), list[Comparison](), 0
        while position < len(text) or not comparisons:
            parts = _COMPARISON.match(text, position) if len(text) <= MAX_RULE_LENGTH else None
            if parts is None:
                raise _malformed(text)
            comparisons.append(_comparison(text, *parts.groups()))
            position = parts.end()
        if len(comparisons) > MAX_ALTERNATIVES:
            raise InputError(f"rule {quoted(text)}: `or` joins at most {MAX_ALTERNATIVES} comparisons")
        return cls(text, tuple(comparisons))

    @property
    def attributes(self) -> list[str]:
        return [name for comparison in self.comparisons for name in comparison.attributes]

    @property
    def follows_clock(self) -> bool:
        return any(comparison.is_with_now for comparison in self.comparisons)

    @property
    def uses_distance(self) -> bool:
        return any(comparison.other is None for comparison in self.comparisons)

    def check(self, names: Collection[str], types: Mapping[str, AttributeType]) -> None:
        """Raise InputError unless the attributes exist and have fitting types."""
        for name in self.attributes:
            if name not in names:
                close = get_close_matches(name, names, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"there are {listed(names) or 'none'}"
                if name in _CURES:
                    hint = f"{_CURES[name]}. There are {listed(names) or 'no attributes'}"
                raise InputError(
                    f"rule {quoted(self.text)}: no user has the attribute {quoted(name)}; {hint}"
                )
        for comparison in self.comparisons:
            if problem := comparison.problem(types):
                raise InputError(f"rule {quoted(self.text)}: {problem}")


def set_partners(rules: Iterable[Rule], name: str) -> set[str] | None:
    """The other attributes that one is compared with by `in` or `not in`. None if no such rule reads it."""
    reading = [one for rule in rules for one in rule.comparisons if one.is_of_sets and name in one.attributes]
    return {other for one in reading for other in one.attributes} - {name} if reading else None


def _comparison(rule: str, left: str, operator: str, right: str) -> Comparison:
    operator = " ".join(operator.lower().split()).replace("==", "=")
    if operator != "is" and not _is_subject(left):
        left, right, operator = right, left, _REVERSED.get(operator, operator)
    if not _is_subject(left) or right.lower().startswith("other."):
        raise _malformed(rule)
    subject, wish = _OPERAND.fullmatch(left), _OPERAND.fullmatch(right)
    if subject is None and operator not in ("<=", "<"):
        raise InputError(f"rule {quoted(rule)}: a distance takes only <= or <")
    other, unit = attribute_name(subject["name"]) if subject else None, _KM_PER_UNIT.get(left.lower(), 1)
    if operator == "is":
        if right.lower() != "unknown":
            raise InputError(f"rule {quoted(rule)}: `is` takes only `unknown`; compare a value with =")
        return Comparison(other, "is unknown")
    if wish:
        return Comparison(other, operator, attribute_name(wish["name"]), km_per_unit=unit)
    if not (literal := value_text(right[1:-1] if right[0] in "'\"" else right)):
        raise _malformed(rule)
    if other is None and (length := _LENGTH.fullmatch(literal)):
        literal, unit = length[1], _KM_PER_UNIT["distance" if length[2].lower() == "km" else "distance_miles"]
    return Comparison(other, operator, None, literal, unit)


def _is_subject(term: str) -> bool:
    return term.lower() in _KM_PER_UNIT or term.lower().startswith("other.")


def _malformed(text: str) -> InputError:
    return InputError(
        f"rule {quoted(text)} is not one comparison, such as {_FORMS}, nor several joined by `or`"
    )
