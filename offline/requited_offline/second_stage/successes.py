"""The chance that a match is a success: that whoever liked first comes back, and that each follows up."""

import numpy as np
from scipy.special import expit, logit

from requited.model import Side
from requited.model.relations import LIKED, LIKED_BY, SUCCEEDED
from requited.numerics.arrays import Floats
from requited_offline.second_stage.examples import Examples
from requited_offline.second_stage.regression import Regression, fit_regression
from requited_offline.second_stage.user_features import UserFeatures

_ROUNDS = 2


def plain_success_rate(side: Side) -> dict[str, Floats]:
    """The batch features for successes that are too few to learn from, or have no times."""
    bits, matched = side.relations.bits, LIKED | LIKED_BY
    successes, matches = int(np.count_nonzero(bits & SUCCEEDED)), int((bits & matched == matched).sum())
    rate = successes / max(matches, successes, 1)
    return {"success_rate": np.full(len(side) + 1, rate, np.float32)}


def learn_successes(examples: list[Examples]) -> list[Regression]:
    """Each side's regression of following up. Empty if there is too little to go on.

    Only the product of the two chances is seen, so the sides are fitted in turn, each given the other.
    """
    # A platform may have begun to log its successes later than its likes.
    since = min(np.floor(one.time[one.happened].min(initial=np.inf)) for one in examples)
    examples = [Examples._make(column[one.time >= since] for column in one) for one in examples]
    if not all(len(one.time) for one in examples):
        return []
    even = logit(np.sqrt(examples[0].happened.sum() / examples[0].returning.sum()).clip(0.01, 0.9))
    fitted = [Regression()] * len(examples)

    def follows_up(side: int, columns: Floats) -> Floats:
        chances: Floats = expit(np.full(len(columns), even) + fitted[side].added({"users": columns}))
        return chances

    for _ in range(_ROUNDS):
        for side, one in enumerate(examples):
            rest = one.returning * follows_up(side - 1, one.other_features)
            offset, terms = np.full(len(rest), even), {"users": one.user_features}
            fitted[side] = fit_regression(one, offset, terms, ceiling=rest)
    if not all(regression.examples for regression in fitted):
        return []
    usual = [follows_up(side, one.user_features).mean() for side, one in enumerate(examples)]
    rate = usual[0] * usual[-1]
    return [
        one.with_constants(even=even, usual=own, rate=rate) for one, own in zip(fitted, usual, strict=True)
    ]


def success_features(regression: Regression, now: UserFeatures) -> dict[str, Floats]:
    """One side's batch features."""
    even, usual, rate = (regression.constants[name].item() for name in ("even", "usual", "rate"))
    follow_up = expit(np.full(len(now.columns), even) + regression.added({"users": now.columns})) / usual
    return {"follow_up": follow_up, "success_rate": np.full(len(follow_up), rate)}
