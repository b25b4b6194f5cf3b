from dataclasses import asdict

import numpy as np
import polars as pl
import pytest

from requited.equilibrium.reference import textbook_ipfp
from requited.store import Event, Store, store_url
from requited.store.deleting import erase_user
from requited_offline.generated import GeneratedMarket
from tests.offline.builds import built, true_matches, write_embeddings
from tests.support.environment import real_data

QUICK = {"factors": 0, "beta": 0.1}


def events(*rows):
    return pl.DataFrame([row.split() for row in rows], ["actor", "target", "action", "side"], orient="row")


def test_embeddings_give_the_papers_vectors_and_lists(tmp_path):
    e = write_embeddings(tmp_path / "e.npz", 50, 30)
    model, report = built(tmp_path, embeddings=tmp_path / "e.npz")
    surplus = e["phi1"] @ e["psi1"].T + e["phi2"] @ e["psi2"].T
    papers = textbook_ipfp(surplus)
    log_mu = surplus / 2 + papers.log_a[:, None] + papers.log_b
    a, b = model.sides
    assert (a.vectors.shape, report.solver.beta) == ((50, 2 * 3 + 2), 1)
    np.testing.assert_allclose(a.vectors @ b.vectors.T, 2 * log_mu, atol=1e-5)
    np.testing.assert_array_equal(a.shortlists, np.argsort(-log_mu, axis=1))
    np.testing.assert_array_equal(b.shortlists, np.argsort(-log_mu.T, axis=1))


def test_the_same_input_and_seed_give_the_same_model(tmp_path):
    log = GeneratedMarket.of((120, 90)).events((30, 30))
    first, again = (built(tmp_path, rows, tune_seconds=0)[0] for rows in (log, log.reverse()))
    np.testing.assert_equal(asdict(first), asdict(again))


@pytest.mark.parametrize(
    "log",
    [
        events("x y like a", "y x like b"),
        events("x y dislike a", "y x dislike b", "z y dislike a"),
        events("x y like a", "w z block b"),
        events("1 1 like a", "1 2 dislike b", "2 2 like a", "2 1 like b"),
    ],
)
def test_the_smallest_logs_build(tmp_path, log):
    model, report = built(tmp_path, log)
    assert report.solver.residual < 1e-6
    a, b = model.sides
    for actor, target in log.filter(side="a").select("actor", "target").rows():
        assert b.ids.find(target) not in a.shortlists[a.ids.find(actor)]


def test_the_store_joins_the_files_and_erasure_outlasts_them(tmp_path):
    (tmp_path / "models").mkdir()
    with Store(store_url(tmp_path / "models", None)) as store:
        store.record([Event("new", "y", "like", "a")])
        erase_user(store, "x", "a")
    model, _ = built(tmp_path, events("x y like a", "y x like b", "y z like b"), **QUICK)
    assert list(model.sides[0].ids) == ["new", "z"]


@pytest.mark.parametrize(
    ("structure", "views", "likes_only"),
    [
        pytest.param({}, (60, 60), False, id="plain"),
        pytest.param({"clusters": 5}, (50, 50), True, id="clusters, likes only"),
        pytest.param({"fame": 2}, (60, 0), False, id="crowded, one side only answers"),
    ],
)
def test_tu_and_welfare_lead(tmp_path, structure, views, likes_only):
    market = GeneratedMarket.of((450, 300), **structure)
    log = market.events(views)
    model, _ = built(tmp_path, log.filter(action="like") if likes_only else log, tune_seconds=0)
    matches = true_matches(market, model)
    assert min(matches["tu"], matches["welfare"]) > 1.15 * max(
        matches[name] for name in ("naive", "reciprocal", "random")
    )


@pytest.mark.slow
def test_attention_follows_capacity_on_real_tables(tmp_path):
    tables = real_data("wpi/student_preference.csv"), real_data("wpi/project_preference.csv")
    model, _ = built(tmp_path, preferences=tables, users=real_data("wpi/project_capacity.csv"))
    students, centres = model.sides
    for lists in (students.shortlists[:, :20], students.policy_lists["welfare"]):
        attention = np.bincount(lists.ravel(), np.tile(1 / np.arange(1, 21), len(lists)), len(centres))
        assert np.corrcoef(attention, centres.capacity)[0, 1] > 0.5
