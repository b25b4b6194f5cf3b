from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from requited.equilibrium.reference import textbook_ipfp
from requited.errors import InputError
from requited.evaluation import Pairs, expected_matches
from requited.simulation import Simulation, compare, model_market, simulate
from tests.support.fitted_model import fitted_model

MODEL = fitted_model()


@pytest.mark.parametrize("proactive", [0, 1])
def test_each_method_equals_a_dense_ranking_of_the_active_users(proactive):
    x, y = (side.vectors[1:].astype(float) for side in MODEL.sides)
    n, m = (side.capacity[1:] for side in MODEL.sides)
    p, q, surplus = expit(x[:, :3] @ y[:, :3].T), expit(x[:, 4:7] @ y[:, 4:7].T), x[:, :8] @ y[:, :8].T - 1.5
    hidden = np.eye(39, 29, dtype=bool)
    if proactive:  # being liked hides nobody
        p, q, surplus, n, m, hidden = q.T, p.T, surplus.T, m, n, False
    tu = surplus + textbook_ipfp(surplus, 0.5, 1e-9, n, m).log_b

    outcomes = compare(model_market(MODEL, proactive, 100, 0))

    for method, scores in {"naive": p, "reciprocal": p * q, "tu": tu}.items():
        lists = np.argsort(np.where(hidden, np.inf, -scores), axis=1)[:, :20]
        pairs = Pairs(lists, *(np.take_along_axis(table, lists, axis=1) for table in (p, q)), len(m), m)
        assert outcomes[method].matches == pytest.approx(expected_matches(pairs).total, rel=1e-3)
        assert outcomes["sw"].matches > outcomes[method].matches
    for outcome in outcomes.values():
        assert outcome.exposure.sum() == pytest.approx(len(n) * (1 / np.arange(1, 21)).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("users", "sample", "shape"),
    [((3001, 1501), 600, (600, 300)), ((3001, 51), 600, (600, 50)), ((401, 3001), 600, (200, 600))],
)
def test_a_sample_keeps_the_ratio_but_does_not_starve_a_side(users, sample, shape):
    model = fitted_model(*users)
    market = model_market(model, 0, sample, seed=1)
    assert market.p.shape == shape
    assert np.array_equal(market.p, model_market(model, 0, sample, seed=1).p)
    assert not np.array_equal(market.p, model_market(model, 0, sample, seed=2).p)


def test_the_report_states_the_sample_and_what_it_measures_against():
    report = simulate(Simulation(side="job", sample=35, methods=["tu"], repeats=3), MODEL)
    assert (report.users_proactive, report.users_reactive) == (29, 35)
    assert report.results["tu"].stderr > 0
    assert "the model's own estimates" in report.note
    assert "Proactive: all 29 active users of 'job'" in report.note
    assert "a sample of 35 of the 39 active users of 'candidate'" in report.note


def test_a_side_with_nobody_active_is_refused():
    sides = MODEL.sides[0], replace(MODEL.sides[1], deactivated=np.ones(30, bool))
    with pytest.raises(InputError, match="'job' has no active user"):
        model_market(replace(MODEL, sides=sides), 0, 100, 0)
