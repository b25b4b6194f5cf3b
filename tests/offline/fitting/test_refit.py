from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.engines import Logistic
from requited_offline.fitting.examples import examples_of
from requited_offline.fitting.learn import learn
from requited_offline.fitting.refit import refit
from requited_offline.fitting.spec import DirectionSpec, ModelSpec
from requited_offline.fitting.weighting import weighting_of
from requited_offline.generated import GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings

CUT = 1_700_000_000
MARKET = GeneratedMarket.of((80, 60), rank=2)
USERS = MARKET.users().select("id", "side")
SPEC = ModelSpec(Logistic(2), (DirectionSpec(False, Calibration(1, 1, 1, 0)),) * 2, seed=0)


def timed(events, start):
    return events.select("actor", "target", "side", "action", timestamp=start + pl.int_range(pl.len()))


def odds(fit):
    return np.stack([fit[0].embeddings()[0] @ fit[0].embeddings()[1].T, np.inner(*fit[1].embeddings()).T])


PAST = timed(MARKET.events((15, 15)), CUT - 100_000)


def test_a_refit_is_the_fit_of_the_log_that_ends_at_the_cut():
    """Later events overturn half of the earlier ones, and a tenth of the earlier ones have no time."""
    past = PAST.with_columns(timestamp=pl.when(pl.int_range(pl.len()) % 10 > 0).then("timestamp"))
    actions = np.resize(["like", "dislike", "undo", "superlike", "view"], len(past[::2]))
    later = timed(past[::2].with_columns(action=actions), CUT)
    expected = SPEC.fit(examples_of(read_log([past], USERS), 0.01, np.random.default_rng(0)))
    found = refit(SPEC, read_log([pl.concat([later, past])], USERS), 0.01, CUT)
    assert (odds(found) == odds(expected)).all()


def test_a_refit_weighs_the_views_and_superlikes_from_before_the_cut():
    action = np.resize(["view", "superlike", "dislike"], len(PAST))
    past, later = PAST.with_columns(action=action), timed(PAST.with_columns(action=np.roll(action, 1)), CUT)

    def refitted(events, **weights):
        log = read_log([events], USERS)
        spec = replace(SPEC, weighting=replace(weighting_of(log, None, 0), **weights))
        return odds(refit(spec, log, None, CUT))

    expected = refitted(past, view=0.3, superlike=2)
    assert (refitted(pl.concat([past, later]), view=0.3, superlike=2) == expected).all()
    assert not np.allclose(refitted(past, view=0.3), expected)
    assert not np.allclose(refitted(past, superlike=2), expected)


def test_those_who_came_later_are_nobodys_negatives():
    is_late = pl.col("actor").str.ends_with("7") | pl.col("target").str.ends_with("7")
    likes = PAST.filter(action="like")
    log = read_log([pl.concat([likes.remove(is_late), timed(likes.filter(is_late), CUT)])], USERS)
    late, model = log.sides[1].ids.str.ends_with("7").to_numpy(), refit(SPEC, log, None, CUT)[0]
    assert np.ptp(model.target_bias[late]) == 0 < np.ptp(model.target_bias[~late])


@pytest.mark.parametrize("time", [0, np.inf])
def test_the_chosen_model_is_refitted_at_any_time(time):
    settings = BuildSettings(events=[PAST], factors=2)
    learnt = learn(read_log([PAST], USERS), settings, lambda line: None)
    found = odds(learnt.refit(time))
    assert (found == odds(learnt.fit)).all() if time else np.ptp(found[0]) < 1e-6
