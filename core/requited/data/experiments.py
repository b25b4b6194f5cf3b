"""An A/B experiment. Arms are assigned by hash, so all workers agree."""

import hashlib
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from requited.numerics.arrays import Ints, hashed

OWN = "own"
"""In place of a policy: the platform's own ranking."""
APPLICANTS = "applicants"
"""In place of a policy, for a list of unanswered likes."""
MARKET, VIEWER, BY_ATTRIBUTE = "market", "viewer", "attribute:"
_MOST_BALANCED_GROUPS = 200
"""More groups than this come out even by chance."""
_TRAILING_ZEROS = re.compile(r"^(-?\d+)(?:\.0+|(\.\d*[1-9])0+)$")


class Arm(NamedTuple):
    name: str
    policy: str
    share: float


class Watermark(NamedTuple):
    """A point in the store's history: epoch seconds, and the revision that it had reached."""

    seconds: float
    revision: int


@dataclass(frozen=True)
class Experiment:
    """Splits units (user ids, or an attribute's values) among arms, of which the first is the control.

    A unit's hash, salted with the name, is a draw in [0, 1), and each arm owns an interval as long as its
    share. Arms go by number, and number `len(arms)` holds everyone who takes no part.
    """

    name: str
    arms: tuple[Arm, ...]
    split: str
    groups: dict[str, int] = field(default_factory=dict)
    """The arms of the attribute's values that were known at the start."""
    started: Watermark = Watermark(0, 0)  # noqa: RUF009
    stopped: Watermark | None = None

    @property
    def attribute(self) -> str | None:
        return self.split.removeprefix(BY_ATTRIBUTE) if self.split.startswith(BY_ATTRIBUTE) else None

    def arm_number(self, unit: str | None) -> int:
        """The arm of one unit. None stands for an unknown value of the attribute."""
        if unit is None:
            return len(self.arms)
        if self.attribute and (unit := group_name(unit)) in self._arms_of_groups:
            return self._arms_of_groups[unit]
        draw = self._draw(_crc(unit))
        return sum(draw >= bound for bound in self._bounds)

    def group_of(self, unit: str | None) -> str:
        """A unit's group in reports: the attribute's value ("" for unknown), or else the arm's number."""
        return group_name(unit or "") if self.attribute else str(self.arm_number(unit))

    def arm_of_group(self, group: str) -> int:
        return self.arm_number(group or None) if self.attribute else int(group)

    def covers(self, seconds: float, revision: int) -> bool:
        """Whether an event counts: it happened after the start, and arrived while the experiment ran.

        The start is rounded down, as many platforms' times are.
        """
        is_early = seconds < int(self.started.seconds) or revision <= self.started.revision
        return not is_early and (self.stopped is None or revision <= self.stopped.revision)

    def arm_numbers(self, crcs: Ints) -> Ints:
        """The arms (n,) of many user ids, given the CRC-32 (n,) of each."""
        numbers: Ints = np.searchsorted(self._bounds, self._draw(crcs.astype(np.uint64)), "right")
        return numbers.astype(np.int8)

    def with_balanced_groups(self, values: Iterable[str]) -> "Experiment":
        """A copy with `groups` shuffled and cut by share: drawn one by one, a few might all share an arm."""
        shuffled = sorted(set(map(group_name, values)), key=lambda value: (self._draw(_crc(value)), value))
        if len(shuffled) > _MOST_BALANCED_GROUPS:
            return self
        draws = (np.arange(len(shuffled)) + self._draw(0)) / max(len(shuffled), 1)
        arms = np.searchsorted(self._bounds, draws, "right").tolist()
        return replace(self, groups=dict(zip(shuffled, arms, strict=True)))

    def _draw(self, crc: Any) -> Any:
        """The salted hash in [0, 1) of a CRC-32, or of an array of them."""
        return (hashed(crc ^ self._salt) >> 11) / 2**53

    @cached_property
    def _arms_of_groups(self) -> dict[str, int]:
        return {group_name(value): arm for value, arm in self.groups.items()}

    @cached_property
    def _salt(self) -> int:
        return int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:8])

    @cached_property
    def _bounds(self) -> list[float]:
        # Rounded, so that three thirds leave nobody out.
        return [round(total, 9) for total in accumulate(arm.share for arm in self.arms)]


def group_name(value: str) -> str:
    """One name for an attribute's value, whether a file wrote it as 7.0 or a `PUT` as 7."""
    return _TRAILING_ZEROS.sub(r"\1\2", value)


def _crc(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))
