"""Each user's shortlist: their best under `tu`."""

import numpy as np

from requited.model import Model
from requited.model.rulebook import seen_from
from requited.model.sides import SHORTLIST_LENGTH
from requited.numerics.arrays import Ints
from requited.numerics.mask import Mask
from requited.numerics.workers import Workers
from requited.shortlists.exact import ShortlistSearch
from requited.shortlists.grouped import grouped_shortlists
from requited_offline.settings import Solver
from requited_offline.stages import sizes


def shortlists_of(
    model: Model, side: int, solver: Solver, workers: Workers, mask: Mask | None
) -> tuple[Ints, float | None]:
    """(users, up to 100) indices into the other side, and the recall@10 where the search was approximate."""
    own, others = model.sides[side], model.sides[1 - side]
    length, hidden = min(SHORTLIST_LENGTH, len(others)), own.relations.hidden(len(others))
    search = ShortlistSearch.of(
        own.vectors, others.vectors, length, hidden, others.active, seen_from(side, mask)
    )
    pairs = search.tiling.visited_pairs() if search.tiling else len(own) * len(others)
    if solver == "sampled" or (solver == "auto" and pairs > sizes.HUGE_PAIRS):
        found = grouped_shortlists(search, model.seed, workers)
        if found is not None:
            return found.lists, found.recall
    return search.exact_lists(np.arange(len(own)), workers), None
