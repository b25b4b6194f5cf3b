"""Expected matches under the position-based model on both sides."""

from requited.evaluation.fairness import gini, lorenz_curve, unmatched_share
from requited.evaluation.matches import expected_matches, sampled_matches
from requited.evaluation.pairs import Pairs

__all__ = ["Pairs", "expected_matches", "gini", "lorenz_curve", "sampled_matches", "unmatched_share"]
