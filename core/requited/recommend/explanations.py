"""The parts of one pair's `tu` score, and of its worth under `live`."""

from typing import Literal

import numpy as np

from requited.answers import AttributeEffect, Explanation, LiveExplanation
from requited.errors import InputError, UnknownUserError
from requited.numerics.arrays import Floats
from requited.policies.tu import TuOrder
from requited.recommend.appraisal import Appraiser
from requited.recommend.viewer import Viewer
from requited.state.serving import ServingState


def explanation(state: ServingState, viewer: Viewer, other_id: str) -> Explanation:
    scoring, side, others = state.model.scoring, viewer.side, state.rosters[1 - viewer.side]
    if other_id in others.erased:
        raise UnknownUserError(f"user {other_id!r} was erased")
    if other_id not in others:
        raise UnknownUserError(f"unknown user {other_id!r} on side {others.built.name!r}")
    if state.model.one_pool and other_id == viewer.id:
        raise InputError(f"{other_id!r} is the user, and nobody is listed to themselves")
    index, forbidding = others.index(other_id), None
    other_key = other_id if index is None else index
    if others.criteria:
        people = state.rosters[side].rule_values(viewer.key), others.rule_values(other_key)
        forbidding = others.criteria.rulebook.forbidding(*people)
    user, other = state.vectors[side].of(viewer), state.vectors_of(1 - side, other_id)
    expected = user.expected.astype(np.float64) * other.expected
    drawn = user.drawn.astype(np.float64) * other.drawn
    like, liked_back = (expected[scoring.liking(direction)].sum() for direction in (side, 1 - side))
    # A newcomer's draw reaches into the learnt columns too.
    spread = sum(
        drawn[scoring.spread(direction)].sum() + (drawn - expected)[scoring.liking(direction)].sum()
        for direction in (0, 1)
    )
    effects = [
        *_effects(state, "user", side, viewer.key, other.expected),
        *_effects(state, "other", 1 - side, other_key, user.expected),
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
        score=TuOrder(scoring, side, user.drawn).keys(other.drawn[None]).item(),
        forbidden_by=forbidding.text if forbidding else None,
        attributes=sorted(effects, key=lambda effect: -abs(effect.like) - abs(effect.liked_back)),
        live=_live(Appraiser(state, viewer), other_key, other.expected),
    )


def _live(appraiser: Appraiser, other: int | str, vector: Floats) -> LiveExplanation:
    card = appraiser.card(other, vector)
    return LiveExplanation(
        admirer=card.admirer,
        p_like=card.p,
        p_liked_back=card.q,
        returning=card.other.returning.item(),
        price=card.other.price.item(),
        need=(card.own.need * card.other.need).item(),
        answering=card.worth.answering.item(),
        asking=card.worth.asking.item(),
        forgone=card.worth.forgone.item(),
        learning=card.worth.learning.item(),
        worth=card.worth.total.item(),
    )


def _effects(
    state: ServingState, whose: Literal["user", "other"], side: int, person: int | str, partner: Floats
) -> list[AttributeEffect]:
    """Of each attribute that `person`, of `side`, has. `partner` is the vector of the other of the two."""
    profiles = state.model.profiles
    if profiles is None:
        return []
    profile = state.rosters[side].profile(person)
    offsets = profiles.offsets(side, profiles.codebook.encode(profile, apart=True)) - profiles.average(side)
    by_direction = np.vecdot(offsets, state.model.scoring.halves(partner)).tolist()
    liking = side if whose == "user" else 1 - side
    return [
        AttributeEffect(name=name, of=whose, like=effect[liking], liked_back=effect[1 - liking])
        for (name, value), effect in zip(profile.items(), by_direction, strict=True)
        if value is not None
    ]
