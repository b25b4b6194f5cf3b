"""Loads or compiles the kernels that requests use, so that none waits for it."""

import numpy as np

from requited.attention.kernels import strangers_worth
from requited.attention.outlook import News, Outlook
from requited.numerics.nearby import Seeker
from requited.policies import all_policies
from requited.recommend.view import LiveView
from requited.shortlists.heaps import both_row_products, nth_highest, row_products


def warm_up(view: LiveView) -> None:
    all_policies()
    nobody, vectors = np.empty(0, np.intp), view.model.sides[0].vectors
    chances = row_products(vectors, nobody, vectors[0].copy())
    both_row_products(vectors, nobody, vectors[0].copy(), 0, 0, 0)
    nth_highest(chances, 1)
    terms = Outlook.usual(np.ones(1, bool)).terms(News.none(1))
    strangers_worth(nobody, chances, chances, terms, 1.0, terms)
    if criteria := view.rosters[0].criteria:
        criteria.chunks.within_reach(Seeker(criteria.at_build, 0), criteria.at_build, nobody)
