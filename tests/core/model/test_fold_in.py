from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from requited.data.actions import Relation
from requited.model.fold_in import FoldIn
from tests.support.fitted_model import SCORING, fitted_model

NOBODY_RATED = np.array([], int), np.array([], bool)


@pytest.mark.parametrize("link", ["logistic", "linear"])
@pytest.mark.parametrize("side", [0, 1])
def test_the_expected_vector_is_the_posterior_mode(link, side):
    model = replace(fitted_model(), scoring=replace(SCORING, link=link))
    others, columns = np.arange(20), SCORING.liking(side)
    rated = model.sides[1 - side].vectors[others, columns]
    liked = rated[:, 0] + np.random.default_rng(0).normal(size=20) > 0
    peers = model.sides[side].vectors[:, :-2].astype(float)
    precision = np.linalg.inv(np.cov(peers.T, bias=True))

    def loss(factors):
        dot, offset = rated @ factors[columns], factors - peers.mean(axis=0)
        misfit = np.logaddexp(0, np.where(liked, -dot, dot)) if link == "logistic" else 2 * (liked - dot) ** 2
        return misfit.sum() + offset @ precision @ offset / 2

    expected = FoldIn(model, side).vectors("new", others, liked).expected
    np.testing.assert_allclose(expected[:-2], minimize(loss, np.zeros(8)).x, atol=1e-3)


@pytest.mark.parametrize("side", [0, 1])
def test_more_ratings_move_a_built_user_by_one_bounded_newton_step(side):
    model, columns, people = fitted_model(), SCORING.liking(side), np.arange(6)
    like, dislike, admirer = Relation.LIKED, Relation.DISLIKED, Relation.LIKED_BY
    before = np.array([like, dislike, like, 0, admirer, admirer], np.uint8)
    now = np.array([like, dislike, dislike, like, admirer | dislike, admirer], np.uint8)
    vector, rated = model.sides[side].vectors[0], np.zeros((5, 8))
    rated[:, columns] = model.sides[1 - side].vectors[:5, columns]
    odds = rated @ vector[:-2]
    surprise = np.array([0, 0, -1, 1 - expit(odds[3]), -expit(odds[4])])
    precision = np.linalg.inv(np.cov(model.sides[side].vectors[:, :-2].T, bias=True))
    hessian = precision + rated.T * ((expit(odds) - 0.5) / odds) @ rated
    expected = vector + np.append(np.linalg.solve(hessian, surprise @ rated), [0, 0])
    np.testing.assert_allclose(FoldIn(model, side).moved(vector, people, before, now), expected, atol=1e-5)


def test_a_newcomers_margin_holds():
    model = fitted_model()
    vector = FoldIn(model, 0).vectors("new", *NOBODY_RATED).drawn
    jobs = model.sides[1].vectors[model.sides[1].active]
    single = np.exp((vector[8] + SCORING.outside_option / 2) / SCORING.beta)
    assert single + np.exp(jobs @ vector / (2 * SCORING.beta)).sum() == pytest.approx(
        np.median(model.sides[0].capacity), abs=1e-4
    )


def test_the_draw_depends_on_the_id_alone():
    first, again, other = (FoldIn(fitted_model(), 0).vectors(name, *NOBODY_RATED) for name in "xxy")
    np.testing.assert_array_equal(first.drawn, again.drawn)
    np.testing.assert_array_equal(first.expected[:-2], other.expected[:-2])
    assert np.abs(first.drawn - other.drawn).max() > 0.1
