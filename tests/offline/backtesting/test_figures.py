import numpy as np
import polars as pl
import pytest
from scipy.stats import mannwhitneyu

from requited.policies import policy_names
from requited_offline.backtesting.cuts import Plan
from requited_offline.backtesting.figures import summarise

USERS = 400


def summary(live_only=0, rule_only=0, copies=1, users=USERS):
    """One first like a user. Both lists hold half of the targets, and each holds a few more."""
    rng, number = np.random.default_rng(0), np.arange(users)
    chance = rng.integers(1, 10, users) / 10
    matched, in_both = rng.random(users) < chance, number % 2 == 0
    extra = np.cumsum(matched & ~in_both) * (matched & ~in_both)
    lists = {
        f"{what} {name}": in_both for what in ("matches", "recall") for name in [*policy_names(), "rule"]
    }
    lists["matches live"] = in_both | (extra > 0) & (extra <= live_only)
    lists["matches rule"] = in_both | (extra > live_only) & (extra <= live_only + rule_only)
    chances = {"reply live": chance, "reply rule": 0.4, "success": rng.random(users)}
    outcomes = {"first": True, "matched": matched, "succeeded": rng.random(users) < chances["success"]}
    judged = pl.DataFrame({"user": number, **lists, **chances, **outcomes})
    return summarise(pl.concat([judged] * copies), Plan(0, [1], 1, 1), 1, [], seed=0), judged


def test_aucs_are_mann_whitneys_and_a_true_chance_is_calibrated():
    result, judged = summary()
    for figure, rows, score, outcome in (
        (result.reply_auc["live"], judged, "reply live", "matched"),
        (result.success_auc, judged.filter("matched"), "success", "succeeded"),
    ):
        yes, no = (rows.filter(pl.col(outcome) == one)[score] for one in (True, False))
        assert figure.value == pytest.approx(mannwhitneyu(yes, no).statistic / len(yes) / len(no))
    assert result.reply_auc["rule"].value == 0.5
    assert sum(one.likes for one in result.calibration) == USERS
    assert sum(not one.real.low < one.predicted < one.real.high for one in result.calibration) <= 1


@pytest.mark.parametrize("copies", [1, 4])
def test_an_interval_is_the_binomial_one_of_the_users_however_many_likes_each_has(copies):
    rate = summary(copies=copies)[0].real_reply_rate
    standard_error = np.sqrt(rate.value * (1 - rate.value) / USERS)
    assert rate.high - rate.low == pytest.approx(2 * 1.96 * standard_error, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"live_only": 8}, "foresaw more"),  # The two intervals overlap, so only pairing shows it.
        ({"rule_only": 8}, "foresaw fewer"),
        ({"live_only": 24, "rule_only": 16}, "chance could explain"),
        ({"live_only": 8, "users": 40}, "too few"),
    ],
)
def test_the_verdict_follows_the_paired_difference(arguments, words):
    result, _ = summary(**arguments)
    assert words in result.verdict
    assert result.matches["live"].low < result.matches["rule"].high
