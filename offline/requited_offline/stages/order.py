"""Under rules, puts a large market's users in order of place and age.

Those who may meet are then close in every array. The later stages stay in the cache, and a request reads a
few stretches of the other side.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from requited.model import Attribute, Model, Side
from requited.model.relations import PairEvents, PairTimes, Relations, pair_numbers, pair_users
from requited.model.rulebook import market_mask
from requited.numerics.arrays import Ints
from requited.numerics.neighbourhoods import Neighbourhoods

_USERS_IN_CACHE = 20_000
_ByPair = TypeVar("_ByPair", PairTimes, PairEvents)


def in_order_of_place(model: Model) -> Model:
    if not model.rules or sum(map(len, model.own_sides)) <= _USERS_IN_CACHE:
        return model
    mask = market_mask(model)
    assert mask is not None  # There are rules.
    places = [Neighbourhoods.of(mask.rows, mask.columns).ranks]
    places.append(places[0] if model.one_pool else Neighbourhoods.of(mask.columns, mask.rows).ranks)
    a = _reordered(model.sides[0], *places)
    if model.one_pool:
        b = replace(a, vectors=model.sides[1].vectors[np.argsort(places[0])])
    else:
        b = _reordered(model.sides[1], places[1], places[0])
    if profiles := model.profiles:
        priors = zip(profiles.sides, places, strict=False)
        profiles = replace(
            profiles,
            sides=tuple(replace(one, explained=one.explained[np.argsort(own)]) for one, own in priors),
        )
    if table := model.users_table:
        rows = zip(table.has_row, places, strict=False)
        table = replace(table, has_row=tuple(has_row[np.argsort(own)] for has_row, own in rows))
    return replace(model, sides=(a, b), profiles=profiles, users_table=table)


def _reordered(side: Side, places: Ints, their_places: Ints) -> Side:
    """`places` are the users' new indices. The side has no lists yet."""
    order, old = np.argsort(places), side.relations
    entries = old.bits, their_places.astype(np.int32)[old.others], old.starts
    matrix = csr_array(entries, shape=(len(places), len(their_places)))[order]
    matrix.sort_indices()

    def renumbered(old: _ByPair) -> _ByPair:
        actors, targets = pair_users(old.pairs)
        pairs = pair_numbers(places[actors], their_places[targets])
        ascending = np.argsort(pairs, kind="stable")  # A pair's events keep their order.
        return type(old)(*(column[ascending] for column in vars(replace(old, pairs=pairs)).values()))

    return replace(
        side,
        ids=side.ids.reordered(order),
        vectors=side.vectors[order],
        capacity=side.capacity[order],
        deactivated=side.deactivated[order],
        closed=side.closed[order],
        attributes={name: Attribute(one.codes[order], one.values) for name, one in side.attributes.items()},
        relations=Relations(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data),
        rating_times=renumbered(side.rating_times),
        block_times=renumbered(side.block_times),
        other_events=renumbered(side.other_events),
        coordinates=None if side.coordinates is None else side.coordinates[order],
        features={name: column[np.append(order, -1)] for name, column in side.features.items()},
        unlisted=None if side.unlisted is None else side.unlisted[order],
        successes=None if side.successes is None else side.successes[order],
    )
