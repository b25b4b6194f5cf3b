"""A few pairs a row that stand for all of μ: the heavy ones as they are, and a weighted draw of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import in_kernel, vectorised

_PAIRS_PER_PERSON = 24
_RUN = 64
_REFINEMENTS = 4


@dataclass(frozen=True, eq=False)
class ThinnedPairs:
    rows: Ints
    columns: Ints
    shares: Floats
    """Of the row's sum. A row's shares add up to about 1."""

    @classmethod
    def of(cls, terms: Floats, sums: Floats, rows: Ints, columns: Ints, lottery: "Lottery") -> "ThinnedPairs":
        """From `terms` (rows, columns), whose rows add up to `sums`."""
        count = min(lottery.count, len(columns))
        positions, shares = np.zeros((len(rows), count + 1), np.int32), np.zeros((len(rows), count + 1))
        _thin(terms, sums, lottery.lots[rows], positions, shares)
        row, slot = np.nonzero(shares)
        return cls(rows[row], columns[positions[row, slot]], shares[row, slot])

    @classmethod
    def concatenate(cls, parts: Sequence["ThinnedPairs"]) -> "ThinnedPairs":
        nobody = np.empty(0, np.int32)
        return cls(
            np.concatenate([nobody, *(part.rows for part in parts)], dtype=np.int32),
            np.concatenate([nobody, *(part.columns for part in parts)], dtype=np.int32),
            np.concatenate([np.empty(0), *(part.shares for part in parts)]),
        )

    def matches(self, log_row_matches: Floats, shape: tuple[int, int]) -> csr_array:
        """The sparse stand-in for μ, given the log of each row's sum."""
        totals = np.exp(log_row_matches.clip(-600, 200))
        return csr_array((self.shares * totals[self.rows], (self.rows, self.columns)), shape=shape)


@dataclass(frozen=True, eq=False)
class Lottery:
    """How one pass draws its pairs."""

    lots: Floats
    """(rows,): uniform numbers."""
    count: int
    """Pairs a row."""


def pairs_per_row(rows: int, columns: int) -> int:
    """Enough for the columns to get their share too."""
    return min(_PAIRS_PER_PERSON * max(round(columns / rows), 1), columns)


@vectorised
def _thin(terms: Floats, sums: Floats, lots: Floats, positions: Ints, shares: Floats) -> None:
    """Systematic sampling with chances min(term / threshold, 1), and weights that undo the chances."""
    width, count = terms.shape[1], positions.shape[1] - 1
    for i in range(len(terms)):
        if sums[i] == 0:
            continue
        threshold = _threshold(terms[i], sums[i], count)
        due, found = (1 - lots[i]) * threshold, 0
        for start in range(0, width, _RUN):
            first, last, run = np.uint64(start), np.uint64(min(start + _RUN, width)), terms.dtype.type(0)
            for j in range(first, last):
                run += terms[i, j] if terms[i, j] < threshold else threshold
            if run < due:
                due -= run
                continue
            for j in range(first, last):
                due -= min(terms[i, j], threshold)
                if due <= 0 and terms[i, j] > 0 and found <= count:
                    positions[i, found], shares[i, found] = j, max(terms[i, j], threshold) / sums[i]
                    due, found = due + threshold, found + 1


@in_kernel
def _threshold(terms: Floats, total: float, count: int) -> float:
    """The light terms share the draws that the heavy ones leave, so a nearly closed pair shows its leak."""
    real = terms.dtype.type
    threshold = real(total / count)
    for _ in range(_REFINEMENTS):
        heavy, light, present = real(0), real(0), real(0)
        for j in range(np.uint64(len(terms))):
            heavy += real(terms[j] >= threshold)
            present += real(terms[j] > 0)
            light += terms[j] if terms[j] < threshold else real(0)
        if present <= count:
            return real(0)  # type: ignore[return-value]
        if heavy >= count or light == 0:
            break
        previous, threshold = threshold, real(light / (count - heavy))
        if threshold > 0.7 * previous:
            break
    return threshold  # type: ignore[return-value]
