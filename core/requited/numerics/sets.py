"""Who shares a member with whom, for sets with too many members to be bits."""

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.arrays import Bools, Ints, are_in


def wants_are_met(wants: csr_array, viewers: Ints, has: csr_array, others: Ints) -> Bools:
    """(viewers, others): the viewer wants nothing, or a member that the other has."""
    (wanting, wanted), (having, had) = members_of(wants, viewers), members_of(has, others)
    met = np.ones((len(viewers), len(others)), bool)
    met[wanting] = False
    # A request has one person on one side, and cannot afford to set up a sparse product.
    if len(viewers) == 1:
        met[0, having[are_in(had, np.sort(wanted))]] = True
    elif len(others) == 1:
        met[wanting[are_in(wanted, np.sort(had))], 0] = True
    else:
        members = max(wants.shape[1], has.shape[1])
        left = csr_array((np.ones(len(wanted), bool), (wanting, wanted)), shape=(len(viewers), members))
        right = csr_array((np.ones(len(had), bool), (had, having)), shape=(members, len(others)))
        met |= (left @ right).toarray()
    return met


def members_of(sets: csr_array, people: Ints) -> tuple[Ints, Ints]:
    """For each member of each of those people's sets: the owner's position in `people`, and the member."""
    starts = sets.indptr[:-1].take(people)
    sizes = sets.indptr[1:].take(people) - starts
    owners = np.arange(len(people)).repeat(sizes)
    offsets = (starts + sizes - sizes.cumsum()).take(owners)
    return owners, sets.indices.take(np.arange(len(owners)) + offsets)
