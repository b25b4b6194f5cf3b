"""Loads or compiles the kernels that requests use, so that none waits for it."""

import numpy as np

from requited.attention.cards import card_worths, strangers_ceilings
from requited.attention.outlook import Terms
from requited.numerics.coarse import CoarseVectors
from requited.numerics.nearby import Seeker
from requited.policies import all_policies
from requited.recommend.view import LiveView
from requited.shortlists.heaps import nth_highest


def warm_up(view: LiveView) -> None:
    all_policies()
    nobody, vectors = np.empty(0, np.intp), view.model.sides[0].vectors
    vector, no_bytes = vectors[0].copy(), np.frombuffer(b"", np.uint8)
    products, errors = CoarseVectors(vectors[:1]).estimates(nobody, vector)
    nth_highest(products, 1)
    terms = np.zeros((1, len(Terms._fields)), np.float32)
    judge = vector, 0, 0, 0, True, terms[0], 1.0
    strangers_ceilings(judge, nobody, (products, errors), (products, errors), terms)
    for built_or_new in (vectors, vectors[:1].copy()):  # A read-only array is another type.
        card_worths(judge, built_or_new, nobody, terms, nobody, nobody, no_bytes)
    view.vectors[0].fold_in.moved(vector, np.zeros(1, np.intp), *[np.frombuffer(b"\0", np.uint8)] * 2)
    if criteria := view.rosters[0].criteria:
        criteria.chunks.within_reach(Seeker(criteria.at_build, 0), criteria.at_build, nobody)
        for side in (0, 1):
            view.coarse(side)
