"""An attribute of one side's users, as the build left it and as the store has changed it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from requited import nonblocking
from requited.data.attributes import QUANTITIES, AttributeType, TypeEvidence, members, quantity
from requited.data.values import NO_VALUE
from requited.model import Attribute
from requited.model.texts import Texts
from requited.numerics.arrays import Bools, Floats, Ints

UNKNOWN = -1
_FEW_VALUES = 8


@dataclass
class _Readings:
    """What each code means under one type, as far as it has been needed."""

    kind: AttributeType
    quantities: Floats = field(default_factory=lambda: np.full(1, math.nan))
    """With a NaN at the end, which UNKNOWN points to."""
    unknown_codes: list[int] = field(default_factory=lambda: [UNKNOWN])
    """With those of words such as NA, as far as `quantities` reaches."""
    codes_by_member: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    split_codes: int = 0


class LiveAttribute:
    """Each distinct text has a code. One thread at a time may `put`, while any number read."""

    def __init__(self, built: Attribute, settled_type: AttributeType | None) -> None:
        self.codes = built.codes
        self.newcomer_codes: dict[str, int] = {}
        self._built, self._settled_type = built, settled_type
        self._added: list[str] = []
        self._added_codes: dict[str, int] = {}
        self._evidence: TypeEvidence | None = None
        self._readings = _Readings("category")
        self._lock = nonblocking.Lock()

    @classmethod
    def empty(cls, users: int, settled_type: AttributeType | None) -> "LiveAttribute":
        return cls(Attribute(np.broadcast_to(np.int32(UNKNOWN), users), Texts.of([])), settled_type)

    @property
    def kind(self) -> AttributeType:
        if self._settled_type:
            return self._settled_type
        with self._lock:
            if self._evidence is None:
                nonblocking.about_to_block()
                in_use = np.append(self.codes, list(self.newcomer_codes.values())).astype(np.intp)
                codes, users = np.unique(in_use[in_use != UNKNOWN], return_counts=True)
                self._evidence = TypeEvidence(
                    zip(map(self.text, codes.tolist()), users.tolist(), strict=True)
                )
            return self._evidence.inferred()

    def text(self, code: int) -> str:
        built = self._built.values
        return built[code] if code < len(built) else self._added[code - len(built)]

    def value_of(self, user: int | str) -> str | None:
        code = self.newcomer_codes.get(user, UNKNOWN) if isinstance(user, str) else self.codes.item(user)
        return None if code == UNKNOWN else self.text(code)

    def is_as_built(self, index: int) -> bool:
        return bool(self.codes.item(index) == self._built.codes.item(index))

    def put(self, user: int | str, value: str | None) -> None:
        """`user` is an index in the snapshot, or a newcomer's id."""
        with self._lock:
            code = UNKNOWN if value is None else self._code(value)
            if value is not None and code == UNKNOWN:
                code = self._added_codes[value] = len(self._built.values) + len(self._added)
                self._added.append(value)
            if isinstance(user, str):
                before, self.newcomer_codes[user] = self.newcomer_codes.get(user, UNKNOWN), code
            elif (before := self.codes.item(user)) != code:
                if self.codes is self._built.codes:
                    self.codes = self.codes.astype(np.int32)
                self.codes[user] = code
            for changed, users in ((before, -1), (code, 1)):
                if self._evidence is not None and changed != UNKNOWN:
                    self._evidence.add(self.text(changed), users)

    def quantities(self, codes: Ints) -> Floats:
        """NaN where the value is unknown or no quantity."""
        with self._lock:
            readings = self._current_readings()
            if new := range(len(readings.quantities) - 1, self._size):
                nonblocking.about_to_block()
                read = np.fromiter((quantity(readings.kind, self.text(code)) for code in new), np.float64)
                unread = (new[at] for at in np.flatnonzero(np.isnan(read)))
                readings.unknown_codes += [code for code in unread if self.text(code).lower() in NO_VALUE]
                readings.quantities = np.concatenate([readings.quantities[:-1], read, [math.nan]])
        return readings.quantities.take(codes)

    def is_known(self, codes: Ints) -> Bools:
        with self._lock:
            if self.kind not in QUANTITIES:
                return np.not_equal(codes, UNKNOWN)
            self.quantities(codes[:0])
            unknown = list(self._readings.unknown_codes)
        return ~_is_any(codes, unknown)

    def test_for(self, texts: Sequence[str]) -> Callable[[Ints], Bools]:
        """Of codes: whether each means the same as one of `texts`, or as a set has one as a member."""
        kind = self.kind
        if kind == "set":
            wanted = self._codes_holding([one for text in texts for one in members(text)])
        else:
            wanted = [code for code in map(self._code, texts) if code != UNKNOWN]
        if kind not in QUANTITIES:
            return partial(_is_any, wanted=wanted)
        amounts = [quantity(kind, text) for text in texts]
        return lambda codes: _is_any(codes, wanted) | _is_any(self.quantities(codes), amounts)

    @property
    def _size(self) -> int:
        return len(self._built.values) + len(self._added)

    def _code(self, text: str) -> int:
        built = self._built.values.find(text)
        return self._added_codes.get(text, UNKNOWN) if built is None else built

    def _codes_holding(self, wanted: Iterable[str]) -> list[int]:
        with self._lock:
            readings = self._current_readings()
            for code in range(readings.split_codes, self._size):
                nonblocking.about_to_block()
                for member in members(self.text(code)):
                    readings.codes_by_member[member].append(code)
            readings.split_codes = self._size
            return [code for member in wanted for code in readings.codes_by_member.get(member, ())]

    def _current_readings(self) -> _Readings:
        if self._readings.kind != (kind := self.kind):
            self._readings = _Readings(kind)
        return self._readings


def _is_any(values: Ints | Floats, wanted: Sequence[float]) -> Bools:
    """`np.isin` takes longer to set up than a few comparisons take."""
    if len(wanted) > _FEW_VALUES:
        return np.isin(values, wanted)
    found = np.zeros(len(values), bool)
    for one in wanted:
        found |= values == one
    return found
