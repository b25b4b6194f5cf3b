"""One arm's matches a user against another's, with an interval that suits the way they were split.

Matches are counted for each user of an arm, so one within the arm counts twice. Successes go the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from requited.measurements import Lift
from requited.numerics.arrays import Floats, Ints


class Rate(NamedTuple):
    """Matches a user."""

    mean: float
    variance: float
    """Of that mean. NaN where there is too little to tell."""
    freedom: int


def by_viewer(users: int, matches: float, squares: float) -> Rate:
    """Who meets whom does not depend on the draw, so users are as good as independent.

    `matches` and `squares` are the sums, over the users, of their counts and of the squares of those.
    """
    if users < 2:
        return Rate(matches * users, math.nan, 0)
    return Rate(matches / users, max(squares - matches**2 / users, 0) / (users - 1) / users, users - 1)


def by_market(users: int, matches: float, squares: float) -> Rate:
    """Both people of a match are in one arm, so their counts move together.

    With S = Σ(y − ȳ)², the variance of an arm's matches M is S − M if pairs are independent (Aronow, Samii
    and Assenova, 2015). Where cards or openings are scarce, one user's matches displace others', and it is
    nearer S / 2. No platform says which it is, so this takes the middle.
    """
    alone = by_viewer(users, matches, squares)
    spread, pairs = alone.variance * users**2, matches / 2
    of_pairs = spread / 2 + max(spread / 2 - pairs, 0) / 2
    return alone._replace(variance=4 * of_pairs / max(users, 1) ** 2)


def by_group(users: Ints, matches: Floats) -> Rate:
    """From each group's sums, by the jackknife, which holds up with few groups of unequal size."""
    mean, groups = float(matches.sum() / max(users.sum(), 1)), int(np.count_nonzero(users))
    if groups < 2:
        return Rate(mean, math.nan, 0)
    without = (matches.sum() - matches) / (users.sum() - users)
    return Rate(mean, float(np.square(without - mean).sum() * (1 - 1 / groups)), groups - 1)


def lift(control: Rate, other: Rate) -> Lift:
    """The interval is symmetric in the logarithm of the ratio, with Welch's degrees of freedom."""
    if not control.mean:
        return Lift()
    ratio = other.mean / control.mean
    parts = [rate.variance / rate.mean**2 for rate in (control, other)] if ratio else [math.nan]
    if not sum(parts) > 0:
        return Lift(estimate=ratio - 1)
    freedom = sum(parts) ** 2 / (parts[0] ** 2 / control.freedom + parts[1] ** 2 / other.freedom)
    reach = math.exp(min(stdtrit(freedom, 0.975) * math.sqrt(sum(parts)), 50))
    return Lift(estimate=ratio - 1, low=ratio / reach - 1, high=ratio * reach - 1)
