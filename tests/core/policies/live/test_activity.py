"""The calendar and the activity, against users whose real activity are known."""

import itertools

import numpy as np
import pytest
from scipy.stats import beta

from requited.policies.live.activity import HORIZON, NEVER, PairAges, learn_activity
from requited.policies.live.calendar import PERIODS, Calendar
from requited.policies.live.churn import Attendance, ChurnModel
from requited.policies.live.features import chance_of_stopping

DAY = 86_400


def evenings(days=20, users=50, seed=0):
    """Visits that run from 22:00 to 02:00."""
    rng = np.random.default_rng(seed)
    day, user = np.nonzero(rng.random((days, users)) < 0.5)
    return user, day, (1000 + day) * DAY + rng.uniform(22, 26, len(day)) * 3600


def test_an_evening_across_midnight_is_one_day():
    user, day, seconds = evenings()
    calendar = Calendar.of(user, seconds)
    assert (calendar.days, (calendar.times(seconds) // 1).tolist()) == (1, day.tolist())


@pytest.mark.parametrize("stray", [0.0, 1030.0 * DAY, 4e9])
def test_stray_dates_move_nothing(stray):
    user, day, seconds = evenings()
    calendar = Calendar.of(np.append(user, [0, 1]), np.append(seconds, [stray] * 2))
    assert (calendar.times(seconds) // 1).tolist() == day.tolist()
    of_stray, of_none = calendar.times(np.array([stray, np.nan]))
    assert 19 <= of_stray < 20 if stray else of_stray < -PERIODS
    assert of_none < -PERIODS


def test_the_clock_stands_still_while_the_market_does():
    user, day, seconds = evenings()
    seconds = seconds + 400 * DAY * (day > 10)
    assert (Calendar.of(user, seconds).times(seconds) // 1).tolist() == day.tolist()


def test_periods_are_longer_where_visits_are_rare():
    user, day, _ = evenings()
    assert Calendar.of(user, 21.0 * DAY * day).days in (7, 14)


@pytest.mark.parametrize("seconds", [[], [np.nan] * 4, [5.0] * 4, [np.nan, np.nan, 0, 9 * DAY]])
def test_times_that_say_nothing_give_no_calendar(seconds):
    assert Calendar.of(np.zeros(len(seconds), int), np.array(seconds, float)) is None


def test_the_chance_of_staying_is_that_of_a_sum_over_rates_and_days_of_leaving():
    model, rates = ChurnModel(1.5, 2.5, 0.07), np.linspace(0, 1, 4001)[1:-1]
    for visits, absences, idle, silent in itertools.product((0, 4), (0, 3), (0, 2), (0, 1, 7)):
        weights = beta.pdf(rates, 1.5, 2.5) * rates**visits * (1 - rates) ** absences
        stayed = 0.93 ** (idle + silent) * weights @ (1 - rates) ** silent
        left = sum(
            0.93**day * 0.07 * weights @ (1 - rates) ** max(day - idle, 0) for day in range(idle + silent)
        )
        record = Attendance(*np.array([[visits], [absences], [9], [idle], [silent]]))
        assert model.staying(record).item() == pytest.approx(stayed / (stayed + left), rel=1e-3)


def population(seed, users=4000, days=30):
    rng = np.random.default_rng(seed)
    joins, rate, cards = rng.integers(days, size=users), rng.beta(2, 3, users), rng.integers(2, 20, users)
    leaves, day = joins + rng.geometric(0.05, users), np.arange(days + HORIZON)[:, None]
    visits = (day == joins) | ((day > joins) & (day < leaves) & (rng.random((len(day), users)) < rate))
    return visits[:days], visits[days:], cards


@pytest.mark.parametrize("seed", range(3))
def test_returns_and_impressions_come_true(seed):
    past, future, cards = population(seed)
    day, user = np.nonzero(past)
    user, age = np.repeat(user, cards[user]), np.repeat(len(past) - 1 - day, cards[user])
    no = np.zeros(len(user), bool)
    activity = learn_activity(
        PairAges(user, age, np.full(len(user), NEVER), no, no), np.ones(len(cards), bool)
    )
    came = future.any(axis=0)
    for group in np.array_split(np.argsort(activity.returning), 5):
        assert activity.returning[group].mean() == pytest.approx(came[group].mean(), abs=0.05)
    assert activity.returning.std() > 0.25
    assert activity.budget[came].mean() == pytest.approx((future.sum(axis=0) * cards)[came].mean(), rel=0.07)
    assert np.abs(activity.cards - cards).mean() < 0.6
    assert activity.browses.all()


def test_someone_who_only_answers_is_not_taken_for_gone_while_nobody_applies():
    """All answer daily for ten days. Then user 0 has an applicant whom they leave, and user 1 has none."""
    rows = [
        (user, age, age + 1, True, False) for user in range(30) for age in range(10 if user < 2 else 0, 20)
    ]
    rows.append((0, NEVER, 10, False, True))
    activity = learn_activity(PairAges(*map(np.array, zip(*rows, strict=True))), np.ones(30, bool))
    assert not activity.browses.any()
    assert activity.returning[0] < 0.05 < 0.7 < activity.returning[1] < activity.returning[2]


def test_a_capacity_binds_only_where_users_stop_at_it():
    matches, one = np.random.default_rng(0).poisson(0.4, 2000), np.ones(2000, int)
    assert chance_of_stopping(matches, one, one > 0, prior=1) < 0.1
    assert chance_of_stopping(matches.clip(max=1), one, one > 0, prior=0) > 0.9
    assert [chance_of_stopping(0 * one, one, one > 0, prior) for prior in (0, 1)] == [0, 1]
