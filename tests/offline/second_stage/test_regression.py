import numpy as np
import pytest
from scipy.special import expit

from requited_offline.second_stage.examples import Examples
from requited_offline.second_stage.regression import CurveBasis, Regression, fit_regression

N = 12_000
TIME = np.linspace(0, 10, N)


def examples_of(rng, chances, time=TIME, control=0):
    unused = dict.fromkeys(Examples._fields)
    known = {"happened": rng.random(N) < chances, "time": time, "control": control + np.zeros(N)}
    return Examples(**unused | known)


@pytest.mark.parametrize("has_ceiling", [False, True])
def test_planted_weights_are_found_and_noise_is_dropped(has_ceiling):
    rng = np.random.default_rng(3)
    real, noise = rng.normal([3, 0], [1, 4], (N, 2)), rng.normal(size=(N, 3))
    extra, offset, control = rng.normal(size=(N, 1)), rng.normal(size=N), rng.random(N)
    ceiling = rng.uniform(0.5, 1, N) if has_ceiling else 1
    odds = offset - 2.5 + real @ [0.8, -0.2] + 0.5 * extra[:, 0] - control
    examples = examples_of(rng, ceiling * expit(odds), control=control)
    found = fit_regression(examples, offset, {"real": real}, {"noise": noise, "extra": extra}, ceiling)
    assert found.weights["real"] == pytest.approx([0.8, -0.2], rel=0.12)
    assert found.weights["extra"] == pytest.approx([0.5], rel=0.12)
    assert np.abs(found.added({"real": real, "extra": extra}) - (odds - offset + control)).mean() < 0.15
    report = found.report("a", "like")
    assert (report.examples, list(report.kept), report.dropped) == (N, ["real", "extra"], ["noise"])


def test_an_effect_that_has_ended_is_dropped():
    rng = np.random.default_rng(0)
    time, columns = rng.permutation(TIME), rng.normal(size=(N, 1))
    examples = examples_of(rng, expit(2 * columns[:, 0] * (time < 4)), time)
    found = fit_regression(examples, np.zeros(N), {"ended": columns})
    assert not found.weights
    assert found.gains["ended"] < 0


def test_nothing_is_learnt_from_a_handful():
    rng = np.random.default_rng(0)
    assert fit_regression(examples_of(rng, 5 / N), np.zeros(N), {"x": TIME[:, None]}) == Regression()


def test_examples_of_one_instant_give_only_the_level():
    rng = np.random.default_rng(0)
    found = fit_regression(examples_of(rng, expit(-1), np.ones(N)), np.zeros(N), {"x": TIME[:, None]})
    assert (found.weights, found.intercept) == ({}, pytest.approx(-1, abs=0.06))


def test_a_curve_equals_its_columns_times_their_weights():
    values, rises = np.append(np.linspace(-3, 12, 31), np.nan), np.array([1, -3, 0.5])
    basis = CurveBasis.of(values, np.array([0, 1, 4, 9.0]))
    added = basis.columns(values) @ rises
    assert added[:-1] == pytest.approx(basis.curve(rises)(values[:-1]))
    assert (added[-1], added.mean()) == pytest.approx((0, 0))
