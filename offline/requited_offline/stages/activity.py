"""Each user's batch features before prices, from the ratings and times that the model holds."""

import numpy as np

from requited.data.actions import EFFECTS
from requited.model import Model, Side
from requited.model.relations import LIKED, LIKED_BY, RATED, RATED_BY, is_waiting, pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints, are_in
from requited.policies.live.activity import HORIZON, NEVER, PairAges, learn_activity
from requited.policies.live.calendar import PERIODS, Calendar
from requited.policies.live.features import BatchFeatures, chance_of_stopping
from requited_offline.fitting.examples import PASSES_PER_LIKE, is_likes_only

_MATCHED = LIKED | LIKED_BY
_MOST_OPENINGS = 10**6
_IS_BARE_VISIT = np.array([effect.is_visit and not effect.bits for effect in EFFECTS.values()])
"""By code: whether the action shows a visit and leaves no rating, as a view or an undo does."""


def calendar_of(model: Model) -> Calendar | None:
    actors, seconds = [], []
    for number, side in enumerate(model.own_sides):
        rated = side.relations.bits & RATED != 0
        users = side.relations.users()[rated]
        pairs, visited_at = _bare_visits(side)
        actors.append(np.append(users, (pairs >> 32).astype(np.int32)) + number * len(model.sides[0]))
        seconds += [side.rating_times.find_all(users, side.relations.others[rated]), visited_at]
    return Calendar.of(np.concatenate(actors), np.concatenate(seconds))


def waiting_likes(model: Model, side: int) -> Bools:
    """Of the side's relations: whether each is a like from someone active, which may yet be answered."""
    relations = model.sides[side].relations
    unanswered: Bools = is_waiting(relations.bits)
    return unanswered & model.sides[1 - side].active[relations.others]


def unpriced_features(model: Model, side: int, calendar: Calendar | None) -> BatchFeatures:
    """With a last row for someone who has no history."""
    own, pairs = model.sides[side], _pair_ages(model, side, calendar)
    bits, rated = own.relations.bits, pairs.given != NEVER

    def count(entries: Bools) -> Ints:
        return np.bincount(pairs.user[entries], minlength=len(own) + 1)

    likes_only = is_likes_only(bits[rated] & LIKED != 0)
    visits = _with_bare_visits(pairs, own, calendar) if calendar else pairs
    activity = learn_activity(visits, np.append(own.active, False), 1 + PASSES_PER_LIKE * likes_only)
    is_match = bits & _MATCHED == _MATCHED
    is_recent = np.minimum(pairs.given, pairs.received) < HORIZON if calendar else True
    capacity = np.ceil(np.append(own.capacity, np.median(own.capacity))).clip(1, _MOST_OPENINGS).astype(int)
    # Everyone has a capacity, 1 by default. Until the log shows whether it binds, these are the signs.
    seems_to_bind = (own.capacity != 1).any() or not activity.browses[-1]
    matches = count(is_match)
    return BatchFeatures.unpriced(
        activity,
        received=count(pairs.received != NEVER),
        unmatched=count(is_match & is_recent) == 0,
        # Someone who has gone past their capacity is evidently not held by it.
        openings=np.where(matches > capacity, capacity, capacity - matches),
        fills=chance_of_stopping(matches, capacity, count(rated) > 0, prior=float(seems_to_bind)),
    )


def _bare_visits(side: Side) -> tuple[Ints, Floats]:
    """The pairs and the times of those that have a time."""
    events = side.other_events
    rows = _IS_BARE_VISIT[events.codes] & ~np.isnan(events.seconds)
    return events.pairs[rows], events.seconds[rows]


def _with_bare_visits(ratings: PairAges, side: Side, calendar: Calendar) -> PairAges:
    """Adds a row for each period in which a user came and left no rating, as if they had judged someone."""
    pairs, seconds = _bare_visits(side)
    if not len(pairs):
        return ratings
    users, ages, rated = (pairs >> 32).astype(np.int32), calendar.ages(seconds), ratings.given != NEVER
    visits, rows = np.unique(pair_numbers(users, ages), return_index=True)
    rows = rows[~are_in(visits, np.sort(pair_numbers(ratings.user[rated], ratings.given[rated])))]
    # To look at an admirer is no sign of browsing.
    is_admirer = side.relations.bits & LIKED_BY != 0
    is_answer = are_in(pairs[rows], pair_numbers(ratings.user[is_admirer], side.relations.others[is_admirer]))
    added = PairAges(users[rows], ages[rows], ages[rows], is_answer, np.zeros(len(rows), bool))
    return PairAges._make(map(np.concatenate, zip(ratings, added, strict=True)))


def _pair_ages(model: Model, side: int, calendar: Calendar | None) -> PairAges:
    own, others = model.sides[side], model.sides[1 - side]
    users, people, bits = own.relations.users(), own.relations.others, own.relations.bits
    given_at, received_at = (
        own.rating_times.find_all(users, people),
        others.rating_times.find_all(people, users),
    )
    rated, rated_by = bits & RATED != 0, bits & RATED_BY != 0

    def ages(made: Bools, seconds: Floats) -> Ints:
        return np.where(made, calendar.ages(seconds) if calendar else PERIODS, NEVER).astype(np.int8)

    # Where either time is unknown, the other's like is taken to have come first.
    is_answer = rated & (bits & LIKED_BY != 0) & ~(received_at > given_at)
    return PairAges(
        users, ages(rated, given_at), ages(rated_by, received_at), is_answer, waiting_likes(model, side)
    )
