"""Expected matches without sampling.

Users apply independently, so the number of applicants ahead of a place in a queue is a sum of coin flips.
Its distribution follows from that of the place before.
"""

import numpy as np

from requited.data.names import Examination
from requited.evaluation.examination import curve_number, value_and_slope
from requited.evaluation.pairs import Matches, Pairs
from requited.evaluation.queues import Queues, queues_of
from requited.numerics.arrays import Floats
from requited.numerics.compiled import compiled

_NEGLIGIBLE = 1e-18
"""Dropping such tails of the distribution makes a place cost its width, not the queue's length."""


def expected_matches(
    pairs: Pairs, examination: Examination = "inv", exposure: Floats | None = None
) -> Matches:
    """Rows are lists, best first, unless `exposure` gives each entry's expected attention."""
    applies = np.minimum(1, pairs.p * pairs.exposure(examination, exposure), dtype=np.float64)
    queues, chances = queues_of(pairs), np.zeros(applies.shape)
    examined, ahead = np.empty((2, np.diff(queues.starts).max(initial=0) + 1))
    _match_chances(queues, applies.ravel(), curve_number(examination), examined, ahead, chances.ravel())
    return Matches(chances.sum(axis=1), pairs.sum_per_b(chances))


@compiled
def _match_chances(
    queues: Queues, applies: Floats, curve: int, examined: Floats, ahead: Floats, chances: Floats
) -> None:
    """Set each entry's chance of a match. `ahead[n]` is the probability of n applicants so far in a queue."""
    for user in range(len(queues.openings)):
        ahead[0], examined[0] = 1, value_and_slope(curve, 1.0)[0]
        fewest = most = 0
        for place in range(queues.starts[user], queues.starts[user + 1]):
            entry, q = queues.entries[place], queues.q[place]
            chance = applies[entry]
            if chance == 0:
                continue
            reply = moved_up = 0.0
            for count in range(fewest, most + 1):
                mass = ahead[count]
                reply += mass * min(1.0, q * examined[count])
                ahead[count] = mass * (1 - chance) + moved_up
                moved_up = mass * chance
            chances[entry] = chance * reply
            if moved_up > _NEGLIGIBLE:
                most += 1
                ahead[most] = moved_up
                examined[most] = value_and_slope(curve, 1 + most / queues.openings[user])[0]
            while ahead[fewest] < _NEGLIGIBLE:
                fewest += 1
