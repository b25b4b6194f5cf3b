"""An experiment, and who is in which of its arms. That follows from its name alone, so all workers agree."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from requited.numerics.arrays import Ints

OWN = "own"
"""In place of a policy: the platform's own ranking."""
APPLICANTS = "applicants"
"""In place of a policy, for a list of unanswered likes."""
MARKET, VIEWER, BY_ATTRIBUTE = "market", "viewer", "attribute:"
MOST_DEALT_GROUPS = 200
"""More groups than this come out even by chance."""
_WORD = 2**64 - 1


class Arm(NamedTuple):
    name: str
    policy: str
    share: float


class Moment(NamedTuple):
    seconds: float
    revision: int
    """The store's."""


@dataclass(frozen=True)
class Experiment:
    """Arms go by number. The one after the last holds everyone who takes no part."""

    name: str
    arms: tuple[Arm, ...]
    """The first is the control."""
    split: str
    groups: dict[str, int] = field(default_factory=dict)
    """The arms of the attribute's values that were known at the start."""
    started: Moment = Moment(0, 0)  # noqa: RUF009
    stopped: Moment | None = None

    @property
    def attribute(self) -> str | None:
        return self.split.removeprefix(BY_ATTRIBUTE) if self.split.startswith(BY_ATTRIBUTE) else None

    def arm_number(self, unit: str | None) -> int:
        """Of an id, or under a split by attribute of a value, which is None if unknown."""
        if unit is None:
            return len(self.arms)
        if unit in self.groups:
            return self.groups[unit]
        lot = self._lot(_crc(unit))
        return sum(lot >= bound for bound in self._bounds)

    def arm_numbers(self, crcs: Ints) -> Ints:
        """The same for ids, from the CRC-32 of each."""
        numbers: Ints = np.searchsorted(self._bounds, self._lot(crcs.astype(np.uint64)), "right")
        return numbers.astype(np.int8)

    def dealt(self, values: Iterable[str]) -> "Experiment":
        """With the groups shuffled and cut by share. Each drawn alone, a few might all fall in one arm."""
        shuffled = sorted(values, key=lambda value: (self._lot(_crc(value)), value))
        if len(shuffled) > MOST_DEALT_GROUPS:
            return self
        lots = (np.arange(len(shuffled)) + self._lot(0)) / max(len(shuffled), 1)
        arms = np.searchsorted(self._bounds, lots, "right").tolist()
        return replace(self, groups=dict(zip(shuffled, arms, strict=True)))

    def _lot(self, crc: Any) -> Any:
        """From 0 to 1, for a number or an array."""
        bits = crc ^ self._salt
        for multiplier in (
            0x9E3779B97F4A7C15,
            0xBF58476D1CE4E5B9,
            0x94D049BB133111EB,
        ):  # SplitMix64's constants
            bits = (bits ^ (bits >> 30)) * multiplier & _WORD
        return (bits >> 11) / 2**53

    @cached_property
    def _salt(self) -> int:
        return int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:8])

    @cached_property
    def _bounds(self) -> list[float]:
        # Rounded, so that three thirds leave nobody out.
        return [round(total, 9) for total in accumulate(arm.share for arm in self.arms)]


def _crc(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))
