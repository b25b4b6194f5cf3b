"""One side's pairs with the time of all that passed between them, so that the log can be read as it stood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.data.actions import CODES, EFFECTS
from requited.model import Model, Side
from requited.model.relations import (
    LIKED,
    LIKED_BY,
    RATED,
    RATED_BY,
    SUCCEEDED,
    VIEWED,
    VIEWED_BY,
    is_waiting,
    pair_numbers,
    pair_users,
)
from requited.numerics.arrays import Bools, Floats, Ints, are_in
from requited.policies.live.activity import NEVER, Activity, PairAges, learn_activity
from requited.policies.live.calendar import PERIODS, Calendar
from requited_offline.fitting.examples import PASSES_PER_LIKE, is_likes_only

_IS_BARE_VISIT = np.array([effect.is_visit and not effect.bits & RATED for effect in EFFECTS.values()])
"""By code: whether the action shows a visit and leaves no rating, as a view or an undo does."""


def calendar_of(model: Model) -> Calendar | None:
    actors, seconds = [], []
    for number, side in enumerate(model.own_sides):
        pairs, visited_at = _bare_visits(side)
        rated = side.relations.bits & RATED != 0
        users = side.relations.users()[rated]
        actors.append(np.append(users, pair_users(pairs)[0]) + number * len(model.sides[0]))
        seconds += [side.rating_times.find_all(users, side.relations.others[rated]), visited_at]
    return Calendar.of(np.concatenate(actors), np.concatenate(seconds))


def waiting_likes(model: Model, side: int) -> Bools:
    """Of the side's relations: whether each is a like from someone active, which may yet be answered."""
    relations = model.sides[side].relations
    unanswered: Bools = is_waiting(relations.bits)
    return unanswered & model.sides[1 - side].active[relations.others]


class PairTimeline:
    """Arrays with a row for each of the side's relations. A time is as in `Calendar.times`, or ∞ for never.

    A cut is a whole number of periods, and the log as it stood then is what has an earlier time.

    Attributes:
        given, received: The times of the user's rating, and of the other's.
        is_answer: Whether the user's rating followed a like.
        end: The cut that leaves the whole log.
    """

    def __init__(self, model: Model, side: int, calendar: Calendar | None) -> None:
        self._own, self._others, self._calendar = model.sides[side], model.sides[1 - side], calendar
        relations = self._own.relations
        self.user, self.other, self.bits = relations.users(), relations.others, relations.bits
        self.rows, self.end = len(self._own) + 1, len(calendar.starts) if calendar else 0
        """With a last row for someone who has no history."""
        given_at = self._own.rating_times.find_all(self.user, self.other)
        received_at, rated_by = np.full(len(self.user), np.nan), np.flatnonzero(self.has(RATED_BY))
        received_at[rated_by] = self._others.rating_times.find_all(self.other[rated_by], self.user[rated_by])
        self.given, self.received = self._times(RATED, given_at), self._times(RATED_BY, received_at)
        # Where either time is unknown, the other's like is taken to have come first.
        self.is_answer = self.has(RATED) & self.has(LIKED_BY) & ~(received_at > given_at)
        self.is_waiting = waiting_likes(model, side)
        rated = self.has(RATED)
        self.likes_only = is_likes_only(self.has(LIKED)[rated], self.is_answer[rated] if calendar else None)
        self.impressions_per_rating = 1 + PASSES_PER_LIKE * self.likes_only

    def has(self, bits: int) -> Bools:
        found: Bools = self.bits & bits != 0
        return found

    @cached_property
    def is_first_like(self) -> Bools:
        """Whether the other liked the user before the user had rated them."""
        return (self.is_answer & (self.given >= self.received)) | (self.has(LIKED_BY) & ~self.has(RATED))

    @cached_property
    def viewed(self) -> Floats:
        """The time of the user's first view of the other."""
        return self._first_times(VIEWED, "view", given=True)

    @cached_property
    def viewed_by(self) -> Floats:
        return self._first_times(VIEWED_BY, "view", given=False)

    @cached_property
    def succeeded(self) -> Floats:
        return np.minimum(*(self._first_times(SUCCEEDED, "success", given) for given in (True, False)))

    def entries_of(self, users: Ints, others: Ints) -> tuple[Ints, Bools]:
        """Each pair's row, and whether it has one. If not, the row is some other pair's."""
        pairs = pair_numbers(users, others)
        entries = self._pairs.searchsorted(pairs).clip(max=len(self._pairs) - 1)
        return entries, self._pairs[entries] == pairs

    def next_visits(self, users: Ints, after: Floats | float) -> Floats:
        """When each user next rated or viewed anyone, at that time or later."""
        # A user's visits lie in one stretch of a single ascending array.
        starts = users * float(2 * PERIODS)
        times = self._visits[self._visits.searchsorted(starts + after)] - starts
        return np.where(times < PERIODS, times, np.inf)

    def activity(self, cut: int) -> Activity:
        """As a build at that cut would have learnt it."""
        return learn_activity(
            self._pair_ages(cut), np.append(self._own.active, False), self.impressions_per_rating
        )

    @cached_property
    def _pairs(self) -> Ints:
        return pair_numbers(self.user, self.other)

    @cached_property
    def _bare(self) -> "_BareVisits":
        pairs, seconds = _bare_visits(self._own)
        times = self._calendar.times(seconds) if self._calendar else np.full(len(pairs), np.inf)
        # To look at an admirer is no sign of browsing.
        is_answer = are_in(pairs, self._pairs[self.has(LIKED_BY)]) if len(pairs) else np.empty(0, bool)
        return _BareVisits(pair_users(pairs)[0], times, is_answer)

    @cached_property
    def _visits(self) -> Floats:
        users, times = np.append(self.user, self._bare.user), np.append(self.given, self._bare.time)
        remembered = (times >= 0) & (times < np.inf)
        return np.append(np.sort(users[remembered] * float(2 * PERIODS) + times[remembered]), np.inf)

    def _times(self, bits: int, seconds: Floats) -> Floats:
        entries, times = np.flatnonzero(self.has(bits)), np.full(len(self.user), np.inf, np.float32)
        times[entries] = self._periods(seconds[entries])
        return times

    def _periods(self, seconds: Floats) -> Floats:
        return self._calendar.times(seconds) if self._calendar else np.full(len(seconds), -PERIODS)

    def _first_times(self, bits: int, action: str, given: bool) -> Floats:
        events = (self._own if given else self._others).other_events
        of_action = np.flatnonzero(events.codes == CODES[action])
        if not len(of_action):
            return np.broadcast_to(np.float32(np.inf), len(self.user))
        pairs, firsts = np.unique(events.pairs[of_action], return_index=True)
        entries, times = np.flatnonzero(self.has(bits)), np.full(len(self.user), np.inf, np.float32)
        people = self.user[entries], self.other[entries]
        own_pairs = pair_numbers(*(people if given else people[::-1]))
        seconds = events.seconds[of_action[firsts]].take(pairs.searchsorted(own_pairs), mode="clip")
        times[entries] = np.where(are_in(own_pairs, pairs), self._periods(seconds), np.inf)
        return times

    def _pair_ages(self, cut: int) -> PairAges:
        """With a row for each period in which a user came and left no rating, as if they had rated."""
        given, received = _ages(self.given, cut), _ages(self.received, cut)
        is_waiting = self.is_waiting
        if cut != self.end:  # A like that has since been answered was waiting then.
            is_waiting = (is_waiting | self.is_answer) & (given == NEVER) & (received != NEVER)
        ratings = PairAges(self.user, given, received, self.is_answer & (given != NEVER), is_waiting)
        users, ages = self._bare.user, _ages(self._bare.time, cut)
        if not len(past := np.flatnonzero(ages != NEVER)):
            return ratings
        visits, firsts = np.unique(pair_numbers(users[past], ages[past]), return_index=True)
        rated = given != NEVER
        rows = past[firsts[~are_in(visits, np.sort(pair_numbers(self.user[rated], given[rated])))]]
        added = users[rows], ages[rows], ages[rows], self._bare.is_answer[rows], np.zeros(len(rows), bool)
        return PairAges._make(map(np.concatenate, zip(ratings, added, strict=True)))


@dataclass(frozen=True)
class _BareVisits:
    user: Ints
    time: Floats
    is_answer: Bools


def _bare_visits(side: Side) -> tuple[Ints, Floats]:
    """The pairs and the times of those that have a time."""
    events = side.other_events
    rows = _IS_BARE_VISIT[events.codes] & ~np.isnan(events.seconds)
    return events.pairs[rows], events.seconds[rows]


def _ages(times: Floats, cut: int) -> Ints:
    """0 for the period before the cut, PERIODS for what is forgotten, and NEVER for what is yet to come."""
    ages = np.where(times < 0, PERIODS, cut - 1 - np.floor(times))
    return np.maximum(ages, NEVER).astype(np.int8)
