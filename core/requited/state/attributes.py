"""An attribute of one side's users, as the build left it and as the store has changed it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from requited import nonblocking
from requited.data.attributes import QUANTITIES, AttributeType, TypeEvidence, is_unknown, quantity
from requited.data.sets import members
from requited.data.words import label_key
from requited.model import Attribute
from requited.model.texts import Texts
from requited.numerics.arrays import Bools, Floats, Ints, padded

UNKNOWN = -1
_FEW_VALUES = 8


@dataclass
class _ParsedValues:
    """What each code means under one type. Values are parsed when a filter first needs them."""

    kind: AttributeType
    quantities: Floats = field(default_factory=lambda: np.full(1, math.nan))
    """Each code's number or date, and a NaN at the end, which UNKNOWN points to."""
    unknown_codes: list[int] = field(default_factory=lambda: [UNKNOWN])
    """UNKNOWN, and the codes of words such as NA."""
    codes_by_member: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """For sets: the codes of those that hold each `label_key`, among the first `split_codes`."""
    split_codes: int = 0
    label_hashes: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """For categories: the hash of each code's `label_key`. A dictionary would take ten times the memory."""
    spellings: dict[float, str] = field(default_factory=dict)
    """The first that was seen of each quantity."""


class _Dictionary:
    """The distinct texts of an attribute, by code: the snapshot's, then those that the store has added."""

    def __init__(self, built: Texts) -> None:
        self._built, self._built_count = built, len(built)
        self._added: list[str] = []
        self._added_codes: dict[str, int] = {}

    def __len__(self) -> int:
        return self._built_count + len(self._added)

    def __getitem__(self, code: int) -> str:
        return self._built[code] if code < self._built_count else self._added[code - self._built_count]

    def code(self, text: str) -> int:
        built = self._built.find(text)
        return self._added_codes.get(text, UNKNOWN) if built is None else built

    def code_or_add(self, text: str) -> int:
        if (code := self.code(text)) == UNKNOWN:
            self._added.append(text)
            code = self._added_codes[text] = len(self) - 1
        return code


class AttributeColumn:
    """A dictionary-encoded column of a `UserTable`: each row of `codes` points into `values`.

    `codes` is mapped from the snapshot until the first change. One thread writes at a time, and many read.
    """

    def __init__(self, built: Attribute, settled_type: AttributeType | None) -> None:
        self.codes, self.values = built.codes, _Dictionary(built.values)
        self._built, self._settled_type = built, settled_type
        self._evidence: TypeEvidence | None = None
        self._parsed = _ParsedValues("category")
        self._lock = nonblocking.Lock()

    @classmethod
    def empty(cls, users: int, settled_type: AttributeType | None) -> "AttributeColumn":
        return cls(Attribute(np.broadcast_to(np.int32(UNKNOWN), users), Texts.of([])), settled_type)

    @property
    def kind(self) -> AttributeType:
        """The type that the build settled, or else the one that the values in use suggest."""
        if self._settled_type:
            return self._settled_type
        with self._lock:
            if self._evidence is None:
                nonblocking.about_to_block()
                codes, users = np.unique(self.codes[self.codes != UNKNOWN], return_counts=True)
                texts = (self.values[code] for code in codes.tolist())
                self._evidence = TypeEvidence(zip(texts, users.tolist(), strict=True))
            return self._evidence.inferred()

    def value_of(self, row: int) -> str | None:
        code = self.codes.item(row)
        return None if code == UNKNOWN else self.values[code]

    def distinct_values(self, row: int) -> list[str]:
        """A set's members, or else the value, each in one spelling. An unknown one has none."""
        text, kind = self.value_of(row), self.kind
        if text is None or is_unknown(kind, text):
            return []
        if kind in QUANTITIES and not math.isnan(amount := quantity(kind, text)):
            return [self._parsed.spellings.setdefault(amount, text)]
        return list(dict.fromkeys(map(label_key, members(text) if kind == "set" else [text])))

    def is_as_built(self, row: int) -> bool:
        return bool(self.codes.item(row) == self._built.codes.item(row))

    def grow(self, rows: int) -> None:
        self.codes = padded(self.codes.astype(np.int32, copy=False), rows, UNKNOWN)

    def put(self, row: int, value: str | None) -> None:
        with self._lock:
            before, code = self.codes.item(row), UNKNOWN if value is None else self.values.code_or_add(value)
            if code == before:
                return
            if self.codes is self._built.codes:
                self.codes = self.codes.astype(np.int32)
            self.codes[row] = code
            for changed, users in ((before, -1), (code, 1)):
                if self._evidence is not None and changed != UNKNOWN:
                    self._evidence.add(self.values[changed], users)

    def quantities(self, codes: Ints) -> Floats:
        """Each code's number or date. NaN where the value is unknown, or is neither."""
        with self._lock:
            parsed = self._current_parsed()
            if new := range(len(parsed.quantities) - 1, len(self.values)):
                nonblocking.about_to_block()
                read = np.fromiter((quantity(parsed.kind, self.values[code]) for code in new), np.float64)
                unread = (new[at] for at in np.flatnonzero(np.isnan(read)))
                parsed.unknown_codes += [
                    code for code in unread if is_unknown(parsed.kind, self.values[code])
                ]
                parsed.quantities = np.concatenate([parsed.quantities[:-1], read, [math.nan]])
        return parsed.quantities.take(codes)

    def is_known(self, codes: Ints) -> Bools:
        with self._lock:
            if self.kind not in QUANTITIES:
                return np.not_equal(codes, UNKNOWN)
            self.quantities(codes[:0])
            unknown = list(self._parsed.unknown_codes)
        return ~_is_any(codes, unknown)

    def test_for(self, texts: Sequence[str]) -> Callable[[Ints], Bools]:
        """A test of codes: whether each means the same as one of `texts`, or as a set holds one."""
        kind = self.kind
        if kind == "set":
            wanted = self.codes_holding([label_key(one) for text in texts for one in members(text)])
        elif kind == "category":
            wanted = self._codes_labelled(map(label_key, texts))
        else:
            wanted = [code for code in map(self.values.code, texts) if code != UNKNOWN]
        if kind not in QUANTITIES:
            return partial(_is_any, wanted=wanted)
        amounts = [quantity(kind, text) for text in texts]
        return lambda codes: _is_any(codes, wanted) | _is_any(self.quantities(codes), amounts)

    def codes_holding(self, wanted: Iterable[str]) -> list[int]:
        """Those whose value, read as a set, has a member with one of those `label_key`s."""
        with self._lock:
            parsed = self._current_parsed()
            for code in range(parsed.split_codes, len(self.values)):
                nonblocking.about_to_block()
                for member in members(self.values[code]):
                    parsed.codes_by_member[label_key(member)].append(code)
            parsed.split_codes = len(self.values)
            return [code for member in wanted for code in parsed.codes_by_member.get(member, ())]

    def _codes_labelled(self, keys: Iterable[str]) -> list[int]:
        with self._lock:
            parsed = self._current_parsed()
            if new := range(len(parsed.label_hashes), len(self.values)):
                nonblocking.about_to_block()
                hashes = np.fromiter((hash(label_key(self.values[code])) for code in new), np.int64)
                parsed.label_hashes = np.concatenate([parsed.label_hashes, hashes])
        codes: list[int] = np.flatnonzero(_is_any(parsed.label_hashes, list(map(hash, keys)))).tolist()
        return codes

    def _current_parsed(self) -> _ParsedValues:
        if self._parsed.kind != (kind := self.kind):
            self._parsed = _ParsedValues(kind)
        return self._parsed


def _is_any(values: Ints | Floats, wanted: Sequence[float]) -> Bools:
    """`np.isin` takes longer to set up than a few comparisons take."""
    if len(wanted) > _FEW_VALUES:
        return np.isin(values, wanted)
    found = np.zeros(len(values), bool)
    for one in wanted:
        found |= values == one
    return found
