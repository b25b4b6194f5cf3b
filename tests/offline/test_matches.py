"""What the lists earn under true preferences that the build never sees."""

from zlib import crc32

import numpy as np
import polars as pl
import pytest

from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from requited_offline.stages import beta as beta_search
from requited_offline.stages import sizes
from tests.offline.builds import built, true_matches
from tests.support.environment import real_data

SIZES = (450, 300)


@pytest.mark.parametrize(
    ("structure", "views", "likes_only"),
    [
        pytest.param({}, (60, 60), False, id="plain"),
        pytest.param({"clusters": 5}, (50, 50), True, id="clusters, likes only"),
        pytest.param({"fame": 2}, (60, 0), False, id="crowded, one side only answers"),
    ],
)
def test_tu_and_welfare_lead(tmp_path, structure, views, likes_only):
    market = GeneratedMarket.of(SIZES, **structure)
    log = market.events(views)
    model, _ = built(tmp_path, log.filter(action="like") if likes_only else log, tune_seconds=0)
    matches = true_matches(market, model)
    assert min(matches["tu"], matches["welfare"]) > 1.15 * max(
        matches[name] for name in ("naive", "reciprocal", "random")
    )


def test_lists_differ_where_only_popularity_is_known(tmp_path):
    market = GeneratedMarket.of(SIZES, taste=0)
    log = market.events((30, 30)).filter(
        ~pl.any_horizontal(pl.col("actor", "target").str.contains(r"^c3\d\d$"))
    )
    model, report = built(tmp_path, log, market.users(), tune_seconds=0)
    strangers = [model.sides[0].ids.find(f"c{number}") for number in range(300, 400)]
    assert len({*model.sides[0].shortlists[strangers, 0]}) > 50
    assert report.lists[0].exposure["tu"].top_tenth_share < 0.3
    matches = true_matches(market, model)
    assert matches["welfare"] > matches["tu"] > matches["random"] > matches["reciprocal"]


def test_a_huge_market_gets_a_beta_that_the_sampled_solver_can_afford(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    arrays = {name: rng.dirichlet(np.ones(4), 150) for name in ("phi1", "phi2", "psi1", "psi2")}
    np.savez(tmp_path / "e.npz", **arrays)
    surplus = arrays["phi1"] @ arrays["psi1"].T + arrays["phi2"] @ arrays["psi2"].T
    personal = (surplus - surplus.mean(axis=0) - surplus.mean(axis=1)[:, None]).std()
    sharpness = []
    monkeypatch.setattr(
        beta_search, "_worth", lambda markets, beta, *_: (1 / beta, 0)
    )  # the smaller the better
    for pairs in (sizes.HUGE_PAIRS, 0):
        monkeypatch.setattr(sizes, "HUGE_PAIRS", pairs)
        sharpness.append(
            personal / (2 * built(tmp_path, embeddings=tmp_path / "e.npz", beta="auto")[1].solver.beta)
        )
    assert sharpness == pytest.approx([6.5, 3], rel=0.01)


def test_attention_follows_capacity_on_real_tables(tmp_path):
    tables = real_data("wpi/student_preference.csv"), real_data("wpi/project_preference.csv")
    model, _ = built(tmp_path, preferences=tables, users=real_data("wpi/project_capacity.csv"))
    students, centres = model.sides
    for lists in (students.shortlists[:, :20], students.policy_lists["welfare"]):
        attention = np.bincount(lists.ravel(), np.tile(1 / np.arange(1, 21), len(lists)), len(centres))
        assert np.corrcoef(attention, centres.capacity)[0, 1] > 0.5


def log_loss_on_unseen_pairs(log, **flags):
    """A sixth of the pairs never reach the build, so its own checks cannot flatter the figure."""
    pair = pl.concat_list("actor", "target").list.sort().list.join(" ")
    is_unseen = log.select(
        pair.map_elements(lambda text: crc32(text.encode()) % 6 == 0, pl.Boolean)
    ).to_series()
    seen, unseen = log.filter(~is_unseen), log.filter(is_unseen)
    everyone = pl.concat([seen["actor"], seen["target"]]).implode()
    unseen = unseen.filter(pl.col("actor").is_in(everyone), pl.col("target").is_in(everyone))
    recommender = fit(seen, tune_seconds=0, beta=0.2, **flags)
    chances = np.array(
        [recommender.explain(*row).p_like for row in unseen.select("actor", "target", "side").rows()]
    )
    return -np.log(np.where(unseen["action"] == "like", chances, 1 - chances)).mean()


@pytest.mark.parametrize("name", ["speed_dating", "bitcoin_otc"])
def test_unseen_pairs_of_real_logs_are_predicted_about_as_well_as_by_biases_or_better(name):
    log = pl.read_csv(real_data(f"{name}.csv.gz"), infer_schema=False)
    tuned, biases = log_loss_on_unseen_pairs(log), log_loss_on_unseen_pairs(log, factors=0)
    rate = (log["action"] == "like").mean()
    knowing_only_the_rate = -rate * np.log(rate) - (1 - rate) * np.log(1 - rate)
    assert tuned < 1.01 * biases < 0.95 * knowing_only_the_rate


def test_unseen_pairs_are_predicted_better_than_by_biases_where_people_have_taste():
    log = GeneratedMarket.of((300, 200), rank=2).events((50, 50))
    assert log_loss_on_unseen_pairs(log) < 0.95 * log_loss_on_unseen_pairs(log, factors=0)
