import pytest

from requited.simulation import Simulation, simulate
from requited.simulation.settings import PAPERS_METHODS


def matches(**settings):
    return {method: result.matches for method, result in simulate(Simulation(**settings)).results.items()}


def test_the_papers_default_market():
    results = simulate(Simulation(n=100, crowding=0.5, examination="inv", repeats=10)).results
    for method, published in {"naive": 106.450, "reciprocal": 129.824, "tu": 152.389}.items():
        assert results[method].matches == pytest.approx(published, rel=0.01)
        assert 0.05 < results[method].stderr < 0.3
    assert results["sw"].matches >= 152.269
    assert results["sw"].matches == pytest.approx(154.1, rel=0.01)
    assert results["tu"].gini_reactive == pytest.approx(results["sw"].gini_reactive, abs=0.02)
    assert results["tu"].gini_reactive < results["reciprocal"].gini_reactive / 2


@pytest.mark.parametrize(
    ("settings", "naive_reciprocal_sw_tu"),
    [
        ({"crowding": 0}, (157.2, 200.8, 203.6, 201.4)),
        ({"crowding": 1, "repeats": 1}, (91.3, 91.3, 117.4, 91.3)),
        ({"examination": "exp"}, (26.3, 46.9, 85.4, 77.5)),
        ({"n": 200, "repeats": 3}, (219.4, 273.7, 336.3, 332.7)),
        ({"n": 500, "repeats": 1}, (563.9, 719.1, 923.9, 916.3)),
    ],
    ids=str,
)
def test_figures_from_an_independent_implementation(settings, naive_reciprocal_sw_tu):
    expected = dict(zip(PAPERS_METHODS, naive_reciprocal_sw_tu, strict=True))
    assert matches(**settings) == pytest.approx(expected, rel=0.01)


def test_the_figures_of_su_bayoumi_and_joachims_under_log():
    published = {"naive": 639.2, "reciprocal": 669.7, "sw": 673.7}
    assert matches(examination="log", methods=list(published), repeats=3) == pytest.approx(
        published, rel=0.01
    )


def test_a_wrong_examination_function_costs_sw_what_the_paper_says():
    def sw(real, assumed):
        return matches(examination=real, sw_examination=assumed, methods=["sw"], repeats=2)["sw"]

    tu = matches(examination="exp", methods=["tu"], repeats=2)["tu"]
    assert sw("exp", "log") < tu < sw("exp", "inv") < sw("exp", "exp")
    assert sw("log", "exp") < matches(examination="log", methods=["reciprocal"], repeats=2)["reciprocal"]
