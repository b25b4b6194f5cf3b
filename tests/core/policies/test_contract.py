"""One contract for every registered policy, and for a small one that is added here."""

import json
import math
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
from requited.policies.base import Policy, Scenario
from requited.policies.order import Order, liking_query
from requited.recommend.priced import PRICED_ENTRIES
from requited.simulation import model_market, synthetic_market
from requited.snapshot import open_current
from requited_cli.main import app
from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from tests.support.in_process import serving_in_process


class ByAdmiration(Order):
    by_probability = True

    @property
    def query(self):
        return liking_query(self.scoring, self.vector, 1 - self.side)

    def keys(self, vectors):
        return self.dots(vectors, self.scoring.liking(1 - self.side))


class Flatter(Policy):
    name = "flatter"
    summary = "The best match, then whoever likes the user most"
    order = ByAdmiration
    stores_lists = True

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


def test_its_ceiling_is_never_below_a_key(policy, model):
    for side in (0, 1):
        others = model.sides[1 - side].vectors
        for vector in model.sides[side].vectors[:20]:
            order = policy.order(model.scoring, side, vector)
            ceilings = order.ceiling(others @ order.query, np.linalg.norm(others, axis=1).max())
            assert (ceilings >= order.keys(others)).all()


@pytest.mark.parametrize(("side", "user"), [(0, "c3"), (1, "j5")])
def test_pages_hold_its_stored_list_and_then_everyone_else_in_its_order(policy, models, model, side, user):
    own, others = model.sides[side], model.sides[1 - side]
    index = own.ids.find(user)
    met = {*EVENTS.filter(actor=user)["target"], *EVENTS.filter(target=user, action="dislike")["actor"]}
    keys = policy.order(model.scoring, side, own.vectors[index]).keys(others.vectors)
    stored = own.policy_lists[policy.name][index] if policy.stores_lists else []
    ranked = [others.ids[at] for at in (*stored, *np.argsort(-keys, kind="stable")) if at != NOBODY]

    with requited.load(models) as recommender:
        pages = [recommender.recommend(user, 7, policy=policy.name)]
        while pages[-1].next_cursor:
            pages.append(recommender.recommend(user, 7, policy=policy.name, cursor=pages[-1].next_cursor))
        assert len(recommender.recommend("newcomer", side=own.name, policy=policy.name).items) == 10
    listed = [item.id for page in pages for item in page.items]
    priced = listed[: 7 * math.ceil(PRICED_ENTRIES / 7)] if policy.follows_prices else []
    assert listed == [other for other in dict.fromkeys([*priced, *ranked]) if other not in met]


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


def test_its_simulated_lists_are_full_and_leave_out_the_hidden(policy, models):
    hidden = np.random.default_rng(0).random((18, 12)) < 0.3
    market = replace(synthetic_market(12, 0.5), hidden=hidden, list_length=3)
    pairs, exposure = policy.simulate(Scenario(market, "inv", "inv", 0, LOCAL))
    attention = pairs.exposure("inv", exposure)
    assert attention.sum(axis=1) == pytest.approx(1 + 1 / 2 + 1 / 3, rel=1e-5)
    assert not np.take_along_axis(hidden, pairs.candidates, axis=1)[attention > 0].any()


def test_its_simulation_ranks_as_its_requests_do(policy, model):
    scores = policy.simulated_scores(Scenario(model_market(model, 0, 1000, 0), "inv", "inv", 0, LOCAL))
    keys = policy.order(model.scoring, 0, model.sides[0].vectors[0]).keys(model.sides[1].vectors)
    # Prices reorder, and a single round has other prices than a platform.
    assert spearmanr(scores(slice(0, 1))[0], keys).statistic > (0.5 if policy.follows_prices else 0.999)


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
