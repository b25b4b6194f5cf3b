"""An audit finds a planted bias, finds none where there is none, and adds up as the lists do."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from scipy.stats import permutation_test
from typer.testing import CliRunner

import requited
from requited.errors import InputError
from requited_cli.main import app
from requited_offline import fit
from requited_offline.auditing.groups import Grouping
from requited_offline.auditing.impact import impact_on

CANDIDATES, JOBS = 500, 250


def market(folder, bias):
    """Employers rate by skill, less `bias` for women. With a bias, a CV's club also betrays the sex."""
    rng = np.random.default_rng(0)
    is_woman, skill = rng.random(CANDIDATES) < 0.5, rng.integers(5, size=CANDIDATES)
    club = np.where(
        (is_woman if bias else rng.random(CANDIDATES) < 0.5) ^ (rng.random(CANDIDATES) < 0.1),
        "netball",
        "rugby",
    )
    candidates, jobs = [f"c{n}" for n in range(CANDIDATES)], [f"j{n}" for n in range(JOBS)]
    job, candidate = rng.integers(JOBS, size=8000), rng.integers(CANDIDATES, size=8000)
    liked = rng.random(8000) < expit(0.3 * skill[candidate] - 0.6 - bias * is_woman[candidate])
    events = pl.DataFrame(
        {
            "actor": np.take(jobs, job),
            "target": np.take(candidates, candidate),
            "action": np.where(liked, "like", "dislike"),
        }
    )
    users = pl.DataFrame(
        {
            "id": candidates,
            "side": "candidates",
            "skill": skill,
            "cv": [f"I like to work hard and I play {one} on Sundays" for one in club],
        }
    )
    users = pl.concat([users, pl.DataFrame({"id": jobs, "side": "jobs"})], how="diagonal")
    fit(events, users, models=folder, learn_from="all", factors=0, beta=0.3).close()
    origin = rng.choice(["north", "south", "isles", ""], CANDIDATES, p=[0.5, 0.42, 0.03, 0.05])
    groups = pl.DataFrame({"id": candidates, "Sex": np.where(is_woman, "F", "M"), "origin": origin})
    groups.write_csv(folder / "groups.csv")
    return folder


@pytest.fixture(scope="module")
def biased(tmp_path_factory):
    return market(tmp_path_factory.mktemp("biased"), bias=1.5)


def audit(folder, *flags):
    arguments = ["audit", "--models", folder, "--groups", folder / "groups.csv", *flags]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_planted_bias_is_found_with_the_attribute_that_betrays_it(biased):
    result = json.loads(audit(biased, "--by", "sex,origin", "--json"))
    by_sex, by_origin, by_both = result["tables"]
    women, men = by_sex["groups"]
    assert (women["measures"]["predicted yeses"]["adverse"], men["measures"]["predicted yeses"]["ratio"]) == (
        True,
        1,
    )
    assert {name: one["betrays"] for name, one in by_sex["proxies"]["attributes"].items()} == {
        "cv": True,
        "skill": False,
    }
    assert by_sex["proxies"]["together"]["auc"] == pytest.approx(0.9, abs=0.04)
    assert [(one["name"], one["too_small"]) for one in by_origin["groups"]][:2] == [
        ("isles", True),
        ("north", False),
    ]
    assert not any("by origin" in finding for finding in result["findings"])
    adverse = {one["name"] for one in by_both["groups"] if one["measures"]["predicted yeses"]["adverse"]}
    assert adverse == {"F, north", "F, south"}
    printed = " ".join(audit(biased, "--by", "sex,origin").split())
    assert all(
        text in printed for text in ("'F' has an impact ratio of", "'cv' does so most", "Too small to judge")
    )


def test_no_bias_is_found_where_none_was_planted(tmp_path):
    market(tmp_path, bias=0)
    for policy in ("tu", "naive"):
        assert (
            json.loads(audit(tmp_path, "--by", "sex,origin", "--policy", policy, "--json"))["findings"] == []
        )


def test_too_few_people_are_no_all_clear(biased, tmp_path):
    pl.read_csv(biased / "groups.csv").head(80).write_csv(tmp_path / "few.csv")
    result = json.loads(audit(biased, "--by", "sex,origin", "--groups", tmp_path / "few.csv", "--json"))
    assert "by sex and origin: too small to judge, with under 30 people: 'F, " in " ".join(result["doubts"])
    women = result["tables"][0]["groups"][0]["measures"].values()
    assert min(one["ratio"] for one in women) < 0.8
    assert any("by sex: " in text and "'F'" in text for text in result["findings"] + result["doubts"])


def test_the_shares_are_those_of_the_lists(biased):
    [table] = json.loads(audit(biased, "--by", "sex", "--k", "5", "--json"))["tables"]
    with requited.load(biased) as recommender:
        lists = recommender.lists("jobs", k=5).join(pl.read_csv(biased / "groups.csv"), on="id")
        chances = np.array([recommender.explain(*pair).p_like for pair in lists.select("user", "id").rows()])
    is_woman, ranks = (lists["Sex"] == "F").to_numpy(), lists["rank"].to_numpy()
    women = table["groups"][0]
    for name, amounts in (
        ("exposure", 1 / ranks),
        ("top places", ranks <= 3),
        ("predicted yeses", chances / ranks),
    ):
        share, odds = (
            amounts[is_woman].sum() / amounts.sum(),
            women["people"] / (CANDIDATES - women["people"]),
        )
        assert women["measures"][name]["share"] == pytest.approx(share)
        assert women["measures"][name]["ratio"] == pytest.approx(share / (1 - share) / odds)


def test_groups_drawn_by_lot_are_seldom_called_adverse_even_among_stars():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(60):
        exposure = rng.poisson(rng.lognormal(0, 1.5, 400)).astype(float)
        grouping = Grouping("lot", [*"abcd", "(unknown)"], rng.choice(4, 400, p=[0.55, 0.25, 0.1, 0.1]))
        groups = impact_on(grouping, {"exposure": exposure}, 1)
        alarms += any(group.measures["exposure"].adverse for group in groups)
    assert alarms <= 6  # At a rate of 5%, there would be more in 3 runs of 100.


def test_the_p_value_of_two_groups_is_that_of_scipys_permutation_test():
    rng = np.random.default_rng(0)
    labels = np.arange(200) % 2
    exposure = rng.poisson(np.where(labels, 0.5, 0.7)).astype(float)
    _, low = impact_on(Grouping("lot", ["a", "b", "(unknown)"], labels), {"exposure": exposure}, 1)
    samples = exposure[::2], exposure[1::2]
    expected = permutation_test(samples, lambda a, b, axis: a.mean(axis) - b.mean(axis), rng=rng).pvalue
    assert 0.01 < expected < 0.5
    assert low.measures["exposure"].p_value == pytest.approx(expected, abs=0.04)


def test_numbers_go_by_quartile_and_spellings_are_one():
    ages = Grouping.of("age", [*map(str, range(20, 60)), "n/a", None])
    assert ages.names == ["20 to 28", "29 to 38", "39 to 48", "49 to 59", "(unknown)"]
    assert np.bincount(ages.labels).tolist() == [9, 10, 10, 11, 2]
    sexes = Grouping.of("sex", ["F", "f", "F", "M", "n/a", None])
    assert (sexes.names, sexes.labels.tolist()) == (["F", "M", "(unknown)"], [0, 0, 0, 1, 2, 2])
    with pytest.raises(InputError, match="has 51 values"):
        Grouping.of("town", [f"town {n}" for n in range(51)])


def test_bad_input_names_its_cause(biased, tmp_path):
    (tmp_path / "strangers.csv").write_text("id,sex\nx1,F\n")
    for flags, cause in [
        (["--by", "gender"], "no attribute 'gender' among 'cv', 'origin', 'sex'"),
        (["--by", "a,b,c,d,e"], "from 1 to 4"),
        (["--by", "sex", "--policy", "best"], "best"),
        (["--by", "sex", "--groups", tmp_path / "strangers.csv"], "do the ids match"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit(biased, *flags)
