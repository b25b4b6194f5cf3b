"""How often one side's users come and how many people they judge, read from when they rated.

A set of periods is an integer with a bit for each, the newest lowest.
"""

from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.policies.live.calendar import PERIODS
from requited.policies.live.churn import Attendance, ChurnModel

HORIZON = 6
"""How many periods ahead attention is planned."""
NEVER = -1
"""The age of a rating that has not been made."""
_USUAL_RATE, _USUAL_CARDS = 0.5, 10.0
"""For a log without times."""
_LEAST_STAYING = 0.01
"""Even someone long gone may come back, and among such people taste still orders a list."""
_PRIOR_VISITS = 0.3
_FEW_VISITS = 3
"""In fewer, a user who browses may well have seen nobody but admirers."""


class PairAges(NamedTuple):
    """A row for each pair, as one of its users sees it. An age is in periods."""

    user: Ints
    given: Ints
    """The age of the user's rating."""
    received: Ints
    """The age of the other's."""
    is_answer: Bools
    """Whether the user's rating followed a like."""
    is_waiting: Bools
    """Whether the other's like is still to be answered."""


class Activity(NamedTuple):
    """A row for each user. The names are those of the snapshot's files."""

    staying: Floats
    """The chance that they have not left."""
    rate: Floats
    """The chance of a visit in a period, if so."""
    cards: Floats
    """The impressions that they judge on a visit."""
    browses: Bools
    """Whether they browse lists. The others only answer likes."""
    returning: Floats
    """The chance of a visit within the horizon."""
    returning_if_seen: Floats
    """The same, once they have come again."""
    budget: Floats
    """The impressions that they will judge within the horizon, if they come at all."""


def usual_activity(browses: Bools) -> Activity:
    """For a side of whose visits nothing is known."""
    ones, returning = np.ones(len(browses)), 1 - (1 - _USUAL_RATE) ** HORIZON
    cards, visits = _USUAL_CARDS * ones, _USUAL_RATE * HORIZON / returning
    return Activity(
        ones, _USUAL_RATE * ones, cards, browses, returning * ones, returning * ones, cards * visits
    )


def learn_activity(pairs: PairAges, active: Bools, impressions_per_rating: float = 1) -> Activity:
    """`impressions_per_rating` is above 1 where passes go unrecorded."""
    users, given = len(active), pairs.given
    recent = (given != NEVER) & (given < PERIODS)
    visits = _periods(users, pairs.user[recent], given[recent], given[recent])
    browses = _browsing(pairs, _count(visits))
    if not visits.any():
        return usual_activity(browses)

    likes = PairAges._make(column[pairs.is_answer | pairs.is_waiting] for column in pairs)
    first_seen = np.zeros(users, np.int64)
    np.maximum.at(first_seen, pairs.user, np.maximum(given, pairs.received).astype(np.int64))
    first_seen = np.where((first_seen == PERIODS) & (visits > 0), _oldest(visits), first_seen)
    # Someone who only answers leaves no trace of a visit unless a like is waiting.
    with_likes = _periods(users, likes.user, likes.given.clip(0), likes.received - 1)
    attendance = _attendance(visits, np.where(browses, _newer_than(PERIODS), with_likes), first_seen)
    model = ChurnModel.fit(Attendance(*(column[active & (first_seen < PERIODS)] for column in attendance)))
    absences = attendance.absences + attendance.silent
    returning, visits_ahead = model.visits_ahead(attendance.visits, absences, HORIZON)

    # A visit that emptied the queue does not show how far its user would have gone.
    with_leftovers = _periods(users, likes.user, likes.given + 1, likes.received - 1)
    whole_visits = np.where(browses, visits, visits & with_leftovers)
    cards = impressions_per_rating * _ratings_per_visit(
        pairs.user[recent], given[recent], visits, whole_visits
    )
    staying = model.staying(attendance).clip(_LEAST_STAYING)
    return Activity(
        staying=staying,
        rate=model.visits_ahead(attendance.visits, absences, 1)[0],
        cards=cards,
        browses=browses,
        returning=staying * returning,
        returning_if_seen=model.visits_ahead(attendance.visits + 1, absences, HORIZON)[0],
        budget=cards * visits_ahead / returning,
    )


def _browsing(pairs: PairAges, visits: Ints) -> Bools:
    """Who browses: whoever has made a first move, and those with few visits if most of their side have."""
    rated = pairs.given != NEVER
    raters, browsers = (
        np.bincount(pairs.user[rows], minlength=len(visits)) > 0 for rows in (rated, rated & ~pairs.is_answer)
    )
    most_browse = 2 * np.count_nonzero(browsers) >= np.count_nonzero(raters)
    if not raters.any():  # Likes that all go unanswered are applications.
        most_browse = ~pairs.is_waiting.any()
    return browsers | (most_browse & (visits < _FEW_VISITS))


def _attendance(visits: Ints, occasions: Ints, first_seen: Ints) -> Attendance:
    """`occasions` are the periods in which a visit would have left a trace."""
    # The period in which someone is first seen says nothing of how often they come.
    occasions = (occasions | visits) & _newer_than(first_seen)
    last_seen = np.where(visits > 0, _oldest(visits & -visits), first_seen)
    came, silent = _count(visits & occasions), _count(occasions & _newer_than(last_seen))
    absences = _count(occasions) - came - silent
    return Attendance(came, absences, span=first_seen - last_seen, idle=last_seen - silent, silent=silent)


def _ratings_per_visit(user: Ints, age: Ints, visits: Ints, whole_visits: Ints) -> Floats:
    """The mean over `whole_visits`, shrunk towards the side's, and never below the mean over all visits."""
    in_whole = np.bincount(user[(whole_visits[user] >> age) & 1 == 1], minlength=len(visits))
    usual = (in_whole.sum() + _USUAL_CARDS) / (_count(whole_visits).sum() + 1)
    whole, any_visit = (
        (ratings + _PRIOR_VISITS * usual) / (_count(periods) + _PRIOR_VISITS)
        for ratings, periods in ((in_whole, whole_visits), (np.bincount(user, minlength=len(visits)), visits))
    )
    ratings: Floats = np.maximum(whole, any_visit)
    return ratings


def _periods(users: int, user: Ints, newest: Ints, oldest: Ints) -> Ints:
    """For each user, the union of their spans of ages."""
    periods = np.zeros(users, np.int64)
    np.bitwise_or.at(periods, user, _newer_than(oldest + 1) & ~_newer_than(newest))
    return periods


def _newer_than(age: Ints | int) -> Ints:
    return (1 << np.asarray(age, np.int64)) - 1


def _oldest(periods: Ints) -> Ints:
    for shift in (1, 2, 4, 8, 16, 32):
        periods = periods | periods >> shift
    return _count(periods) - 1


def _count(periods: Ints) -> Ints:
    counts: Ints = np.bitwise_count(periods).astype(np.int64)
    return counts
