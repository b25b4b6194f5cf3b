"""Views and superlikes, planted in a market whose true probabilities are known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from requited.snapshot import open_current
from requited_offline import fit
from requited_offline.fitting.examples import examples_of, split_by_pair
from requited_offline.fitting.learn import learn
from requited_offline.fitting.weighting import weighting_of
from requited_offline.generated import GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings

MARKET = GeneratedMarket.of((500, 400), rank=2, taste=2)
TRUTH, RATINGS, USERS = MARKET.likes(0), MARKET.events((12, 12)), MARKET.users().select("id", "side")


def views(chances):
    actors, targets = np.nonzero(np.random.default_rng(1).random(TRUTH.shape) < chances)
    ids = {"actor": [f"c{n}" for n in actors], "target": [f"j{n}" for n in targets]}
    return pl.DataFrame(ids).with_columns(action=pl.lit("view"), side=pl.lit("candidates"))


def learnt(events, tuned=None):
    """The result, and the true chance of a like among the candidates' top ten."""
    log = read_log([pl.concat(events)], USERS)
    found = learn(log, BuildSettings(events=events, tune_seconds=0), lambda line: None, tuned)
    truth = TRUTH[np.ix_(*(side.ids.str.slice(1).cast(int).to_numpy() for side in log.sides))]
    best = np.argsort(-np.inner(*found.fit[0].embeddings()))[:, :10]
    return found, np.take_along_axis(truth, best, axis=1).mean()


def pairs_of(examples):
    return set(zip(examples.actor.tolist(), examples.target.tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("ratings", [RATINGS, RATINGS.filter(action="like")], ids=["passes", "likes alone"])
def test_views_count_if_they_follow_taste_and_not_if_they_are_random(ratings):
    (plain, plain_top), (telling, top), (random, _) = (
        learnt([*more, ratings]) for more in ([], [views(0.3 * TRUTH)], [views(0.1)])
    )
    assert (plain.report.view_weight, random.report.view_weight) == (None, 0)
    assert all(map(np.array_equal, random.fit[0].embeddings(), plain.fit[0].embeddings()))
    assert telling.report.view_weight > 0
    assert top > plain_top + 0.04
    assert telling.report.directions[0].model.log_loss < plain.report.directions[0].model.log_loss
    assert telling.report.directions[0].held_out == plain.report.directions[0].held_out


@pytest.mark.slow
def test_superlikes_weigh_more_if_they_are_surer_than_likes():
    ratings, rng = MARKET.events((40, 40)), np.random.default_rng(0)
    truths = {"c": TRUTH, "j": MARKET.likes(1)}
    chances = np.array(
        [truths[a[0]][int(a[1:]), int(b[1:])] for a, b in ratings.select("actor", "target").rows()]
    )

    def with_superlikes(is_super):
        is_super = pl.Series(is_super) & (pl.col("action") == "like")
        return ratings.with_columns(action=pl.when(is_super).then(pl.lit("superlike")).otherwise("action"))

    (plain, _), (sure, _), (random, _) = (
        learnt([with_superlikes(which)])
        for which in (chances > 1, chances > 0.7, rng.random(len(chances)) < 0.3)
    )
    assert (plain.report.superlike_weight, random.report.superlike_weight) == (None, 1)
    assert sure.report.superlike_weight > 1
    assert sure.report.directions[0].model.log_loss < plain.report.directions[0].model.log_loss


def test_no_view_of_a_held_out_pair_reaches_training_in_either_direction():
    log = read_log([pl.concat([views(0.5), RATINGS.filter(action="like")])], USERS)
    rng = np.random.default_rng(0)
    split = split_by_pair(examples_of(log, None, rng), rng)
    training = pairs_of(replace(weighting_of(log, None, 0), view=1).training(split)[0])
    assert len(training) > 5 * len(split.training[0])
    for forward, backward in (split.validation, split.test):
        assert not training & (pairs_of(forward) | {(a, b) for b, a in pairs_of(backward)})


def test_only_a_pair_that_was_never_judged_counts_as_viewed():
    rows = [
        *(("a", job, "view", 0) for job in "uvwxy"),
        *(("a", "u", "superlike", 1), ("a", "v", "dislike", 1), ("a", "w", "block", 1)),
        *(("a", "x", "like", 0), ("a", "x", "undo", 1)),
    ]
    events = pl.DataFrame(rows, ["actor", "target", "action", "day"], orient="row")
    events = events.with_columns(side=pl.lit("people"), timestamp=1_700_000_000 + 86_400 * pl.col("day"))
    log = read_log([events], pl.DataFrame({"id": list("uvwxy"), "side": "jobs"}))
    side = [one.name for one in log.sides].index("people")
    weighting = replace(weighting_of(log, 1, 0), view=0.5, superlike=4)
    found = weighting.apply(examples_of(log, 1, np.random.default_rng(0)))[side]
    jobs = log.sides[1 - side].ids.gather(found.target)
    assert list(zip(jobs, found.liked, found.weight, strict=True)) == [
        ("u", True, 4),
        ("v", False, 1),
        ("y", True, 0.25),
    ]


@pytest.mark.slow
def test_a_rebuild_keeps_the_weights(tmp_path):
    first = fit(pl.concat([views(0.3 * TRUTH), RATINGS]), USERS, tune_seconds=0, beta=1, models=tmp_path)
    again, _ = learnt([views(0.1), RATINGS], open_current(tmp_path))
    assert again.report.view_weight == first.report.fit.view_weight > 0
    assert again.report.cut_short
