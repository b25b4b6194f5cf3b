"""What evaluation takes and gives. Side a is proactive: it reads lists and applies, and side b replies."""

from dataclasses import dataclass

import numpy as np

from requited.data.names import Examination
from requited.errors import InputError
from requited.evaluation.examination import attention
from requited.numerics.arrays import NOBODY, Floats, Ints


@dataclass(frozen=True)
class Pairs:
    """Side a's candidates and both like probabilities, each (n_a, width). A row names nobody twice."""

    candidates: Ints
    """Indices below `n_b`, or NOBODY."""
    p: Floats
    """The probability that the row's user likes the candidate."""
    q: Floats
    """The probability of being liked back."""
    n_b: int
    capacity_b: Floats | None = None

    def __post_init__(self) -> None:
        if self.candidates.ndim != 2 or not self.candidates.shape == self.p.shape == self.q.shape:
            raise InputError("candidates, p and q must be matrices of one shape")
        if self.candidates.min(initial=NOBODY) < NOBODY or self.candidates.max(initial=NOBODY) >= self.n_b:
            raise InputError(f"a candidate must be an index below {self.n_b}, or {NOBODY} for nobody")
        for name, values in (("p", self.p), ("q", self.q)):
            if not (values.min(initial=0) >= 0 and values.max(initial=0) <= 1):
                raise InputError(f"{name} must hold probabilities between 0 and 1")
        if self.openings.shape != (self.n_b,) or not np.all(self.openings > 0):
            raise InputError(f"capacity_b must hold a positive number for each of {self.n_b} users")

    @property
    def openings(self) -> Floats:
        return np.ones(self.n_b) if self.capacity_b is None else np.asarray(self.capacity_b, np.float64)

    def exposure(self, examination: Examination, expected: Floats | None) -> Floats:
        """The attention that each entry gets: `expected` if given, or else that of its column."""
        if expected is None:
            expected = attention(examination, self.candidates.shape[1])
        elif expected.shape != self.candidates.shape or not expected.min(initial=0) >= 0:
            raise InputError("exposure must hold a number of at least 0 for each candidate")
        return np.where(self.candidates == NOBODY, 0.0, expected)

    def sum_per_b(self, values: Floats) -> Floats:
        return sum_per_candidate(self.candidates, values, self.n_b)


def sum_per_candidate(lists: Ints, values: Floats, candidates: int) -> Floats:
    """Each candidate's total over the places where they stand. `values` are by entry, or by column."""
    listed = lists != NOBODY
    weights = np.broadcast_to(values, lists.shape)[listed]
    return np.bincount(lists[listed], weights, candidates).astype(np.float64)


@dataclass(frozen=True)
class Matches:
    """Each user's expected matches."""

    per_a: Floats
    per_b: Floats

    @property
    def total(self) -> float:
        return float(self.per_a.sum())
