"""The congestion term of someone who had no part in the equilibrium: a newcomer, or an inactive user."""

import numpy as np
from scipy.special import logsumexp

from requited.equilibrium.margins import best_response
from requited.equilibrium.start import log_kernel_sums
from requited.model.sides import Model
from requited.numerics.arrays import Floats, Ints, evenly_spaced
from requited.numerics.mask import Mask

_SAMPLE = 8192


class Outsiders:
    """They meet their own margin against a sample of the other side, and move nobody else's."""

    def __init__(self, model: Model, side: int) -> None:
        self._scoring, self._side, self._others = model.scoring, side, model.sides[1 - side]
        self._active = np.flatnonzero(self._others.active)
        self._usual_sample = self._others.vectors[evenly_spaced(self._active, _SAMPLE)]

    def of_one(self, factors: Floats, capacity: Floats, allowed: Ints | None = None) -> Floats:
        """log A or log B, as (1,), for (2d,) factors.

        `allowed` are the people of the other side whom the rules let them meet.
        """
        people, sample = self._active, self._usual_sample
        if allowed is not None:
            people = allowed.compress(self._others.active.take(allowed))
            sample = self._others.vectors.take(evenly_spaced(people, _SAMPLE), axis=0)
        exponents = (sample @ self._uncongested(factors[None])[0]).astype(np.float64) / (
            2 * self._scoring.beta
        )
        log_sum = logsumexp(exponents) if len(sample) else -np.inf
        return _respond(np.full(1, log_sum), len(people), len(sample), capacity)

    def of_many(self, factors: Floats, capacity: Floats, mask: Mask | None = None) -> Floats:
        """The same for (users, 2d) factors. `mask` has them as rows, and the whole other side as columns."""
        sample: Ints = evenly_spaced(self._active, _SAMPLE)
        if mask is not None:
            # As large as it must be for each of them to meet about the usual number in it.
            share = mask.block(evenly_spaced(np.arange(len(factors)), 64), sample).mean()
            sample = evenly_spaced(self._active, int(_SAMPLE / max(share, 1e-6)))
            mask = mask.take(slice(None), sample)
        vectors, others = self._uncongested(factors), self._others.vectors[sample]
        log_sums = log_kernel_sums(vectors, others, self._scoring.beta, np.zeros(len(sample)), mask=mask)
        return _respond(log_sums, len(self._active), len(sample), capacity)

    def _uncongested(self, factors: Floats) -> Floats:
        """Their products with the other side's vectors are 2β·log μ but for their own potential."""
        return self._scoring.vectors(self._side, factors, np.zeros(len(factors)))


def _respond(log_sums: Floats, people: int, sampled: int, capacity: Floats) -> Floats:
    return best_response(log_sums + np.log(max(people, 1) / max(sampled, 1)), capacity)
