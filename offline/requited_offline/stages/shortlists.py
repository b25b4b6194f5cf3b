"""Each user's shortlist: their best under `tu`."""

from typing import NamedTuple

import numpy as np

from requited.model import Model
from requited.model.report import Search
from requited.model.rulebook import seen_from
from requited.model.sides import SHORTLIST_LENGTH
from requited.numerics.arrays import NOBODY, Bools, Ints
from requited.numerics.mask import Mask
from requited.numerics.workers import Workers
from requited.shortlists.carried import carried_shortlists
from requited.shortlists.exact import ShortlistSearch
from requited.shortlists.grouped import grouped_shortlists
from requited_offline.settings import Solver
from requited_offline.stages import sizes
from requited_offline.stages.reuse import present_indices, unchanged_indices


class Shortlists(NamedTuple):
    lists: Ints
    """(users, up to 100) indices into the other side."""
    search: Search
    recall: float | None
    """At 10, where the search was approximate."""


def shortlists_of(
    model: Model, side: int, solver: Solver, workers: Workers, mask: Mask | None, earlier: Model | None
) -> Shortlists:
    """A huge market goes on from the lists of an `earlier` model, in which the same pairs were allowed."""
    own, others = model.sides[side], model.sides[1 - side]
    length, hidden = min(SHORTLIST_LENGTH, len(others)), own.relations.hidden(len(others))
    search = ShortlistSearch.of(
        own.vectors, others.vectors, length, hidden, others.active, seen_from(side, mask)
    )
    pairs = search.tiling.visited_pairs() if search.tiling else len(own) * len(others)
    if solver == "sampled" or (solver == "auto" and pairs > sizes.HUGE_PAIRS):
        if earlier and earlier.sides[side].shortlists.shape[1] == length:
            seed = model.seed + len(own.relations.others)  # Another log rescans other people.
            if found := carried_shortlists(search, *_earlier_lists(model, earlier, side), seed, workers):
                return Shortlists(found.lists, "carried", found.recall)
        if found := grouped_shortlists(search, model.seed, workers):
            return Shortlists(found.lists, "grouped", found.recall)
    return Shortlists(search.exact_lists(np.arange(len(own)), workers), "exact", None)


def _earlier_lists(model: Model, earlier: Model, side: int) -> tuple[Ints, Bools]:
    """In today's numbering, without the changed and the inactive. Also which of the others are new."""
    own, theirs = (unchanged_indices(model, model.sides[one], earlier.sides[one]) for one in (side, 1 - side))
    theirs[~(model.sides[1 - side].active & earlier.sides[1 - side].active[theirs])] = NOBODY
    lists = present_indices(theirs, len(earlier.sides[1 - side]))[earlier.sides[side].shortlists[own]]
    lists[own == NOBODY] = NOBODY
    return lists, theirs == NOBODY
