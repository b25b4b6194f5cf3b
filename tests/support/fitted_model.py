"""A model of random vectors with known parts, for simulations to read."""

import numpy as np

from requited.data.actions import Relation
from requited.model import Model, Side
from requited.model.relations import Relations
from requited.model.report import BuildReport
from requited.model.scoring import Scoring
from requited.model.texts import Texts
from requited.numerics.arrays import NOBODY

SCORING = Scoring(d=4, beta=0.5, link="logistic", spread_width=1, outside_option=1.5)


def fitted_model(candidates=40, jobs=30):
    """User 0 of each side is inactive, and candidate i has liked job i."""
    rng = np.random.default_rng(0)
    liked = np.arange(min(candidates, jobs))

    def side(number, name, users, others, relation):
        no_lists = np.full((users, 1), NOBODY, np.int32)
        return Side(
            name=name,
            ids=Texts.of(map(str, range(users))),
            vectors=SCORING.vectors(number, rng.normal(0, 0.8, (users, 8)), rng.normal(size=users)),
            capacity=rng.integers(1, 4, users).astype(float),
            deactivated=np.arange(users) == 0,
            closed=np.zeros(users, bool),
            attributes={},
            relations=Relations.of((users, others), [(relation, liked, liked)]),
            shortlists=no_lists,
            policy_lists={"welfare": no_lists},
        )

    sides = (
        side(0, "candidate", candidates, jobs, Relation.LIKED),
        side(1, "job", jobs, candidates, Relation.LIKED_BY),
    )
    return Model(SCORING, sides, seed=0)


def bare_report(**fields):
    solver = {"method": "exact", "beta": 0.5, "outside_option": 0, "spread": 0, "iterations": 7}
    empty = {
        "users": {},
        "counts": {},
        "warnings": [],
        "fit": None,
        "lists": [],
        "simulations": [],
        "stages": [],
    }
    solver |= {"residual": 1e-8, "previous_snapshot": None}
    return BuildReport(
        **{"source": "log", "seed": 0, "examination": "inv", "solver": solver} | empty | fields
    )
