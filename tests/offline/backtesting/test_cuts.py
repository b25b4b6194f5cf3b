import numpy as np
import polars as pl
import pytest

from requited_offline.backtesting.cuts import CutSettings, plan_cuts

RNG = np.random.default_rng(0)


def plan_of(days, users=300):
    actors = np.random.default_rng(1).integers(users, size=len(days))
    events = pl.DataFrame({"actor": actors, "code": 0, "time": 1.7e9 + 86_400 * np.sort(days)})
    return plan_cuts(events, CutSettings())


@pytest.mark.parametrize(
    "days",
    [RNG.exponential(20, 20_000), RNG.uniform(0, 1800, 20_000), 30 - RNG.exponential(3, 20_000).clip(max=30)],
    ids=["mostly early", "sparse", "mostly late"],
)
def test_cuts_lie_where_the_likes_are_and_leave_room(days):
    plan, days = plan_of(days), days - days.min()
    assert plan.cuts[-1] + plan.window + plan.patience <= days.max()
    assert 2 <= len(plan.cuts) <= 6
    assert np.diff(plan.cuts).min() >= plan.window
    assert sum(((days >= cut) & (days < cut + plan.window)).sum() for cut in plan.cuts) > 1500


def test_a_stray_date_adds_no_room():
    plan = plan_of(np.append(np.linspace(0, 14, 20_000), 900))
    assert plan.cuts[-1] + plan.window + plan.patience <= 15


def test_a_large_log_gets_fewer_cuts(monkeypatch):
    monkeypatch.setattr("requited_offline.backtesting.cuts._MOST_EVENTS_BUILT", 10_000)
    assert len(plan_of(np.linspace(0, 100, 5000)).cuts) == 2
    assert plan_of(np.linspace(0, 100, 20_000)).cuts == [82]  # 90% of the way to day 100 − 2 − 6
