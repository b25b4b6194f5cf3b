"""The social-welfare policy (SW) of Su, Bayoumi and Joachims, by Frank-Wolfe.

It maximises a lower bound on expected matches, in which each applicant stands at their expected place:

    Σ a·q·v(1 + S/c),    a = p·exposure,    S = the sum of a ahead in the queue,    c = openings

The bound depends on exposures alone, so a step needs no linear program: the best list against the gradient
is a sort. The policy is a mixture of the steps' sorts.
"""

from dataclasses import dataclass

import numpy as np

from requited.data.names import Examination
from requited.errors import InputError
from requited.evaluation.examination import attention, curve_number, value_and_slope
from requited.evaluation.pairs import Pairs
from requited.evaluation.queues import Queues, queues_of
from requited.evaluation.ranking import best_columns
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL, Threads, cached_blocks

STEPS = 50
PAPERS_RATE = 0.2
SERVED_RATE = 0.1
"""The shortest step. The paper's is too long to settle where most likes are returned."""


@dataclass(frozen=True)
class WelfareSolution:
    exposure: Floats
    """The expected attention of each candidate, under the examination function that is judged by."""
    lists: Ints
    """One list for each user, drawn from the mixture and padded with NOBODY."""


def maximise_welfare(
    pairs: Pairs,
    examination: Examination = "inv",
    *,
    length: int | None = None,
    steps: int = STEPS,
    rate: float = PAPERS_RATE,
    seed: int = 0,
    judged_by: Examination | None = None,
    threads: Threads = LOCAL,
    start: Floats | None = None,
) -> WelfareSolution:
    """Lists of `length` (by default, all) of each user's candidates.

    `judged_by` is how users really read, where that is not the `examination` that the policy assumes.
    A `start` is the float32 exposure of nearly optimal lists, and is overwritten. It only guides the steps:
    every list is still drawn from them, so the result's `exposure` is then only near that of its lists.
    """
    n_a, width = pairs.candidates.shape
    length = width if length is None else length
    if steps < 1 or length < 0:
        raise InputError(f"SW needs at least one step and a length of 0 or more, not {steps} and {length}")
    queues, curve = queues_of(pairs, threads), curve_number(examination)
    assumed = attention(examination, min(length, width))
    real = attention(judged_by or examination, len(assumed))
    if start is None:
        # Longer first steps leave nothing of the uniform start, so every list is one of the sorts.
        rates = np.maximum(rate, 2 / (np.arange(steps) + 2))
        exposure, first = np.zeros((n_a, width), np.float32), assumed.sum() / max(1, width)
    else:
        rates, exposure, first = np.full(steps, rate), start, start
    # What is left of each step's share of the mixture once the later steps have taken theirs.
    weights = rates * np.cumprod(np.append(1, 1 - rates[:0:-1]))[::-1]
    drawn_step = np.random.default_rng(seed).choice(np.arange(steps), n_a, p=weights / weights.sum())

    judged = exposure if judged_by in (None, examination) else np.zeros_like(exposure)
    lists = np.full((n_a, length), NOBODY, np.int32)
    # Each entry's chance of applying before the pass down the queues, and the gradient in that chance
    # after it. One array for both costs one cache miss an entry.
    entry_values = np.multiply(pairs.p, first, dtype=np.float32, order="C")

    def move(step: int, rows: slice) -> None:
        candidates, p = pairs.candidates[rows], pairs.p[rows]
        best = best_columns(np.where(candidates == NOBODY, -np.inf, p * entry_values[rows]), length)
        _mix_in(exposure[rows], best, assumed, candidates, p, rates[step])
        if judged is not exposure:
            _mix_in(judged[rows], best, real, candidates, p, rates[step])
        np.multiply(p, exposure[rows], out=entry_values[rows])
        drawn = drawn_step[rows] == step
        lists[rows][drawn, : len(assumed)] = np.take_along_axis(candidates[drawn], best[drawn], axis=1)

    queue_blocks = cached_blocks(pairs.n_b, entry_values.size)
    queue_jobs = [(queues, entry_values.ravel(), curve, users) for users in queue_blocks]
    for step in tracked(range(steps), steps, "this side"):
        list(threads.map(_gradient_in_place, queue_jobs))
        list(threads.map(move, [(step, rows) for rows in cached_blocks(n_a, entry_values.size)]))
    return WelfareSolution(judged, lists)


@compiled
def exposure_of(lists: Ints, candidates: Ints, p: Floats, examined: Floats) -> Floats:
    """The exposure of `candidates` (users, width) under `lists`, whose other entries are ignored."""
    exposure = np.zeros(candidates.shape, np.float32)
    for row in range(len(lists)):
        for position in range(min(lists.shape[1], len(examined))):
            person, value = lists[row, position], examined[position]
            for column in range(candidates.shape[1] if person != NOBODY else 0):
                if candidates[row, column] == person:
                    exposure[row, column] = value / max(1, p[row, column] * value)
                    break
    return exposure


@compiled
def _gradient_in_place(queues: Queues, entry_values: Floats, curve: int, users: slice) -> None:
    """An application gains its own chance of a reply, and costs everyone behind it a part of theirs."""
    for user in range(users.start, users.stop):
        span = slice(queues.starts[user], queues.starts[user + 1])
        entries, q, depth = queues.entries[span], queues.q[span], 1 / queues.openings[user]
        gain = np.empty(len(entries))
        for place, entry in enumerate(entries):  # a loop of its own lets the cache misses overlap
            gain[place] = entry_values[entry]
        ahead = cost_so_far = 0.0
        for place, applies in enumerate(gain):
            value, slope = value_and_slope(curve, 1 + ahead * depth)
            cost_so_far -= applies * q[place] * slope * depth
            gain[place] = q[place] * value + cost_so_far
            ahead += applies
        for place, entry in enumerate(entries):
            entry_values[entry] = gain[place] - cost_so_far


@compiled
def _mix_in(exposure: Floats, best: Ints, examined: Floats, candidates: Ints, p: Floats, rate: float) -> None:
    """Move `exposure` by `rate` towards that of the lists `best`, which hold columns."""
    for row in range(len(best)):
        for column in range(exposure.shape[1]):
            exposure[row, column] *= np.float32(1 - rate)
        for position in range(best.shape[1]):
            column, value = best[row, position], examined[position]
            if candidates[row, column] != NOBODY:
                # Capping each sort, not their mean, keeps p·exposure the exact chance of applying.
                exposure[row, column] += rate * value / max(1, p[row, column] * value)
