"""Expected matches under the position-based model on both sides."""

from requited.evaluation.exact import expected_matches
from requited.evaluation.fairness import gini, lorenz_curve, unmatched_share
from requited.evaluation.monte_carlo import sampled_matches
from requited.evaluation.pairs import Matches, Pairs

__all__ = [
    "Matches",
    "Pairs",
    "expected_matches",
    "gini",
    "lorenz_curve",
    "sampled_matches",
    "unmatched_share",
]
