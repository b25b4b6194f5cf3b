"""How a market's size, in pairs of users, decides the methods. docs/reference/build.md has the table."""

from requited.model import Model
from requited.numerics.mask import Mask

SMALL_PAIRS = 20_000_000
"""Up to here a cold, tight solve takes seconds, and its result owes nothing to earlier builds."""
LARGE_PAIRS = 2_000_000_000
"""Beyond it, the solver samples."""
HUGE_PAIRS = 25_000_000_000
"""Beyond it, shortlists may be approximate, and a solver that samples sets a limit to β."""


def pairs_to_visit(model: Model, mask: Mask | None) -> int:
    """In one exact pass over everyone. Rules let it skip most of a large market."""
    return mask.visited_pairs() if mask else len(model.sides[0]) * len(model.sides[1])
