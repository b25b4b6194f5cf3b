"""A whole backtest, against benchmarks/replay.py and against logs whose future differs."""

from dataclasses import fields, is_dataclass

import numpy as np
import polars as pl
import pytest

from benchmarks.replay import replay
from requited import InputError, Recommender
from requited.data.users import UserRecord
from requited.store import Event, Store, impressions, store_url
from requited.store.deleting import erase_user
from requited.store.records import Impression
from requited_offline import backtest, fit
from requited_offline.backtesting import run
from tests.support.environment import real_data
from tests.support.timed_logs import QUICK, at, events, timed_log, users_table

PLAN = {"cuts": [10], "window": 2, "patience": 4}
IS_PAST = pl.col("timestamp") < at(10)


@pytest.fixture
def states(monkeypatch):
    """The serving state of each cut so far."""
    seen = []
    monkeypatch.setattr(run, "Recommender", lambda state: seen.append(state) or Recommender(state))
    return seen


def as_replay(result):
    def rounded(*figures):
        return [round(one.value, 3) for one in figures]

    return {
        "real_matches": result.real_matches,
        "matches": rounded(result.matches["live"], result.matches["rule"]),
        "first_likes": result.first_likes,
        "recall": rounded(result.recall["naive"], result.recall["rule"]),
        "replies": rounded(result.reply_auc["live"], result.reply_auc["rule"]),
        "level": rounded(result.predicted_reply_rate, result.real_reply_rate),
        "success": result.success_auc and round(result.success_auc.value, 3),
    }


def replayed(monkeypatch, flags, *arguments, **more):
    monkeypatch.setattr("requited_offline.fit", lambda log, **own: fit(log, **own, **flags), raising=False)
    return replay(*arguments, **more)


def contents(value):
    """Everything in a model, as plain values that can be compared."""
    if is_dataclass(value):
        return {field.name: contents(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, dict):
        return {key: contents(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(contents, value))
    if hasattr(value, "toarray"):
        return contents(value.toarray())
    return contents(vars(value)) if hasattr(value, "__dict__") else repr(value)


def test_the_figures_are_those_of_the_independent_replay(monkeypatch):
    log, users, plan = timed_log(), users_table(), PLAN | {"cuts": [8.5, 12]}
    result = backtest(log, users, one_pool=True, learn_from="all", **plan, **QUICK)
    assert result.real_matches > 50
    assert as_replay(result) == replayed(monkeypatch, QUICK, log, users=users, **plan)


@pytest.mark.slow
def test_so_are_those_of_a_real_log(monkeypatch):
    file, plan = real_data("college_messages.csv.gz"), {"cuts": [21, 36], "window": 2, "patience": 6}
    log = pl.read_csv(file, schema_overrides={"actor": pl.String, "target": pl.String}, try_parse_dates=True)
    flags = {"factors": 8, "beta": 0.3}
    result = backtest(file, one_pool=True, action={"ignore": "success"}, **plan, **flags)
    assert as_replay(result) == replayed(monkeypatch, flags, log, successes=False, **plan)


@pytest.mark.slow
def test_live_foresees_more_of_a_real_log_than_the_simple_rule():
    plan = {"cuts": [21, 26, 31, 36, 41, 46], "window": 2, "patience": 6}
    file, flags = real_data("college_messages.csv.gz"), {"action": {"ignore": "success"}, "beta": 0.3}
    result = backtest(file, one_pool=True, **plan, **flags)
    assert result.matches["live"].minus_rule.value >= 0
    assert result.recall["naive"].minus_rule.low > 0
    assert result.reply_auc["live"].value >= 0.66
    assert result.predicted_reply_rate.value == pytest.approx(result.real_reply_rate.value, abs=0.06)


@pytest.mark.slow
def test_sides_that_share_ids_are_judged_as_if_each_had_its_own(monkeypatch):
    log = timed_log(two_sided=True)
    other_side = pl.col("side").replace({"a": "b", "b": "a"})
    apart = log.with_columns(actor=pl.col("side") + pl.col("actor"), target=other_side + pl.col("target"))
    shared, expected = as_replay(backtest(log, **PLAN, **QUICK)), replayed(monkeypatch, QUICK, apart, **PLAN)
    for name in ("real_matches", "first_likes", "replies", "level"):
        assert shared[name] == expected[name]
    # The replay's rule also lists the user's own side, and so finds less.
    own = as_replay(backtest(apart, **PLAN, **QUICK))
    for name in ("matches", "recall"):
        assert own[name][0] == expected[name][0]
        assert shared[name][1] == own[name][1] > expected[name][1]


@pytest.mark.slow
@pytest.mark.parametrize("two_sided", [False, True])
def test_nothing_from_after_the_cut_reaches_the_model(two_sided, states, tmp_path):
    log, users = timed_log(two_sided), users_table(two_sided)
    flags = {"one_pool": not two_sided, "learn_from": "all", "rule": "other.town = my.town", "pass_days": 3}
    flags |= {
        "closes": "b" if two_sided else "people",
        "only_listed": True,
        "models": tmp_path,
        **PLAN,
        **QUICK,
    }
    # One side has no passes, since impressions are learnt from only then.
    log = log.remove(action="dislike", side="a") if two_sided else log
    past, users = log.filter(IS_PAST), users.with_columns(capacity=pl.when(pl.col("id") != "4").then(3))
    with Store(store_url(tmp_path, None)) as store:
        store.record([Event("1", "late", "like", "a", at(9).timestamp())])
        backtest(log, users, **flags)

        taken_back = [
            past.gather_every(4, number).with_columns(action=pl.lit(action), timestamp=at(10 + number))
            for number, action in enumerate(["undo", "block", "success", "dislike"])
        ]
        newcomers = events([("new", "2", "like", "a", at(11)), ("late", "2", "like", "a", at(11))])
        future = timed_log(two_sided, people=70, seed=1).remove(IS_PAST)
        changed = pl.concat([future, *taken_back, past, newcomers.select(log.columns)])
        # With two sides, `late` is known on side b alone.
        joined = pl.DataFrame(
            {"id": ["new", "late"][: 1 + two_sided], "town": "z", "side": "a", "capacity": 9}
        )
        today = pl.concat([users, joined.select(users.columns).cast(users.schema)]).with_columns(
            active=pl.col("id") > "2", capacity=pl.col("capacity").fill_null(0)
        )
        store.record([Event("1", "late", "undo", "a", at(12).timestamp()), Event("3", "5", "block", "b")])
        store.update_user(
            UserRecord("3", "a", capacity=7, active=False, attributes={"town": "z", "age": "9"})
        )
        store.update_user(UserRecord("put", "b", attributes={"town": "x"}))
        shown = Impression("r", "1", 0, "a", list(map(str, range(2, 30))), at(11).timestamp(), "tu")
        impressions.append(store, [shown], any_side=False)
        before = store.checkpoint()
        result = backtest(changed, today, **flags)
        assert store.checkpoint() == before
    assert not [path.name for path in tmp_path.iterdir() if not path.name.startswith("events.sqlite")]
    assert any("PUT" in warning for warning in result.warnings)

    backtest(log.head(1).vstack(log.slice(2)), users, **flags)
    first, second, with_other_past = (contents(state.model) for state in states)
    assert first != with_other_past
    assert first == second


def test_passes_expire_as_of_the_cut_and_the_erased_stay_erased(states, tmp_path):
    passes = events([("p", "old", "dislike", "", at(6)), ("p", "fresh", "dislike", "", at(8))]).drop("side")
    with Store(store_url(tmp_path, None)) as store:
        erase_user(store, "0", "people")
    log = timed_log(ratings=200).vstack(passes)
    backtest(log, one_pool=True, models=tmp_path, pass_days=3, **PLAN, **QUICK)
    listed = {item.id for item in Recommender(states[0]).recommend("p", k=100).items}
    assert listed & {"old", "fresh", "0"} == {"old"}


def test_the_simple_rules_obey_the_rules():
    """Each user likes only in their own town, whose people are less busy than the other town's 25."""
    rows = [(f"y{one}", f"y{(one + step) % 25}", "like", "", at(1)) for one in range(25) for step in (1, 2)]
    rows += [
        ("x0", "x1", "like", "", at(0)),
        ("x2", "x3", "like", "", at(2)),
        ("y0", "x0", "view", "", at(20)),
    ]
    rows += [("x0", "x3", "view", "", at(9)), ("x0", "x3", "superlike", "", at(11))]
    log = events(rows).drop("side")
    users = log.select(id=pl.col("actor").append(pl.col("target")).unique())
    users = users.with_columns(town=pl.col("id").str.head(1))
    for rule, recall in ((None, 0), ("other.town = my.town", 1)):
        result = backtest(log, users, one_pool=True, rule=rule, **PLAN, **QUICK)
        assert (result.first_likes, result.recall["rule"].value) == (1, recall)
        assert (result.reply_auc, "too few" in result.verdict) == ({}, True)


def test_a_large_window_is_judged_on_a_seeded_sample(monkeypatch):
    monkeypatch.setattr(run, "_MOST_USERS", 5)
    one, again = (backtest(timed_log(), one_pool=True, **PLAN, **QUICK) for _ in range(2))
    assert (one, one.users) == (again, 5)
    assert 0 < one.sampled_share < 0.4


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda log: log.drop("timestamp"), {}, r"needs times.*column=\{'timestamp'"),
        (lambda log: log.filter(pl.col("timestamp") < at(1.5)), {}, "too short"),
        (lambda log: log.filter(action="dislike"), {}, "no like"),
        (lambda log: None, {"embeddings": "e.npz"}, "needs a log with times"),
        (None, {"cuts": [5, 19]}, "day 19 leaves no room"),
        (None, {"cuts": -1}, "`cuts`.*greater than 0"),
        (None, {"cuts": 1e-15}, "no like before"),
        (None, {"window": float("nan")}, "`window`"),
        (None, {"patience": 30}, "too short"),
        (None, {"windw": 1}, "no keyword of backtest; did you mean `window`"),
        (None, {"cuts": 5, "window": 1e-7, **QUICK}, "nothing to judge"),
        (None, {"cuts": 5, "learn_from": "age"}, "before day 5: `learn_from`"),
    ],
)
def test_bad_input_is_named(change, flags, message):
    log = timed_log(ratings=200)
    with pytest.raises(InputError, match=message):
        backtest(change(log) if change else log, one_pool=True, **flags)
