"""Loads or compiles the kernels that requests use, so that none waits for it."""

import numpy as np

from requited.attention.cards import Judge, card_worths, strangers_ceilings
from requited.attention.outlook import Terms
from requited.numerics.coarse import CoarseVectors
from requited.numerics.nearby import Seeker
from requited.policies import all_policies
from requited.recommend.viewer import LIKED
from requited.state.serving import ServingState


def warm_up(state: ServingState) -> None:
    all_policies()
    nobody, vectors = np.empty(0, np.intp), state.model.sides[0].vectors
    vector, no_bytes = vectors[0].copy(), np.frombuffer(b"", np.uint8)
    products, errors = CoarseVectors(vectors[:1]).estimates(nobody, vector)
    terms = np.zeros((1, len(Terms._fields)), np.float32)
    judge = Judge(vector, 0, 0, 0, True, terms[0], 1.0)
    strangers_ceilings(judge, nobody, (products, errors), (products, errors), terms)
    for built_or_new in (vectors, vectors[:1].copy()):  # A read-only array is another type.
        card_worths(judge, built_or_new, nobody, terms, nobody, nobody, no_bytes)
    a_like = np.frombuffer(bytes([LIKED]), np.uint8)
    state.vectors[0].fold_in.moved(vector, np.zeros(1, np.intp), a_like, a_like)
    if criteria := state.rosters[0].criteria:
        criteria.chunks.within_reach(Seeker(criteria.at_build, 0), criteria.at_build, nobody)
    if criteria or state.pulse.is_wanted:  # Other searches go through the index.
        for side in range(len(state.model.own_sides)):
            state.coarse(1 - side)
