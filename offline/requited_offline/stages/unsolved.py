"""Each kind of input as a `Model` that has its factors, but no equilibrium or lists yet."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from requited.errors import InputError
from requited.model import Model, Side
from requited.model.fold_in import FoldIn
from requited.model.profiles import Profiles
from requited.model.relations import (
    BLOCKED,
    LIKED,
    RATED,
    PairEvents,
    PairTimes,
    Relations,
    pair_numbers,
    pair_users,
    reversed_bits,
)
from requited.model.scoring import Scoring
from requited.numerics.arrays import Floats, Ints
from requited_offline.fitting.factor_model import Fit
from requited_offline.inputs import BITS, Embeddings, Log, PreferenceTables, is_of_kind
from requited_offline.stages import spread

MAX_TABLE_SIDE = 2_000
"""Preference tables become embeddings as wide as their shorter side."""


def from_embeddings(given: Embeddings, seed: int) -> Model:
    """The dot products are taken for probabilities, as in the paper."""
    scoring = Scoring(max(given.phi1.shape[1], given.phi2.shape[1]), beta=1.0, link="linear")
    factors = scoring.join((given.phi1, given.phi2)), scoring.join((given.psi1, given.psi2))
    return _with_newcomers(_model(given.log, scoring, factors, seed))


def from_tables(tables: PreferenceTables, seed: int) -> Model:
    """A table is its own exact factorisation, against an identity matrix."""
    n_a, n_b = tables.p.shape
    if min(n_a, n_b) > MAX_TABLE_SIDE:
        raise InputError(
            f"preference tables of {n_a:,} × {n_b:,} are too large: one side must have at most "
            f"{MAX_TABLE_SIDE:,} users. Factorise them and use --embeddings"
        )
    identity = np.eye(min(n_a, n_b))
    if tables.log.one_pool:
        return from_embeddings(Embeddings(tables.log, tables.p, identity, identity, tables.p), seed)
    if n_b <= n_a:
        return from_embeddings(Embeddings(tables.log, tables.p, tables.q, identity, identity), seed)
    return from_embeddings(Embeddings(tables.log, identity, identity, tables.p.T, tables.q.T), seed)


def from_fit(log: Log, fit: Fit, profiles: Profiles | None, seed: int) -> Model:
    """The dot products are log-odds. Each direction gets empty columns for `spread.with_spread` to fill."""
    (phi1, psi1), (psi2, phi2) = (direction.embeddings() for direction in fit)
    d = max(phi1.shape[1], phi2.shape[1]) + spread.COORDINATES
    scoring = Scoring(d, beta=1.0, link="logistic", spread_width=spread.COORDINATES)
    model = _model(log, scoring, (scoring.join((phi1, phi2)), scoring.join((psi1, psi2))), seed)
    return replace(model, profiles=profiles)


def _model(log: Log, scoring: Scoring, factors: tuple[Floats, Floats], seed: int) -> Model:
    a, b = (_side(log, n, scoring.vectors(n, own, np.zeros(len(own)))) for n, own in enumerate(factors))
    vocabulary, strays = log.vocabulary, log.stray_events
    model = Model(scoring, (a, b), seed, log.one_id_space, log.attribute_types, vocabulary, strays)
    return replace(model, users_table=log.users_table, overruled=log.overruled, place_from=log.place_from)


def _side(log: Log, number: int, vectors: Floats) -> Side:
    own, events = log.sides[number], log.events[number]
    ratings, others = events.is_current & is_of_kind(events.codes, "rating"), ~events.having(RATED | BLOCKED)
    return Side(
        name=own.name,
        ids=own.coded_ids,
        vectors=vectors,
        capacity=np.asarray(own.capacity, np.float64),
        deactivated=own.deactivated,
        closed=own.closed,
        attributes=own.coded_attributes,
        relations=_relations(log, number),
        shortlists=np.empty((len(own), 0), np.int32),
        policy_lists={},
        rating_times=PairTimes.of(*events.users(ratings), events.seconds[ratings]),
        block_times=log.blocks[number].times,
        other_events=PairEvents(events.pairs[others], events.codes[others], events.seconds[others]),
        unlisted=own.unlisted,
        successes=own.successes,
    )


def _with_newcomers(model: Model) -> Model:
    """Fold in the users who follow the given ones, as the service had done until this build."""
    for side in model.sides:
        if not len(side.vectors):
            raise InputError(f"side {side.name!r} has no users left among those who are given")
    given = model.with_sides(
        capacity=[side.capacity[: len(side.vectors)] for side in model.sides],
        deactivated=[~side.active[: len(side.vectors)] for side in model.sides],
        closed=[side.closed[: len(side.vectors)] for side in model.sides],
        unlisted=[None, None],
        successes=[None, None],
    )
    vectors = []
    for number, side in enumerate(model.own_sides):
        rows = [side.vectors]
        if newcomers := range(len(side.vectors), len(side.ids)):
            fold_in = FoldIn(given, number)
        for user in newcomers:
            others, bits = side.relations.row(user)
            is_given = others < len(given.sides[1 - number])
            rated = is_given & (bits & RATED != 0)
            drawn = fold_in.factors(side.ids[user], others[rated], bits[rated] & LIKED != 0)[:1]
            rows.append(model.scoring.vectors(number, drawn, np.zeros(1)))
        vectors.append(np.concatenate(rows))
    return model.with_sides(vectors=vectors)


def _relations(log: Log, side: int) -> Relations:
    given, received = log.events[side], log.events[1 - side]

    def pairs_by_bits() -> Iterator[tuple[int, Ints, Ints]]:
        for code in np.flatnonzero(BITS):
            bits = BITS.item(code)
            own = given.users(given.is_current & (given.codes == code))
            theirs = received.users(received.is_current & (received.codes == code))[::-1]
            if reversed_bits(bits) == bits:  # It belongs to the pair, and both may have sent it.
                pairs = np.union1d(pair_numbers(*own), pair_numbers(*theirs))
                yield bits, *pair_users(pairs)
            else:
                yield bits, *own
                yield reversed_bits(bits), *theirs

    shape = len(log.sides[side]), len(log.sides[1 - side])
    return Relations.of(shape, (triple for triple in pairs_by_bits() if len(triple[1])))
