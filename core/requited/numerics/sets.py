"""Who shares a member with whom, for sets with too many members to be bits."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.arrays import Bools, Ints, are_in


class SetTest(NamedTuple):
    """One set rule of a `Criteria`: what one side wants, and what the other has."""

    wants: csr_array
    has: csr_array
    is_negated: bool

    def holds(self, viewers: Ints, others: Ints) -> Bools:
        """(viewers, others): the viewer wants nothing, or a member that the other has. If negated, none."""
        (wanting, wanted), (having, had) = members_of(self.wants, viewers), members_of(self.has, others)
        shares = np.zeros((len(viewers), len(others)), bool)
        # A request has one person on one side, and cannot afford to set up a sparse product.
        if len(viewers) == 1:
            shares[0, having[are_in(had, np.sort(wanted))]] = True
        elif len(others) == 1:
            shares[wanting[are_in(wanted, np.sort(had))], 0] = True
        else:
            members = max(self.wants.shape[1], self.has.shape[1])
            left = csr_array((np.ones(len(wanted), bool), (wanting, wanted)), shape=(len(viewers), members))
            right = csr_array((np.ones(len(had), bool), (had, having)), shape=(members, len(others)))
            shares = (left @ right).toarray()
        if self.is_negated:
            return ~shares
        shares[np.bincount(wanting, minlength=len(viewers)) == 0] = True
        return shares


def members_of(sets: csr_array, people: Ints) -> tuple[Ints, Ints]:
    """For each member of each of those people's sets: the owner's position in `people`, and the member."""
    starts = sets.indptr[:-1].take(people)
    sizes = sets.indptr[1:].take(people) - starts
    owners = np.arange(len(people)).repeat(sizes)
    offsets = (starts + sizes - sizes.cumsum()).take(owners)
    return owners, sets.indices.take(np.arange(len(owners)) + offsets)
