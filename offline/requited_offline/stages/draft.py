"""Each kind of input as a draft: a model with its embeddings in place, but no equilibrium or lists yet."""

from dataclasses import replace

import numpy as np

from requited.errors import InputError
from requited.model import Model, Side
from requited.model.fold_in import FoldIn
from requited.model.profiles import Profiles
from requited.model.relations import PairTimes, Relation, Relations
from requited.model.scoring import Scoring
from requited.numerics.arrays import Floats
from requited_offline.fitting.direction import Fit
from requited_offline.inputs import Embeddings, Log, PreferenceTables
from requited_offline.stages import spread

MAX_TABLE_SIDE = 2_000
"""Preference tables become embeddings as wide as their shorter side."""


def draft_of_embeddings(embeddings: Embeddings, seed: int) -> Model:
    scoring = Scoring(max(embeddings.phi1.shape[1], embeddings.phi2.shape[1]), beta=1.0, link="linear")
    factors = (
        scoring.join((embeddings.phi1, embeddings.phi2)),
        scoring.join((embeddings.psi1, embeddings.psi2)),
    )
    return _with_newcomers(_model(embeddings.log, scoring, factors, seed))


def draft_of_tables(tables: PreferenceTables, seed: int) -> Model:
    """A table is its own exact factorisation, against an identity matrix."""
    n_a, n_b = tables.p.shape
    if min(n_a, n_b) > MAX_TABLE_SIDE:
        raise InputError(
            f"preference tables of {n_a:,} × {n_b:,} are too large: one side must have at most "
            f"{MAX_TABLE_SIDE:,} users. Factorise them and use --embeddings"
        )
    identity = np.eye(min(n_a, n_b))
    if tables.log.one_pool:
        return draft_of_embeddings(Embeddings(tables.log, tables.p, identity, identity, tables.p), seed)
    if n_b <= n_a:
        return draft_of_embeddings(Embeddings(tables.log, tables.p, tables.q, identity, identity), seed)
    return draft_of_embeddings(Embeddings(tables.log, identity, identity, tables.p.T, tables.q.T), seed)


def draft_of_fit(log: Log, fit: Fit, profiles: Profiles | None, seed: int) -> Model:
    (phi1, psi1), (psi2, phi2) = (direction.embeddings() for direction in fit)
    scoring = Scoring(
        max(phi1.shape[1], phi2.shape[1]) + spread.COORDINATES, 1.0, "logistic", spread.COORDINATES
    )
    model = _model(log, scoring, (scoring.join((phi1, phi2)), scoring.join((psi1, psi2))), seed)
    return replace(model, profiles=profiles)


def _model(log: Log, scoring: Scoring, factors: tuple[Floats, Floats], seed: int) -> Model:
    a, b = (
        _side(log, side, scoring.vectors(side, factors[side], np.zeros(len(factors[side]))))
        for side in (0, 1)
    )
    return Model(
        scoring, (a, b), seed, log.one_id_space, log.attribute_types, log.vocabulary, log.stray_events
    )


def _side(log: Log, number: int, vectors: Floats) -> Side:
    own, ratings = log.sides[number], log.ratings[number]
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
        rating_times=PairTimes.of(ratings.actor, ratings.target, ratings.time),
        block_times=log.blocks[number].times,
    )


def _with_newcomers(model: Model) -> Model:
    """Fold in the users who follow the given ones, as the service had done until this build."""
    for side in model.sides:
        if not len(side.vectors):
            raise InputError(f"side {side.name!r} has no users left among those who are given")
    given = model.with_sides(
        **{
            name: [getattr(side, name)[: len(side.vectors)] for side in model.sides]
            for name in ("capacity", "deactivated", "closed")
        }
    )
    vectors = []
    for number, side in enumerate(model.own_sides):
        rows = [side.vectors]
        if newcomers := range(len(side.vectors), len(side.ids)):
            fold_in = FoldIn(given, number)
        for user in newcomers:
            others, bits = side.relations.row(user)
            rated = (bits & (Relation.LIKED | Relation.DISLIKED) != 0) & (
                others < len(given.sides[1 - number])
            )
            drawn = fold_in.factors(side.ids[user], others[rated], bits[rated] & Relation.LIKED != 0)[:1]
            rows.append(model.scoring.vectors(number, drawn, np.zeros(1)))
        vectors.append(np.concatenate(rows))
    return model.with_sides(vectors=vectors)


def _relations(log: Log, side: int) -> Relations:
    given, received = log.ratings[side], log.ratings[1 - side]
    return Relations.of(
        (len(log.sides[side]), len(log.sides[1 - side])),
        [
            (Relation.LIKED, given.actor[given.liked], given.target[given.liked]),
            (Relation.DISLIKED, given.actor[~given.liked], given.target[~given.liked]),
            (Relation.BLOCKED, log.blocks[side].actor, log.blocks[side].target),
            (Relation.LIKED_BY, received.target[received.liked], received.actor[received.liked]),
            (Relation.DISLIKED_BY, received.target[~received.liked], received.actor[~received.liked]),
            (Relation.BLOCKED_BY, log.blocks[1 - side].target, log.blocks[1 - side].actor),
        ],
    )
