"""A simulated market whose true preferences are a fitted model's estimates."""

import numpy as np

from requited.equilibrium import Factors
from requited.equilibrium.problem import subtract_constant
from requited.errors import InputError
from requited.evaluation.market import Market
from requited.model import Model
from requited.model.rulebook import market_mask, seen_from
from requited.model.sides import LIST_LENGTH, SHORTLIST_LENGTH
from requited.numerics.arrays import Floats, Ints
from requited.numerics.mask import Mask

_FEWEST_SAMPLED = 2 * SHORTLIST_LENGTH
"""A side cut below this would leave the methods little to choose from."""
_MOST_SEEDS, _PROBES = 64, 8


def model_market(model: Model, proactive: int, sample: int, seed: int, mask: Mask | None = None) -> Market:
    """The model's active users, at most `sample` a side. Side number `proactive` reads the lists.

    `mask` is the model's `market_mask`, for a caller who has it already.
    """
    mask = mask or market_mask(model)
    return market_among(model, proactive, sampled_users(model, sample, seed, mask), mask)


def market_among(model: Model, proactive: int, users: tuple[Ints, Ints], mask: Mask | None) -> Market:
    """The market of `users`, which holds each side's indices in the model."""
    scoring, a, b = model.scoring, model.sides[proactive], model.sides[1 - proactive]
    rows, columns, mask = users[proactive], users[1 - proactive], seen_from(proactive, mask)
    x, y = a.vectors[rows], b.vectors[columns]

    def likes(side: int) -> Floats:
        liking = scoring.liking(side)
        return scoring.probability(x[:, liking].astype(np.float64) @ y[:, liking].T)

    # The model's congestion terms belong to the whole market. Only the outside option takes their place.
    surplus = subtract_constant(Factors(scoring.factors(x), scoring.factors(y)), scoring.outside_option)
    return Market(
        p=likes(proactive),
        q=likes(1 - proactive),
        beta=scoring.beta,
        surplus=surplus,
        capacity_a=a.capacity[rows],
        capacity_b=b.capacity[columns],
        hidden=a.relations.hidden(len(b))[rows][:, columns].toarray(),
        list_length=LIST_LENGTH,
        shortlist=SHORTLIST_LENGTH,
        allowed=mask.block(rows, columns) if mask else None,
    )


def sampled_users(model: Model, sample: int, seed: int, mask: Mask | None) -> tuple[Ints, Ints]:
    """Both sides shrink by one factor, which keeps the competition for each user as it is."""
    for side in model.sides:
        if not side.active.any():
            raise InputError(f"side {side.name!r} has no active user, so there is nothing to simulate")
    active: list[Ints] = [np.flatnonzero(side.active) for side in model.sides]
    rng = np.random.default_rng(seed)
    if mask and model.rules and max(map(len, active)) > sample:
        active = _neighbourhoods(mask, active, sample, rng)
    if model.one_pool:
        active = [np.union1d(*active)]
    largest, chosen = max(map(len, active)), []
    for users in active:
        size = max(len(users) * sample // largest, min(sample, _FEWEST_SAMPLED))
        chosen.append(np.sort(rng.choice(users, min(size, len(users)), replace=False)))
    return chosen[0], chosen[-1]


def _neighbourhoods(mask: Mask, active: list[Ints], sample: int, rng: np.random.Generator) -> list[Ints]:
    """People around a few random users, until they are enough for the sample.

    A sample from all over a market that rules have cut into towns would leave each user nobody to meet.
    """
    masks = mask, mask.T
    found: list[Ints] = [np.empty(0, np.intp)] * 2

    def met_by(side: int, users: Ints) -> Ints:
        probes = rng.choice(users, min(len(users), _PROBES), replace=False)
        return active[1 - side][masks[side].block(probes, active[1 - side]).any(axis=0)]

    for user in rng.choice(active[0], min(len(active[0]), _MOST_SEEDS), replace=False):
        rivals = np.union1d(met_by(1, met_by(0, np.array([user]))), [user])
        found = [np.union1d(found[0], rivals), np.union1d(found[1], met_by(0, rivals))]
        if max(map(len, found)) >= sample:
            break
    return found if all(map(len, found)) else active
