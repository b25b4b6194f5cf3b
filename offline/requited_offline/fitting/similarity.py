"""Fits the content similarity of `requited.model.similarity`: which attributes count in it, and how much."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array
from scipy.special import expit, ndtri

from requited.model.similarity import SLOTS_PER_FEATURE, ContentSimilarity, rating_shares
from requited.numerics.arrays import Bools, Floats, evenly_spaced
from requited.numerics.workers import blocks
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.fitting.features import Features
from requited_offline.fitting.metrics import log_losses

_MOST_PAIRS, _PAIRS_AT_ONCE = 100_000, 2048
_NEGATIVES_PER_LIKE = 200
"""For likes alone. Only against many negatives do the weights learn what sets the top of a list apart."""
_SIGNIFICANCE = 0.03
"""The family-wise error rate of the weights, by Bonferroni. The test pairs then check the whole."""
_LEAST_HISTORY = 0.05
"""Both terms share the target's factors, so similarity to oneself needs this much similarity to history."""
_FITTED_TERMS = 4


def fit_similarity(
    model: FactorModel,
    side: int,
    features: Features,
    training: Examples,
    validation: Examples,
    seed: int,
    earlier: ContentSimilarity | None = None,
) -> tuple[Calibration, ContentSimilarity] | None:
    """New weights for the model's own terms, and a similarity of no width yet. None if no attribute helps.

    A logistic regression on the validation pairs adds two terms for each attribute: the target's similarity
    to those whom the actor rated, and to the actor. Backward elimination keeps the significant ones. With
    an `earlier` similarity, its terms are weighed again and no others.
    """
    if not validation.liked.any():
        return None
    pairs = _sample(validation, np.random.default_rng(seed))
    to_liked, to_self = _exact_similarities(features, side, training, pairs)
    terms = model.terms(pairs)
    design = np.column_stack([np.ones(len(pairs)), terms, to_liked, to_self])
    used = np.ones(design.shape[1], bool)
    if earlier:
        used[_FITTED_TERMS:] = np.array([*earlier.as_target, *earlier.as_actor]) > 0
    while True:
        weights, errors = _regress(design, pairs, used)
        z = np.where(used, weights / errors, np.inf)[_FITTED_TERMS:]
        if earlier or z.min() > -ndtri(_SIGNIFICANCE / len(z)):
            break
        # Two terms that say the same hide each other, so only those at 0 go together, or else the weakest.
        dropped = np.flatnonzero(z == 0) if z.min() == 0 else z.argmin()
        used[_FITTED_TERMS + dropped] = False
    if not used[_FITTED_TERMS:].any():
        return None
    intercept, actor_bias, target_bias, interaction = weights[:_FITTED_TERMS].tolist()
    by_history, by_self = np.split(weights[_FITTED_TERMS:], 2)
    as_target = np.sqrt(np.maximum(by_history, _LEAST_HISTORY * by_self))
    as_actor = by_self / as_target.clip(1e-9)
    similarity = ContentSimilarity(
        0, tuple(as_target.tolist()), tuple(as_actor.tolist()), not training.likes_only
    )
    return Calibration(actor_bias, target_bias, interaction, intercept), similarity


def with_width(
    similarity: ContentSimilarity, width: int, features: Features, targets: int
) -> ContentSimilarity:
    """Gives the heaviest features a column each and hashes the rest, at the split with the least noise.

    The noise is (hashed features' squared mass)² / (columns left for them). `targets` is the targets' side.
    """
    columns = np.arange(features.sides[targets].shape[1])
    weights = np.array(similarity.as_target)[features.codebook.attribute_of(columns)]
    energy = features.sides[targets].power(2).sum(axis=0) * weights**2
    heaviest = np.argsort(-energy, kind="stable")[: width - SLOTS_PER_FEATURE]
    counts = np.arange(0, len(heaviest) + 1, SLOTS_PER_FEATURE)
    hashed = energy.sum() - np.append(0, np.cumsum(energy[heaviest]))[counts]
    count = counts[np.argmin(hashed**2 / (width - counts))]
    return replace(similarity, width=width, exact=tuple(sorted(heaviest[:count].tolist())))


def with_similarity(
    model: FactorModel, side: int, features: Features, examples: Examples, similarity: ContentSimilarity
) -> FactorModel:
    targets = similarity.target_factors(features.codebook, features.sides[1 - side])
    actors = similarity.actor_factors(features.codebook, features.sides[side]) + _shares(examples) @ targets
    return model.with_more_factors(actors, targets)


def _shares(examples: Examples) -> csr_array:
    """`rating_shares` as an (actors, targets) matrix. Sampled negatives are left out."""
    rated = examples[examples.liked] if examples.likes_only else examples
    shares = rating_shares(rated.actor, rated.liked, rated.weight, not examples.likes_only)
    return csr_array((shares, (rated.actor, rated.target)), examples.shape)


def _sample(pairs: Examples, rng: np.random.Generator) -> Examples:
    if not pairs.likes_only:
        return pairs[evenly_spaced(np.arange(len(pairs)), _MOST_PAIRS)]
    likes = evenly_spaced(np.flatnonzero(pairs.liked), 2 * _MOST_PAIRS // _NEGATIVES_PER_LIKE)
    sample = pairs[np.repeat(likes, _NEGATIVES_PER_LIKE)]
    liked = np.arange(len(sample)) % _NEGATIVES_PER_LIKE == 0
    target = np.where(liked, sample.target, rng.integers(pairs.shape[1], size=len(sample)))
    return replace(sample, target=target, liked=liked)


def _exact_similarities(features: Features, side: int, training: Examples, pairs: Examples) -> Floats:
    """(2, pairs, attributes): the target's exact similarity to those the actor rated, and to the actor."""
    own, others, shares = features.sides[side], features.sides[1 - side], _shares(training)
    attributes = len(features.codebook.coders)
    found = np.zeros((2, len(pairs), attributes))
    for rows in blocks(len(pairs), _PAIRS_AT_ONCE):
        actors, which = np.unique(pairs.actor[rows], return_inverse=True)
        held = others[pairs.target[rows]].tocoo()
        if not held.nnz:
            continue
        cells = held.row * attributes + features.codebook.attribute_of(held.col)
        for kind, wanted in enumerate((shares[actors] @ others, own[actors])):
            wanted.sum_duplicates()  # It sorts each row, so that a look-up can bisect.
            products = held.data * wanted[which[held.row], held.col]
            found[kind, rows] = np.bincount(cells, products, len(which) * attributes).reshape(-1, attributes)
    if training.likes_only:
        # A sampled negative may be someone whom the actor has liked, and so match their history exactly.
        found[:, shares[pairs.actor, pairs.target] > 0] = 0
    return found


def _regress(design: Floats, pairs: Examples, used: Bools) -> tuple[Floats, Floats]:
    """Ridge logistic weights for the `used` columns, all but the first ≥ 0, and their standard errors."""
    centre, scale = design[:, used].mean(axis=0), design[:, used].std(axis=0).clip(1e-3)
    centre[0], scale[0] = 0, 1
    standard = (design[:, used] - centre) / scale

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = standard @ weights
        value = pairs.weight @ log_losses(odds, pairs.liked) + weights @ weights / 2
        return float(value), (pairs.weight * (expit(odds) - pairs.liked)) @ standard + weights

    bounds = Bounds(np.append(-np.inf, np.zeros(len(scale) - 1)), np.inf)
    fitted = minimize(loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B", bounds=bounds).x
    chance = expit(standard @ fitted)
    curvature = standard.T * (pairs.weight * chance * (1 - chance)) @ standard + np.eye(len(scale))
    weights, errors = np.zeros(len(used)), np.ones(len(used))
    weights[used], errors[used] = fitted / scale, np.sqrt(np.linalg.inv(curvature).diagonal()) / scale
    weights[0] -= weights[used] @ centre
    return weights, errors
