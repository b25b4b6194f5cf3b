"""The parts of one pair's `tu` score, and of its score under `live`."""

from typing import Literal

import numpy as np

from requited.answers import AttributeEffect, Explanation, LiveExplanation
from requited.data.users import NO_BOOST
from requited.errors import InputError, UnknownUserError
from requited.model.relations import is_waiting
from requited.numerics.arrays import Floats
from requited.pipeline.filter import FILTERS, Filters
from requited.pipeline.query import ListRequest, Query
from requited.policies.live.formula import exploration, first_move, pair_need
from requited.policies.live.score import LiveScorer
from requited.policies.tu import TuScorer
from requited.state.serving import ServingState
from requited.state.viewer import Viewer


def explanation(state: ServingState, viewer: Viewer, other_id: str) -> Explanation:
    scoring, side, others = state.model.scoring, viewer.side, state.users[1 - viewer.side]
    if other_id in others.erased:
        raise UnknownUserError(f"user {other_id!r} was erased")
    if other_id not in others:
        raise UnknownUserError(f"unknown user {other_id!r} on side {others.built.name!r}")
    if state.model.one_pool and other_id == viewer.id:
        raise InputError(f"{other_id!r} is the user, and nobody is listed to themselves")
    row, own, forbidding = others.row_or_add(other_id), state.users[side], None
    if own.rulebook and others.rulebook:
        forbidding = own.rulebook.forbidding(
            own.rule_values(viewer.row), others.rulebook, others.rule_values(row)
        )
    tests = Filters(FILTERS, Query.of(state, viewer, ListRequest(k=1), list_name="")).tests
    user, other = state.vectors[side].of(viewer), state.vectors_of_row(1 - side, row)
    expected = user.expected.astype(np.float64) * other.expected
    drawn = user.drawn.astype(np.float64) * other.drawn
    like, liked_back = (expected[scoring.liking(direction)].sum() for direction in (side, 1 - side))
    # A newcomer's draw reaches into the learnt columns too.
    spread = sum(
        drawn[scoring.spread(direction)].sum() + (drawn - expected)[scoring.liking(direction)].sum()
        for direction in (0, 1)
    )
    effects = [
        *_effects(state, "user", side, viewer.row, other.expected),
        *_effects(state, "other", 1 - side, row, user.expected),
    ]
    return Explanation(
        user_id=viewer.id,
        other=other_id,
        side=state.model.sides[side].name,
        model=state.snapshot.name,
        p_like=float(scoring.probability(like)),
        p_liked_back=float(scoring.probability(liked_back)),
        like=like,
        liked_back=liked_back,
        spread=spread,
        user_congestion=float(scoring.congestion(side, user.drawn)),
        other_congestion=float(scoring.congestion(1 - side, other.drawn)),
        score=TuScorer(scoring, side, user.drawn).products(other.drawn[None]).item(),
        forbidden_by=forbidding.text if forbidding else None,
        hidden_by=[name for name, test in tests.items() if not len(test(np.array([row])))],
        boost=(others.boost_of(row) or NO_BOOST).factor,
        attributes=sorted(effects, key=lambda effect: -abs(effect.like) - abs(effect.liked_back)),
        live=_live(state, viewer, row, other.expected),
    )


def _live(state: ServingState, viewer: Viewer, row: int, vector: Floats) -> LiveExplanation:
    scorer, rows = LiveScorer(state, viewer), np.array([row])
    bits, products = viewer.relations.of(rows), scorer.likings(vector[None])
    [[p], [q]], [score] = scorer.chances(rows, bits, products).tolist(), scorer.scores(rows, vector[None])
    own, other, is_admirer = scorer.own_terms, scorer.others_features.terms_of(row), is_waiting(bits.item())
    need, noise = pair_need(is_admirer, own, other), 0 if is_admirer else scorer.jitter_of(row)
    batch = scorer.others_features.batch
    follow_up, judging = batch.follow_up.take(row, mode="clip"), batch.judging.take(row, mode="clip")
    p_success = min(scorer.success_rate * follow_up * (other if is_admirer else own).present, 1)
    return LiveExplanation(
        admirer=is_admirer,
        p_like=p,
        p_liked_back=q * judging,
        judging=judging,
        p_success=p_success if scorer.success_rate else None,
        returning=other.returning,
        price=other.price,
        need=need,
        answering=is_admirer * p * need,
        asking=noise * first_move(p, q, need, other.returning, other.price),
        forgone=0,
        learning=noise * exploration(own, other),
        worth=score,
    )


def _effects(
    state: ServingState, whose: Literal["user", "other"], side: int, person: int | None, partner: Floats
) -> list[AttributeEffect]:
    """Of each attribute that `person`, of `side`, has. `partner` is the vector of the other of the two."""
    profiles = state.model.profiles
    if profiles is None:
        return []
    profile = state.users[side].profile(person)
    offsets = profiles.offsets(side, profiles.codebook.encode(profile, apart=True)) - profiles.average(side)
    by_direction = np.vecdot(offsets, state.model.scoring.halves(partner)).tolist()
    liking = side if whose == "user" else 1 - side
    return [
        AttributeEffect(name=name, of=whose, like=effect[liking], liked_back=effect[1 - liking])
        for (name, value), effect in zip(profile.items(), by_direction, strict=True)
        if value is not None
    ]
