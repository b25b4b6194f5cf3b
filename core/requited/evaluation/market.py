"""A market whose preferences are known for every pair."""

from dataclasses import dataclass

import numpy as np

from requited.equilibrium import Factors
from requited.errors import InputError
from requited.evaluation.pairs import Pairs
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Market:
    """Known preferences, for `compare` and `simulate`. Every matrix is (n_a, n_b): side a is proactive.

    >>> import requited
    >>> market = requited.Market(p=[[0.5, 0.2]], q=[[0.4, 0.9]], list_length=1)
    >>> requited.compare(market, ["naive"])["naive"].matches
    0.2
    """

    p: Floats
    """The probability that a likes b."""
    q: Floats
    """The probability that b likes a."""
    beta: float = 1.0
    surplus: Factors | None = None
    """What TU shares out, where that is not p + q."""
    capacity_a: Floats | None = None
    capacity_b: Floats | None = None
    hidden: Bools | None = None
    """Pairs that are never listed."""
    list_length: int | None = None
    """By default, a list holds the whole other side."""
    shortlist: int | None = None
    """SW reorders this many of TU's best for each user; by default, it chooses among everyone."""
    allowed: Bools | None = None
    """The pairs that may meet at all. The others are hidden, and have no part in the equilibrium either."""

    def __post_init__(self) -> None:
        for name in ("p", "q"):
            table = np.asarray(getattr(self, name))
            if table.ndim != 2 or not table.size or table.dtype.kind not in "biuf":
                raise InputError(f"{name} must be a matrix of numbers with at least one row and column")
            if not (table.min() >= 0 and table.max() <= 1):
                raise InputError(f"{name} must hold probabilities between 0 and 1")
            object.__setattr__(self, name, table.astype(np.float64, copy=False))
        for name in ("hidden", "allowed"):
            if (marks := getattr(self, name)) is not None:
                if np.asarray(marks).dtype != bool and not np.isin(marks, (0, 1)).all():
                    raise InputError(f"{name} must hold booleans, or 0 and 1")
                object.__setattr__(self, name, np.asarray(marks, bool))
        for name in ("q", "surplus", "hidden", "allowed"):
            if (other := getattr(self, name)) is not None and other.shape != self.p.shape:
                raise InputError(f"{name} has shape {other.shape}, but p has shape {self.p.shape}")
        if self.allowed is not None:
            hidden = ~self.allowed if self.hidden is None else self.hidden | ~self.allowed
            object.__setattr__(self, "hidden", hidden)
        for name, length in (("list_length", self.list_length), ("shortlist", self.shortlist)):
            if length is not None and length < 1:
                raise InputError(f"{name} must be at least 1, not {length}")

    def pairs(self, people: Ints) -> Pairs:
        """The entries that `people` names for each row, with NOBODY in place of the hidden."""
        at = np.arange(len(people))[:, None], people
        candidates = people if self.hidden is None else np.where(self.hidden[at], NOBODY, people)
        return Pairs(candidates.astype(np.int32), self.p[at], self.q[at], self.p.shape[1], self.capacity_b)
