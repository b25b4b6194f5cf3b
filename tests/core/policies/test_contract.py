"""One contract for every registered policy, and for a small one that is added here."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr
from typer.testing import CliRunner

import requited
from requited import policies
from requited.numerics.arrays import NOBODY
from requited.numerics.workers import LOCAL
from requited.pipeline.query import ListRequest, Query
from requited.pipeline.retrieve import search, stored_list
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.base import Policy
from requited.policies.live.policy import LIVE_ENTRIES
from requited.policies.scenarios import Scenario
from requited.simulation import model_market, synthetic_market
from requited.snapshot import open_current
from requited.state.serving import ServingState
from requited_cli.main import app
from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from requited_service import ServiceError
from tests.support.in_process import client_of, serving_in_process


class ByAdmiration(Scorer):
    def scores(self, rows, vectors):
        return self.products(vectors, self.scoring.liking(1 - self.side))

    @property
    def search_vector(self):
        return self.liking_part(1 - self.side)


class Flatter(Policy):
    name = "flatter"
    summary = "The best match, then whoever likes the user most"
    stores_lists = True

    def plan(self, query):
        scorer = ByAdmiration(query.state.model.scoring, query.viewer.side, query.vector)
        return Plan([stored_list(self.name), search], scorer)

    def nightly_lists(self, model, side, examination):
        return model.sides[side].shortlists[:, :1]

    def simulated_scores(self, scenario):
        return lambda rows: scenario.market.q[rows]


NAMES = [*policies.policy_names(), Flatter.name]
MARKET = GeneratedMarket.of((60, 330))
EVENTS = MARKET.events((25, 4))


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(policies, "_REGISTRY", dict(policies._REGISTRY))
        policies.register(Flatter())
        fit(EVENTS, MARKET.users(), factors=4, beta=0.3).save(folder)
        yield folder


@pytest.fixture(scope="module")
def model(models):
    return open_current(models).model


@pytest.fixture(scope="module")
def http(models):
    with serving_in_process(models) as client:
        yield client


@pytest.fixture(params=NAMES)
def policy(request, models):
    return policies.policy_named(request.param)


@pytest.fixture(scope="module")
def state(models):
    return ServingState(open_current(models), None)


def planned(state, policy, user):
    """The policy's query and scorer for a user, and its score of each row of the other side."""
    query = Query.of(state, state.viewer(user, None), ListRequest(10), policy.name, policy.uses_drawn_vectors)
    scorer = policy.plan(query).scorer
    return query, scorer, scorer.scores(np.arange(len(query.others)), query.vectors.built)


def test_its_upper_bounds_are_never_below_a_score(policy, state):
    for user in (f"{prefix}{number}" for prefix in "cj" for number in range(20)):
        query, scorer, scores = planned(state, policy, user)
        rows, products = query.index.products(scorer.search_vector, None)
        is_bounded = ~np.isin(rows, query.viewer.relations.admirers) if policy.name == "live" else True
        assert (scorer.upper_bounds(rows, products) >= scores).all(where=is_bounded)


ORDERS = {
    "live": lambda pair: pair.live.worth,
    "tu": lambda pair: pair.score,
    "welfare": lambda pair: pair.score,
    "reciprocal": lambda pair: pair.p_like * pair.p_liked_back,
    "naive": lambda pair: pair.like,
    "flatter": lambda pair: pair.liked_back,
}


@pytest.mark.parametrize(("side", "user"), [(0, "c3"), (1, "j5")])
def test_pages_hold_its_stored_list_and_then_everyone_else_in_its_order(policy, models, model, side, user):
    """Pages of a hundred are more than the stored candidates of `live` can fill, so each weighs everyone."""
    own, others = model.sides[side], model.sides[1 - side]
    met = {*EVENTS.filter(actor=user)["target"], *EVENTS.filter(target=user, action="dislike")["actor"]}
    k = 100 if policy.name == "live" else 7
    with requited.load(models) as recommender:
        pairs = {other: recommender.explain(user, other) for other in others.ids if other not in met}
        pages = [recommender.recommend(user, k, policy=policy.name)]
        while pages[-1].next_cursor:
            pages.append(recommender.recommend(user, k, policy=policy.name, cursor=pages[-1].next_cursor))
        assert len(recommender.recommend("newcomer", side=own.name, policy=policy.name).items) == 10

    def ranked(name):
        return sorted(pairs, key=lambda other: -ORDERS[name](pairs[other]))

    stored = own.policy_lists[policy.name][own.ids.find(user)] if policy.stores_lists else []
    expected = [*(others.ids[row] for row in stored if row != NOBODY), *ranked(policy.name)]
    if policy.name == "live":
        expected[LIVE_ENTRIES:] = ranked("reciprocal")
    assert [item.id for page in pages for item in page.items] == list(dict.fromkeys(expected))


def test_the_route_the_command_and_python_give_the_same_lists(policy, models, http, tmp_path):
    flags = [
        "--models",
        models,
        "--side",
        "candidates",
        "--policy",
        policy.name,
        "--out",
        tmp_path / "o.parquet",
    ]
    CliRunner().invoke(app, ["export", *map(str, flags)], catch_exceptions=False)
    exported = pl.read_parquet(tmp_path / "o.parquet")
    with requited.load(models) as recommender:
        assert exported.equals(recommender.lists("candidates", policy=policy.name))
    served = http.get("/recommend/c3", params={"policy": policy.name}).json()["items"]
    assert served == exported.filter(user="c3").select("id", "score").to_dicts()


def test_applicants_come_in_its_order_from_the_route_and_the_client(policy, models, http):
    user = EVENTS.filter(action="like", side="jobs")["target"].mode().min()
    with requited.load(models) as recommender:
        pairs = {
            item.id: recommender.explain(user, item.id) for item in recommender.applicants(user, 99).items
        }
    due = sorted(pairs, key=lambda other: -ORDERS[policy.name](pairs[other]))
    first = http.get(f"/applicants/{user}", params={"policy": policy.name, "k": 3}).json()
    rest = client_of(http).applicants(user, 99, policy=policy.name, cursor=first["next_cursor"])
    assert [item["id"] for item in first["items"]] + [item.id for item in rest.items] == due
    other = "tu" if policy.name == "naive" else "naive"
    with pytest.raises(ServiceError, match="cursor"):
        client_of(http).applicants(user, policy=other, cursor=first["next_cursor"])


def test_its_simulated_lists_are_full_and_leave_out_the_hidden(policy, models):
    hidden = np.random.default_rng(0).random((18, 12)) < 0.3
    market = replace(synthetic_market(12, 0.5), hidden=hidden, list_length=3)
    pairs, exposure = policy.simulate(Scenario(market, "inv", "inv", 0, LOCAL))
    attention = pairs.exposure("inv", exposure)
    assert attention.sum(axis=1) == pytest.approx(1 + 1 / 2 + 1 / 3, rel=1e-5)
    assert not np.take_along_axis(hidden, pairs.candidates, axis=1)[attention > 0].any()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "live"])
def test_its_simulation_ranks_as_its_requests_do(name, model, state):
    """`live` solves prices of its own there, so live/test_simulation.py holds it to its requests."""
    policy = policies.policy_named(name)
    *_, served = planned(state, policy, model.sides[0].ids[0])
    scores = policy.simulated_scores(Scenario(model_market(model, 0, 1000, 0), "inv", "inv", 0, LOCAL))
    assert spearmanr(scores(slice(0, 1))[0], served).statistic > 0.999


def test_the_report_the_simulation_and_the_console_know_it(policy, http):
    report = http.get("/model").json()["report"]
    for run in [*report["simulations"], report["live"]["days"]]:
        assert run["policies"][policy.name]["matches"] > 0
    names = list({policy.name, policy.method})
    results = requited.simulate(requited.Simulation(n=10, repeats=1, methods=names)).results
    assert results[policy.name].matches == results[policy.method].matches > 0
    script = http.get("/console/registry.js").text
    shown = {one["policy"]: one for one in json.loads(script[script.index("[") : script.rindex(";")])}
    assert (shown[policy.name]["summary"], shown[policy.name]["method"]) == (policy.summary, policy.method)
