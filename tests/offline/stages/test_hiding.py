import time

import numpy as np
import polars as pl
import pytest

import requited_offline
from requited.data.users import UserRecord
from requited.errors import InputError
from requited.model.relations import LIKE_ANSWERED, LIKED_BY, PASS_EXPIRED
from requited.store import Event
from requited.store.deleting import erase_user
from requited_offline.stages import sizes
from tests.offline.builds import built, in_reverse_order, store_in, write_embeddings

DAY = 86_400
QUICK = {"factors": 0, "beta": 1}


def log_of(*lines):
    """Each line has an actor, an action, a target, and maybe how many days ago. Ids start with the side."""
    rows = [
        (actor, target, action, actor[0], time.time() - float(days[0]) * DAY if days else None)
        for actor, action, target, *days in map(str.split, lines)
    ]
    schema = dict.fromkeys(["actor", "target", "action", "side"], pl.String) | {"timestamp": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def table_of(*ids, **columns):
    return pl.DataFrame({"id": ids, "side": [user[0] for user in ids], **columns})


def active(model):
    return {user for side in model.sides for user, shown in zip(side.ids, side.active, strict=True) if shown}


def people(model, lists, user="c1"):
    return {model.sides[1].ids[row] for row in lists[model.sides[0].ids.find(user)] if row >= 0}


PASSES = ("j1 like c1 41", "c1 dislike j1 40", "c1 dislike j2 20", "c1 dislike j3", "j4 dislike c1 50")


def test_an_expired_pass_is_learnt_from_and_hides_nobody(tmp_path):
    log = log_of(*PASSES, "c2 like j1 1")
    never, plain = built(tmp_path / "never", log, **QUICK)
    model, report = built(tmp_path, log, pass_days=30, **QUICK)
    own = model.sides[0]
    assert (model.pass_days, never.pass_days, people(never, never.sides[0].shortlists)) == (30, None, set())
    assert people(model, own.shortlists) == people(model, own.live_candidates) == {"j1", "j4"}
    assert own.relations.between(0, 0) == PASS_EXPIRED | LIKE_ANSWERED | LIKED_BY
    assert (report.live.sides[0].waiting_likes, report.fit.directions[0].dislikes) == (0, 3)
    assert set(report.warnings) - set(plain.warnings) == {
        "passes without a time, which never expire under --pass-days: 1"
    }


def test_the_same_input_is_built_again_once_a_pass_has_expired(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    log, now = log_of(*PASSES, "c2 like j1 1"), time.time()
    built(tmp_path, log, pass_days=30, **QUICK)
    assert [stage.name for stage in built(tmp_path, log, pass_days=30, **QUICK)[1].stages] == ["read"]
    assert built(tmp_path, log, pass_days=31, **QUICK)[0].pass_days == 31
    monkeypatch.setattr(time, "time", lambda: now + 15 * DAY)
    model, _ = built(tmp_path, log, pass_days=31, **QUICK)
    assert people(model, model.sides[0].shortlists) == {"j1", "j2", "j4"}


HIRES = ("c1 like j1", "j1 success c1", "c1 success j2", "j2 success c1", "j3 success c2", "c3 success j3")


def test_a_side_closes_by_distinct_partners_even_erased_ones(tmp_path, monkeypatch):
    in_reverse_order(monkeypatch)
    with store_in(tmp_path) as store:
        store.record([Event("c1", "j2", "success", "c")])
        erase_user(store, "c3", "c")
    table = table_of("j1", "j2", "j3", "c1", "c2", capacity=[1, 2, 2, 1, 1], pay=[3, 1, 2, 0, 0])
    model, report = built(tmp_path, log_of(*HIRES), table, closes="J", rule="other.pay >= 0", **QUICK)
    assert report.counts["users_at_capacity"] == 2
    candidates, jobs = model.sides
    assert dict(zip(jobs.ids, jobs.successes, strict=True)) == {"j1": 1, "j2": 1, "j3": 2}
    assert (candidates.successes, active(model)) == (None, {"c1", "c2", "j2"})
    assert people(model, candidates.shortlists, "c2") == {"j2"}


def test_a_pool_closes_by_its_name():
    with requited_offline.fit(
        log_of(*HIRES, "c4 like c1", "c5 like c1"), one_pool=True, closes="people", **QUICK
    ) as recommender:
        assert [item.id for item in recommender.recommend("c4").items] == ["c5"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"closes": "jobs"}, "`closes`: there is no side 'jobs', only 'c', 'j'"),
        ({"only_listed": True}, "`only_listed` needs a users table or the event store"),
        ({"pass_days": 0}, "`pass_days` 0: should be greater than 0"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        requited_offline.fit(log_of(*HIRES), **flags)


LIKES = ("c1 like j1", "c2 like j2", "c2 like j3", "c1 like j4", "j1 like c2")


def test_only_users_of_the_table_or_of_a_put_are_shown_and_all_teach(tmp_path, monkeypatch):
    in_reverse_order(monkeypatch)
    with store_in(tmp_path) as store:
        store.update_user(UserRecord("j3", "j"))
        store.record([Event("c1", "j5", "like", "c")], newcomers=[UserRecord("j5", "j")])
    table = table_of("c1", "j2", pay=[0, 1])
    model, report = built(tmp_path, log_of(*LIKES), table, only_listed=True, rule="other.pay >= 0", **QUICK)
    assert (active(model), report.fit.ratings) == ({"c1", "j2", "j3"}, 6)
    assert people(model, model.sides[0].shortlists) <= {"j2", "j3"}


def test_a_table_of_one_side_hides_nobody_on_the_other(tmp_path):
    model, report = built(tmp_path, log_of(*LIKES), table_of("j2"), only_listed=True, **QUICK)
    assert (active(model), model.sides[0].unlisted) == ({"c1", "c2", "j2"}, None)
    assert "--only-listed hides nobody on side 'c', as the users table has none of it" in report.warnings


def test_a_side_that_is_all_filled_or_unlisted_is_built_and_stays_hidden(tmp_path):
    with store_in(tmp_path) as store:
        store.update_user(UserRecord("j1", "j"))
    model, report = built(tmp_path, log_of(*HIRES), closes="j", only_listed=True, **QUICK)
    assert (active(model), model.sides[1].successes.tolist()) == (set(), [1, 1, 2])
    assert {"side 'c' has no active user", "side 'j' has no active user"} <= set(report.warnings)


def test_the_flags_apply_to_embeddings_and_their_newcomers(tmp_path):
    write_embeddings(tmp_path / "factors.npz", 2, 3)
    with store_in(tmp_path) as store:
        store.update_user(UserRecord("a9", "a"))
        store.record([Event("a9", "b0", "success", "a"), Event("a9", "b1", "dislike", "a", 1e9)])
    flags = {"embeddings": tmp_path / "factors.npz", "closes": "b", "only_listed": True, "pass_days": 1}
    model, _ = built(tmp_path, table=table_of("a0", "b0", "b1"), **flags)
    assert (active(model), people(model, model.sides[0].shortlists, "a9")) == ({"a0", "a9", "b1"}, {"b1"})
    assert np.isfinite(model.sides[0].vectors).all()
