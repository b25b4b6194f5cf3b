"""Whole builds and real routes under rules, against the rules written out by hand and a dense solve."""

import math

import numpy as np
import polars as pl
import pytest

import requited
from requited.simulation import model_market
from requited.snapshot import open_current
from requited_offline import fit
from tests.support.environment import real_data
from tests.support.environment import requited as command
from tests.support.in_process import client_of, deployed, serving_in_process
from tests.support.towns import RULES, Town, holding, profile
from tests.support.worlds import event, ids_of

pytestmark = pytest.mark.slow

POLICIES = ["tu", "welfare", "reciprocal", "naive"]


@pytest.fixture(params=[False, True], ids=["two sides", "one pool"])
def town(request):
    return Town(request.param)


@pytest.fixture
def platform(tmp_path):
    with deployed(tmp_path) as opened:
        yield opened


def paged(platform, user, **query):
    items, cursor = [], {}
    while True:
        answer = platform.http.get(f"/recommend/{user}", params={"k": 4, **query, **cursor}).json()
        items += answer["items"]
        if not answer["next_cursor"]:
            return items
        cursor = {"cursor": answer["next_cursor"]}


def dense_solve(kernel, n, m):
    a, b = np.sqrt(n), np.sqrt(m)
    for _ in range(20_000):
        a = n / (np.sqrt(n + (kernel @ b / 2) ** 2) + kernel @ b / 2)
        b = m / (np.sqrt(m + (a @ kernel / 2) ** 2) + a @ kernel / 2)
    return a, b


@pytest.mark.parametrize("solver", ["exact", "sampled"])
def test_margins_vectors_and_lists_are_those_of_a_dense_masked_solve(town, platform, solver):
    report = platform.build(**town.inputs(factors=2, beta=1, solver=solver))
    model = open_current(platform.models).model
    a, b = model.sides
    allowed = np.array([[town.allowed(one, other) for other in b.ids] for one in a.ids])
    x, y = (side.vectors.astype(float) for side in model.sides)
    kernel = np.exp((x[:, :-2] @ y[:, :-2].T - model.scoring.outside_option) / 2) * allowed
    at = np.ix_(a.active, b.active)
    root_a, root_b = dense_solve(kernel[at], a.capacity[a.active], b.capacity[b.active])
    mu = np.exp(x @ y.T / 2) * allowed
    np.testing.assert_allclose(
        mu[at], kernel[at] * np.outer(root_a, root_b), rtol=1e-3 if solver == "exact" else 0.1
    )
    returning = np.flatnonzero(~a.active)
    unmatched = np.exp(x[returning, -2] + model.scoring.outside_option / 2)
    np.testing.assert_allclose(
        unmatched + mu[returning][:, b.active].sum(axis=1), a.capacity[returning], rtol=1e-3
    )
    if town.one_pool:
        np.testing.assert_allclose(mu, mu.T, rtol=1e-5)

    for row, user in enumerate(a.ids):
        best = sorted(town.due(user), key=lambda other: -x[row] @ y[b.ids.find(other)])
        assert [b.ids[other] for other in a.shortlists[row] if other >= 0] == best
    counts = allowed[at].sum(axis=1)
    assert (report.rules.sides[0].median_allowed, report.rules.sides[0].fewer_than_10) == (
        np.median(counts),
        sum(counts < 10),
    )
    assert next(iter(report.rules.excluded)) == "distance <= my.max_km"
    assert np.array_equal(model_market(model, 0, 1000, 0).allowed, allowed[at])


def test_lists_hold_all_who_are_allowed_and_nobody_else_as_people_move_and_join(town, platform):
    inputs, rng = town.inputs(beta="auto"), town.rng
    platform.build(**inputs)

    def check(users):
        for user in users:
            for policy in POLICIES:
                items = paged(platform, user, policy=policy)
                assert sorted(item["id"] for item in items) == sorted(town.due(user)), (user, policy)
                scores = [item["score"] for item in items]
                assert policy != "naive" or scores == sorted(scores, reverse=True)

    check(["u0", "u1", "u2", "u3"])
    changed = [*rng.sample(list(town.people), 12), *(f"new{number}" for number in range(8))]
    for user in changed:
        change = profile(rng) if user not in town.people or rng.random() < 0.7 else {"max_km": 20_000}
        town.people[user] = town.people.get(user, {}) | change
        side = town.sides.setdefault(user, "people" if town.one_pool else rng.choice("ab"))
        platform.put(user, None if town.one_pool else side, attributes=change).raise_for_status()
    watchers = [user for user in town.people if town.due(user) & set(changed)]
    assert len(watchers) > 20
    check([*changed[::2], *watchers[:8]])
    with requited.load(platform.models) as recommender:
        exported = recommender.lists(town.sides["u1"], k=200).group_by("user").agg("id")
    assert all(set(people) == town.due(user) for user, people in exported.rows())
    platform.build(**inputs, force=False)
    check(changed[1::4])


def test_someone_who_moves_away_between_two_pages_repeats_nobody(town, platform):
    platform.build(**town.inputs())
    user = max(town.people, key=lambda user: len(town.due(user)) * bool(town.people[user]["max_km"]))
    first = platform.http.get(f"/recommend/{user}?k=3").json()
    platform.put(user, attributes={"max_km": None})
    rest = [item["id"] for item in paged(platform, user, cursor=first["next_cursor"])]
    assert sorted(ids_of(first) + rest) == sorted(town.due(user, max_km=None))


def test_a_request_widens_the_viewers_wishes_and_nobody_elses(town, platform):
    platform.build(**town.inputs())
    for user in ("u0", "u5", "u6"):
        wider = paged(platform, user, wish=["max_km=30000", "Age Min=", "seeking=m|w|n|unheard of"])
        assert sorted(item["id"] for item in wider) == sorted(
            town.due(user, max_km=30_000, age_min=None, seeking="m|w|n")
        )
        assert platform.sees(user) == town.due(user)
    assert platform.sees("u0") == set() < platform.sees("u0", wish="age_min=18")
    for wish, cause in (
        ("age=30", "`my.` attribute"),
        ("lat=0", "'age_min', 'max_km'"),
        ("max_km=far", "not a value"),
    ):
        answer = platform.http.get("/recommend/u0", params={"wish": wish})
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)


def test_explain_names_the_rule_and_applicants_are_listed_whatever_the_rules(town, platform):
    platform.build(**town.inputs())
    for other in [other for other in town.people if town.face("u5", other)][:40]:
        both = zip(
            RULES,
            holding(town.people["u5"], town.people[other]),
            holding(town.people[other], town.people["u5"]),
            strict=True,
        )
        broken = [rule for rule, mine, theirs in both if not (mine and theirs)]
        assert platform.http.get("/explain/u5", params={"other": other}).json()["forbidden_by"] == next(
            iter(broken), None
        )
    stranger = next(
        other for other in town.people if town.face("u0", other) and ("u0", other) not in town.ratings
    )
    platform.post(event(stranger, "u0")).raise_for_status()
    assert stranger in ids_of(platform.http.get("/applicants/u0?k=100").json())


def test_a_newcomers_margin_holds_among_those_whom_they_may_meet(town, platform):
    platform.build(**town.inputs())
    town.people["new"], town.sides["new"] = town.people["u5"] | {"age_min": None}, town.sides["u5"]
    platform.put("new", town.sides["new"], attributes=town.people["new"])
    items, model = paged(platform, "new"), open_current(platform.models).model
    congestion = platform.http.get("/explain/new", params={"other": items[0]["id"]}).json()["user_congestion"]
    margin = math.exp(congestion + model.scoring.outside_option / 2) + sum(
        math.exp(item["score"] / 2) for item in items
    )
    assert margin == pytest.approx(
        np.median(model.sides[model.side_number(town.sides["new"])].capacity), rel=1e-4
    )


def test_a_sample_of_a_market_of_many_towns_keeps_whole_towns():
    rng, users = np.random.default_rng(0), 3000
    table = pl.DataFrame({"id": np.arange(users), "town": rng.integers(30, size=users)})
    events = pl.DataFrame({"actor": [0, 1], "target": [1, 0], "action": ["like", "dislike"]})
    model = fit(events, table, one_pool=True, rule="other.town = my.town", factors=0, beta=1)._state.model
    assert model_market(model, 0, 300, seed=0).allowed.sum(axis=1).mean() > 60  # At random, 10.


def test_one_pool_needs_no_side_and_lists_nobody_to_themselves(platform):
    platform.post(event("early", "u1", "block", side="people")).raise_for_status()
    log = "actor,target,action,side\nu1,u2,like,p\nu2,u1,like,q\nu3,u3,like,p\nu4,u3,dislike,\n"
    assert platform.build(log, reading={"one_pool": True}).users == {"people": 5}
    platform.put("new").raise_for_status()
    platform.post(event("joiner", "invited"), event("u2", "u4", "block", side="anything")).raise_for_status()
    platform.http.delete("/users/u3").raise_for_status()
    assert platform.post(event("u1", "u3"), event("u3", "u1")).json() == {"accepted": 0, "ignored": 2}
    for _ in range(2):
        assert platform.sees("u1") == {"u4", "new", "joiner", "invited"}
        assert platform.sees("u4", side="People") == {"u1", "early", "new", "joiner", "invited"}
        assert platform.sees("joiner") == {"u1", "u2", "u4", "early", "new"}
        assert ids_of(platform.http.get("/applicants/invited").json()) == ["joiner"]
        there, back = (
            platform.http.get(f"/explain/{a}?other={b}").json() for a, b in (("new", "u1"), ("u1", "new"))
        )
        assert (there["p_like"], there["score"]) == pytest.approx((back["p_liked_back"], back["score"]))
        platform.build(log, reading={"one_pool": True})
    assert (
        platform.post(event("u1", "u1")).status_code
        == platform.http.get("/recommend/u1?side=a").status_code
        == 422
    )
    assert platform.put("u3").status_code == 409


def test_one_pool_from_embeddings_and_from_a_table(tmp_path):
    taste, traits = np.random.default_rng(0).random((2, 5, 2)) / 2
    p, ids = taste @ traits.T, list("vwxyz")
    np.savez(tmp_path / "e.npz", phi1=taste, psi1=traits, ids_a=ids)
    tables = [
        pl.DataFrame(table, ids, orient="row").insert_column(0, pl.Series("id", ids)) for table in (p, p.T)
    ]
    for given in ({"embeddings": tmp_path / "e.npz"}, {"preferences": tables}):
        recommender = fit(one_pool=True, beta=1, **given)
        parts = recommender.explain("v", "x")
        assert (parts.p_like, parts.p_liked_back) == pytest.approx((p[0, 2], p[2, 0]))
        assert len(recommender.lists()) == 5 * 4
    with pytest.raises(requited.InputError, match="transposed"):
        fit(one_pool=True, preferences=[tables[0]] * 2)


def test_one_pool_learns_taste():
    rng = np.random.default_rng(0)
    taste, traits = rng.normal(size=(2, 200, 2))
    truth, (actor, target) = taste @ traits.T, np.nonzero(rng.random((200, 200)) < 0.3)
    liked = rng.random(len(actor)) < 1 / (1 + np.exp(-2 * truth[actor, target]))
    events = pl.DataFrame({"actor": actor, "target": target, "action": np.where(liked, "like", "dislike")})
    recommender = fit(events, one_pool=True, factors=4, beta=1)
    pairs = [(one, (one + 7) % 200) for one in range(200)]
    assert (
        np.corrcoef([recommender.explain(*pair).like for pair in pairs], [truth[pair] for pair in pairs])[
            0, 1
        ]
        > 0.8
    )


def test_check_says_how_much_the_rules_leave(town, tmp_path):
    inputs = town.inputs()
    for name in ("events", "users"):
        (tmp_path / f"{name}.csv").write_text(inputs[name])
    flags = [
        "--events",
        tmp_path / "events.csv",
        "--users",
        tmp_path / "users.csv",
        *["--one-pool"] * town.one_pool,
    ]
    printed = command("check", *flags, *(f"--rule={rule}" for rule in RULES)).stdout
    active = [user for user in town.people if user not in town.inactive]
    counts = [
        sum(town.allowed(user, other) for other in active)
        for user in active
        if town.sides[user] == town.sides["u0"]
    ]
    assert (
        f"may meet {np.median(counts):g} people, and {sum(count < 10 for count in counts)} may meet fewer"
        in printed
    )
    assert any("distance <= my.max_km" in line and "the most" in line for line in printed.splitlines())


def test_bitcoin_otc_builds_and_serves_as_the_one_pool_that_it_is(tmp_path):
    path = real_data("bitcoin_otc.csv.gz")
    report = fit(path, one_pool=True, tune_seconds=0, beta=0.2, models=tmp_path).report
    log = pl.read_csv(path, infer_schema=False)
    assert report.users == {"people": 4452}
    assert report.fit.directions[0].model.auc > 0.8
    with serving_in_process(tmp_path) as http, client_of(http) as client:
        for user in log["actor"].unique().sort()[:20]:
            listed = {item.id for item in client.recommend(user, 200).items}
            assert len(listed) == 200
            assert not listed & {user, *log.filter(actor=user)["target"]}
            assert {int(other) % 2 for other in listed} == {0, 1}  # The file's sides are odd and even ids.


def test_a_rule_binds_where_nearly_everyone_is_f_and_an_unreadable_wish_is_refused(platform):
    users = "id,gender,seeking,age,age_min\n" + "".join(f"u{number},f,f,30,20\n" for number in range(5))
    rules = ["other.gender in my.seeking", "other.age >= my.age_min"]
    platform.build("actor,target,action\nu1,u2,like\n", users, {"one_pool": True}, rule=rules)
    platform.put("man", attributes={"gender": "m", "age": 30}).raise_for_status()
    platform.put("u0", attributes={"seeking": "m"}).raise_for_status()
    assert platform.sees("u0") == {"man"}
    assert platform.put("u0", attributes={"age_min": "20 years"}).status_code == 422
