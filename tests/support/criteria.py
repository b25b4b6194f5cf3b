"""Random people under rules, and a brute-force mask that shares no code with the real one."""

import operator

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.mask import Criteria, Mask

COMPARE = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
TOWNS = np.array([[-16.8, 180], [-16.8, -179.2], [90, 0], [48.85, 2.35]])
"""One on the date line, one just east of it, one at the pole and one far from them all."""


def kilometres(a, b):
    (north_a, east_a), (north_b, east_b) = np.radians(a).T[:, :, None], np.radians(b).T[:, None]
    across = np.cos(north_a) * np.cos(north_b) * np.sin((east_a - east_b) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(np.sin((north_a - north_b) / 2) ** 2 + across, 1)))


def brute_accepts(viewers, others):
    reach = viewers.reach[:, None]
    accepted = np.isnan(reach) | (kilometres(viewers.places, others.places) <= reach)
    for name, bounds, values in zip(viewers.operators, viewers.bounds.T, others.values.T, strict=True):
        accepted &= np.isnan(bounds[:, None]) | (~np.isnan(values) & COMPARE[name](values, bounds[:, None]))
    for wants, has in zip(viewers.wants, others.has, strict=True):
        wanted, had = ([set(row) for row in sets.tolil().rows] for sets in (wants, has))
        accepted &= np.array([[not mine or bool(mine & theirs) for theirs in had] for mine in wanted])
    return accepted


def brute_mask(mask):
    allowed = brute_accepts(mask.rows, mask.columns) & brute_accepts(mask.columns, mask.rows).T
    if mask.own_column is not None:
        allowed &= mask.own_column[:, None] != np.arange(len(mask.columns))
    return allowed


def places_in(rng, towns):
    north, east = (towns + rng.normal(0, 0.08, towns.shape)).T
    return np.column_stack([np.minimum(north, 180 - north), (east + 180) % 360 - 180])


def odd_people(rng, count, operators=(), members=()):
    """Every kind of rule, with ties and unknowns throughout."""

    def partly_unknown(values, share):
        return np.where(rng.random(values.shape) < share, np.nan, values)

    def sets(width):
        used = np.unique(np.linspace(0, width - 1, 8).astype(int))
        owners, chosen = np.nonzero(rng.random((count, len(used))) < 1.2 / len(used))
        return csr_array((np.ones(len(owners), bool), (owners, used[chosen])), shape=(count, width))

    def numbers(unknown):
        return partly_unknown(rng.choice([-np.inf, -1, 0, 0.5, 2, np.inf], (count, len(operators))), unknown)

    return Criteria(
        numbers(0.1),
        numbers(0.6),
        tuple(operators),
        tuple(map(sets, members)),
        tuple(map(sets, members)),
        partly_unknown(places_in(rng, TOWNS[rng.integers(len(TOWNS), size=count)]), 0.03),
        partly_unknown(rng.choice([10, 30, 100, 12_000, 30_000], count), 0.3),
    )


def daters(rng, count, towns=TOWNS, seeking=None):
    """Ages and distances, and a first person whom nobody suits. `seeking` is (genders, genders)."""
    age = (18 + rng.gamma(3, 4, count)).round()
    bounds = age[:, None] + rng.integers(3, 12, (count, 2)) * [-1, 1]
    bounds[0] = 200, 201
    has = wants = ()
    if seeking is not None:
        gender = rng.integers(len(seeking), size=count)
        has, wants = (csr_array(np.eye(len(seeking), dtype=bool)[gender]),), (csr_array(seeking[gender]),)
    places, reach = np.full((count, 2), np.nan), np.full(count, np.nan)
    if towns is not None:
        places = places_in(rng, towns[rng.integers(len(towns), size=count)])
        reach = rng.choice([25.0, 50, 80], count)
    return Criteria(np.column_stack([age, age]), bounds, (">=", "<="), has, wants, places, reach)


def one_pool(people):
    return Mask(people, people, np.arange(len(people)))
