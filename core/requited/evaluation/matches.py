"""Expected matches in one round: exactly, or by the paper's Monte Carlo.

A user applies to position k of their list with chance p·v(k). An applicant with n others ahead in a queue is
accepted with chance q·v(1 + n/c), where c is the reader's capacity.
"""

import numpy as np

from requited.data.names import Examination
from requited.errors import InputError
from requited.evaluation.examination import attention, curve_number, value_and_slope
from requited.evaluation.pairs import Matches, Pairs
from requited.evaluation.queues import Queues, queues_of
from requited.numerics.arrays import Floats
from requited.numerics.compiled import compiled

_NEGLIGIBLE = 1e-18
"""Dropping such tails of the distribution makes a place cost its width, not the queue's length."""
_DRAWS_AT_ONCE = 2**18


def expected_matches(
    pairs: Pairs, examination: Examination = "inv", exposure: Floats | None = None
) -> Matches:
    """Rows are lists, best first, unless `exposure` gives each entry's expected attention.

    Users apply independently, so n is a sum of coin flips, and its law follows from that of the place before.
    """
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


def sampled_matches(
    pairs: Pairs,
    examination: Examination = "inv",
    exposure: Floats | None = None,
    *,
    runs: int = 10_000,
    seed: int = 0,
) -> Matches:
    """As `expected_matches`, but the mean of `runs` plays. Each queue is played by itself."""
    if runs < 1:
        raise InputError(f"Monte Carlo needs at least one run, not {runs}")
    rng = np.random.default_rng(seed)
    applies = (pairs.p * pairs.exposure(examination, exposure)).ravel()
    queues = queues_of(pairs)
    matched = np.zeros(len(applies))
    for start, stop, openings in zip(queues.starts[:-1], queues.starts[1:], queues.openings, strict=True):
        entries, q = queues.entries[start:stop], queues.q[start:stop]
        examined = attention(examination, len(entries), openings)
        batch = max(1, _DRAWS_AT_ONCE // max(1, len(entries)))
        for done in range(0, runs, batch):
            matched[entries] += _play(applies[entries], q, examined, min(batch, runs - done), rng)
    chances = matched.reshape(pairs.p.shape) / runs
    return Matches(chances.sum(axis=1), pairs.sum_per_b(chances))


def _play(applies: Floats, q: Floats, examined: Floats, runs: int, rng: np.random.Generator) -> Floats:
    """In how many of `runs` plays each place of one queue ends in a match."""
    applied = rng.random((runs, len(applies)), np.float32) < applies.astype(np.float32)
    run, place = np.divmod(np.flatnonzero(applied), len(applies))
    ahead = np.arange(len(run)) - np.searchsorted(run, np.arange(runs))[run]
    replied = rng.random(len(run)) < q[place] * examined[ahead]
    return np.bincount(place[replied], minlength=len(applies)).astype(np.float64)
