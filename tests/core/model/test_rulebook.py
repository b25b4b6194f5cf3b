"""Every form of rule, from a users table to the mask and to lists, against rules written out by hand."""

import time

import numpy as np
import pytest

from requited.errors import InputError
from requited.model.rulebook import market_mask
from requited.numerics import nearby, tiling
from requited.numerics.nearby import MaskRow, ZoneMap, rows_in
from requited.policies import policy_names
from requited.snapshot import open_current
from requited.state import writes
from requited.store import Store
from requited_offline import fit
from tests.support.job_board import NOON, RULES, JobBoard, candidate, job, may_meet


@pytest.fixture
def clock(monkeypatch):
    def set_to(seconds):
        monkeypatch.setattr(time, "time", lambda: seconds)
        return seconds

    set_to(NOON - 1)
    return set_to


def built(board, folder, **flags):
    rng, sizes = np.random.default_rng(1), (len(board.candidates), len(board.jobs))
    arrays = {
        f"{name}{n}": rng.random((size, 3)) / 2
        for name, size in zip(("phi", "psi"), sizes, strict=True)
        for n in "12"
    }
    np.savez(folder / "given.npz", ids_a=list(board.candidates), ids_b=list(board.jobs), **arrays)
    flags = {"rule": RULES, "beta": 0.3, "database": f"sqlite:///{folder}/events.sqlite"} | flags
    with Store(flags["database"]) as store:
        store.prepare_to_write()
    return fit(embeddings=folder / "given.npz", users=board.users(), models=folder / "models", **flags)


@pytest.mark.parametrize("companies", [12, 90])
def test_every_form_of_the_mask_agrees_with_the_rules(tmp_path, clock, monkeypatch, companies):
    board = JobBoard(130, 260, seed=companies, companies=companies)
    built(board, tmp_path).close()
    mask, truth = market_mask(open_current(tmp_path / "models").model), board.allowed(NOON - 1)
    assert 0.05 < truth.mean() < 0.3
    monkeypatch.setattr(tiling, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(tiling, "STRIP_ROWS", 3)
    monkeypatch.setattr(tiling, "_CHUNK_COLUMNS", 2)
    monkeypatch.setattr(nearby, "ZONE_ROWS", 2)
    for own, expected in ((mask, truth), (mask.T, truth.T)):
        np.testing.assert_array_equal(own.block(slice(None), slice(None)), expected)
        found, tiles, everyone = np.zeros_like(expected), own.tiling(), np.arange(len(own.columns))
        for strip in tiles.strips(np.arange(len(own.rows))):
            for tile in tiles.tiles(strip):
                found[np.ix_(tile.rows, tile.columns)] = tile.allowed
        np.testing.assert_array_equal(found, expected)
        assert tiles.visited_pairs() < 0.8 * expected.size
        zones = ZoneMap(own.columns)
        for row, allowed in enumerate(expected):
            rules = MaskRow(own.rows, row, own.columns)
            np.testing.assert_array_equal(rules.allows(own.columns, everyone), allowed)
            assert allowed[rows_in(zones.within_reach(rules), len(everyone))].sum() == allowed.sum()


def test_the_equilibrium_has_mass_on_allowed_pairs_alone(tmp_path, clock):
    board = JobBoard(60, 80)
    built(board, tmp_path).close()
    model = open_current(tmp_path / "models").model
    (a, b), beta = (side.vectors.astype(float) for side in model.sides), model.scoring.beta
    mass = np.exp(a @ b.T / (2 * beta)) * board.allowed(NOON - 1)
    for side, vectors in enumerate((a, b)):
        unmatched = np.exp(
            (model.scoring.congestion(side, vectors) + model.scoring.outside_option / 2) / beta
        )
        np.testing.assert_allclose(mass.sum(axis=1 - side) + unmatched, 1, atol=0.01)


@pytest.mark.slow
def test_lists_equal_a_brute_force_ranking_as_users_change_and_time_passes(tmp_path, clock):
    board = JobBoard(25, 220, seed=3)
    with built(board, tmp_path) as recommender:
        state, sizes = recommender._state, set()
        for step, now in enumerate(map(clock, [NOON - 1, NOON, NOON + 3600, NOON + 7300])):
            for user in list(board.candidates)[step::6]:
                due = [
                    other
                    for other, values in board.jobs.items()
                    if may_meet(board.candidates[user], values, now)
                ]
                scores = {other: recommender.explain(user, other).score for other in due}
                ids = [item.id for item in recommender.recommend(user, k=12).items]
                assert ids == sorted(due, key=scores.get, reverse=True)[:12]
                for policy in policy_names():
                    assert {item.id for item in recommender.recommend(user, 999, policy=policy).items} == set(
                        due
                    )
                sizes.add(len(due))
            for user in list(board.jobs)[step::25]:
                due = {
                    one for one, values in board.candidates.items() if may_meet(values, board.jobs[user], now)
                }
                assert {item.id for item in recommender.recommend(user, k=999).items} == due
            for side, users, make in (("candidates", board.candidates, candidate), ("jobs", board.jobs, job)):
                for user in [*map(str, board.rng.choice(list(users), 4)), f"new {side} {step}"]:
                    users[user] = make(board.rng)
                    writes.update_user(state.store, state, user, side, attributes=users[user])
        assert max(sizes) > 30


def test_a_job_that_expires_at_noon_is_gone_at_noon_and_keeps_its_applicants(tmp_path, clock):
    board = JobBoard(2, 3)
    for number, values in enumerate(board.jobs.values()):
        values["expires"] = f"2031-05-01T{12 + number}:00:00Z"
    with built(board, tmp_path, rule="other.expires > now") as recommender:
        state = recommender._state
        writes.record_feedback(state.store, state, [writes.Reported("c1", "j0", "like")], None)
        assert len(recommender.recommend("c0").items) == 3
        clock(NOON)
        assert {item.id for item in recommender.recommend("c0").items} == {"j1", "j2"}
        assert [item.id for item in recommender.similar("j1").items] == ["j2"]
        explained = recommender.explain("c0", "j0")
        assert (explained.hidden_by, explained.forbidden_by) == (["rule"], "other.expires > now")
        for rules in (False, True):
            assert [item.id for item in recommender.applicants("j0", rules=rules).items] == ["c1"]


def test_a_stray_date_or_na_among_the_candidates_does_not_make_the_rest_expire(tmp_path, clock):
    board = JobBoard(30, 4)
    for values in board.candidates.values():
        values["expires"] = "NA"
    board.candidates["c0"]["expires"] = "2020-01-01"
    for values, date in zip(board.jobs.values(), ["2040-01-01"] * 3 + [None], strict=True):
        values["expires"] = date
    with built(board, tmp_path, rule="other.expires > now") as recommender:
        assert {item.id for item in recommender.recommend("c1").items} == {"j0", "j1", "j2"}
        assert {item.id for item in recommender.recommend("j0", 99).items} == set(board.candidates) - {"c0"}


def test_a_value_that_no_rule_can_compare_is_refused(tmp_path, clock):
    board = JobBoard(30, 30)
    board.candidates["c0"] |= {"lat": 1, "lon": 1, "employer": "firm1"}
    with built(board, tmp_path, rule=[*RULES, "other.company != my.employer"]) as recommender:
        state = recommender._state
        for values, cause in [
            ({"pay": "$50,000"}, r"pay: '\$50,000' is not a value that 'other.pay >= my.min_pay"),
            ({"employer": ["firm1"]}, "a set takes `in` or `not in`"),
            ({"employer": "firm1|firm2"}, "a set takes `in` or `not in`"),
            ({"expires": "soon"}, "expires: 'soon' is not a value"),
            ({"lat": [1, 2]}, "lat has 2 values and lon 1"),
            ({"lat": 120}, "not in degrees from -90 to 90"),
            ({"lat": [1] * 21, "lon": [1] * 21}, "may have 20 places, not 21"),
        ]:
            with pytest.raises(InputError, match=cause):
                writes.update_user(state.store, state, "c0", None, attributes=values)
        assert recommender.user("c0").attributes["employer"] == "firm1"
