"""How evenly matches or attention are shared among one side's users."""

import numpy as np

from requited.numerics.arrays import Floats

NEXT_TO_NO_MATCH = 0.1
"""A user is counted as left out below this many expected matches."""


def gini(amounts: Floats) -> float:
    """0 when everyone has the same, nothing included; near 1 when one user has it all."""
    total, users = amounts.sum(dtype=np.float64), len(amounts)
    if total == 0:
        return 0.0
    return max(0.0, float(np.arange(1 - users, users, 2) @ np.sort(amounts) / (users * total)))


def unmatched_share(matches: Floats) -> float:
    return float(np.mean(matches < NEXT_TO_NO_MATCH))


def lorenz_curve(amounts: Floats, points: int) -> Floats:
    """The share held by the poorest users, at evenly spaced shares of the users from 0 to 1."""
    shares = np.linspace(0, 1, points)
    held = np.concatenate([[0], np.cumsum(np.sort(amounts), dtype=np.float64)])
    if held[-1] == 0:
        return shares
    curve: Floats = np.interp(shares, np.linspace(0, 1, len(held)), held / held[-1])
    return curve
