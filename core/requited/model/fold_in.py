"""A vector for someone whom the snapshot does not know as they are now: one ALS half-step."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from requited.model.outsiders import Outsiders
from requited.model.profiles import Profiles
from requited.model.relations import LIKED, RATED
from requited.model.sides import Model
from requited.numerics.arrays import Bools, Floats, Ints, evenly_spaced
from requited.numerics.compiled import prefetch, vectorised

Profile = Mapping[str, str | None]

_SAMPLE = 8192
_NEWTON_STEPS = 12
_RATING_VARIANCE = 0.25
"""Of a yes or no around a linear model's probability, at most."""


class UserVectors(NamedTuple):
    """A folded-in user's two (2d+2,) vectors. For a built user, both are the same."""

    drawn: Floats
    """With a seeded draw of taste, which keeps newcomers' `tu` lists apart and fades as ratings arrive."""
    expected: Floats
    """The same without the draw, for reading probabilities."""


class FoldIn:
    """The posterior mode of one user's 2d factors, given their ratings and everyone else's vectors.

    The prior is the side's own population: a Gaussian with its mean and covariance.

    That needs nothing from the fit, leaves constant coordinates constant, and lets what a newcomer likes say
    something about who will like them. With profiles, the Gaussian is of how users differ from theirs.
    """

    def __init__(self, model: Model, side: int) -> None:
        self._scoring, self._side, self._seed = model.scoring, side, model.seed
        self._own, self._others, self._profiles = (
            model.sides[side],
            model.sides[1 - side].vectors,
            model.profiles,
        )
        peers = model.scoring.factors(evenly_spaced(self._own.vectors, _SAMPLE)).astype(np.float64)
        free = np.ones(peers.shape[1], bool)
        if profiles := model.profiles:
            learnt, fitted = model.scoring.halves(peers), profiles.fitted_width
            learnt[..., :fitted] -= evenly_spaced(profiles.sides[side].explained, _SAMPLE)
            # Content similarity follows from the profile and the ratings alone.
            learnt[..., fitted:] = model.scoring.halves(free)[..., fitted:] = 0
        self._mean = peers.mean(axis=0)
        offsets = (peers - self._mean).compress(free, axis=1)
        _, scales, axes = np.linalg.svd(offsets / np.sqrt(len(peers)), full_matrices=False)
        self._axes = np.zeros((len(axes), len(free)))
        self._axes[:, free] = scales[:, None] * axes
        self._with_taste = self._axes[:, model.scoring.liking(side)].T @ self._axes
        """The prior's covariance of each column of taste with every column."""
        self._learnt = np.zeros(len(self._mean), bool)
        self._scoring.halves(self._learnt)[:] = True
        self._capacity = np.asarray(np.median(self._own.capacity))
        self._outsiders = Outsiders(model, side)

    def vectors(
        self,
        user_id: str,
        others: Ints,
        liked: Bools,
        allowed: Ints | None = None,
        profile: Profile | None = None,
    ) -> UserVectors:
        """As `factors`, with a congestion term for the median capacity of their side.

        `allowed` are the people of the other side whom the rules let them meet.
        """
        factors = self.factors(user_id, others, liked, profile)
        log_potential = self._outsiders.of_one(factors[0], self._capacity, allowed)
        return UserVectors(*self._scoring.vectors(self._side, factors, log_potential))

    def factors(self, user_id: str, others: Ints, liked: Bools, profile: Profile | None = None) -> Floats:
        """(2, 2d): drawn and expected. `others` are the people in the model whom the newcomer has rated."""
        columns, prior = self._scoring.liking(self._side), self._mean.copy()
        rated, fading = self._others[others, columns].astype(np.float64), 1 / (1 + len(others))
        if self._profiles and (offsets := self._offsets(self._profiles, profile or {})).any():
            self._scoring.halves(prior)[:] += offsets
            fading = 0  # A made-up taste would drown the one that the profile gives.
        expected = prior + self._most_likely(prior[columns], rated, liked) @ self._axes
        if self._profiles:
            expected[columns] += self._profiles.taste_from(self._side, rated, liked)
        digest = hashlib.blake2b(user_id.encode(errors="surrogatepass"), digest_size=8).digest()
        rng = np.random.default_rng([self._seed, self._side, int.from_bytes(digest)])
        draw = rng.standard_normal(len(self._axes)) @ self._axes
        return np.stack([expected + draw * np.where(self._learnt, fading, 1), expected])

    def moved(self, vector: Floats, people: Ints, before: Ints, now: Ints) -> Floats:
        """A built user's vector after more ratings: one Newton step from where those `before` had left it.

        `before` and `now` hold the user's relation bits with each of `people`.
        """
        columns, moved = self._scoring.liking(self._side), vector.copy()
        _step_taste(moved, self._others, columns.start, self._with_taste, people, before, now)
        if self._profiles and self._profiles.similarity[self._side]:
            for sign, bits in ((1, now), (-1, before)):
                rated = bits & RATED != 0
                theirs, liked = (
                    self._others[people[rated], columns].astype(np.float64),
                    bits[rated] & LIKED != 0,
                )
                moved[columns] += sign * self._profiles.taste_from(self._side, theirs, liked)
        return moved

    def revised(self, index: int, profile: Profile, allowed: Ints | None = None) -> Floats:
        """A built user's vector under a new profile. The prior moves; what ratings added to it stays."""
        assert self._profiles  # Without them, no change to a profile counts as one.
        scoring, built, capacity = self._scoring, self._own.vectors[index], self._own.capacity[index]
        as_built = {
            name: attribute.values[code]
            for name, attribute in self._own.attributes.items()
            if (code := attribute.codes.item(index)) >= 0
        }
        vector: Floats = built.copy()
        scoring.halves(vector)[:] += self._offsets(self._profiles, profile) - self._offsets(
            self._profiles, as_built
        )
        new, old = (
            self._outsiders.of_one(scoring.factors(one), capacity, allowed) for one in (vector, built)
        )
        scoring.congestion(self._side, vector[None])[:] += 2 * scoring.beta * (new - old)
        return vector

    def _offsets(self, profiles: Profiles, profile: Profile) -> Floats:
        offsets: Floats = profiles.offsets(self._side, profiles.codebook.encode(profile))[0]
        return offsets

    def _most_likely(self, prior: Floats, rated: Floats, liked: Bools) -> Floats:
        """The posterior mode, along the prior's axes. `prior` and `rated` hold only the taste's columns."""
        design, offset = rated @ self._axes[:, self._scoring.liking(self._side)].T, rated @ prior
        if self._scoring.link == "linear":
            return np.linalg.solve(
                design.T @ design + _RATING_VARIANCE * np.eye(len(self._axes)), design.T @ (liked - offset)
            )
        # The mode lies in the span of the rated, which in a wide model is far smaller than the axes'.
        span = np.linalg.qr(design.T).Q
        design, identity, position = design @ span, np.eye(span.shape[1]), np.zeros(span.shape[1])
        for _ in range(_NEWTON_STEPS if len(rated) else 0):
            odds = offset + design @ position
            curvature = design.T * _bounded_curvature(odds) @ design + identity
            position += np.linalg.solve(curvature, design.T @ (liked - expit(odds)) - position)
        mode: Floats = span @ position
        return mode


def _bounded_curvature(odds: Any) -> Any:
    """That of the Jaakkola-Jordan bound: unlike Newton's own, it cannot overshoot."""
    size = np.abs(odds) + 1e-6
    return np.tanh(size / 2) / (2 * size)


_compiled_curvature = vectorised(_bounded_curvature)


@vectorised
def _step_taste(
    vector: Floats, others: Floats, start: int, with_taste: Floats, people: Ints, before: Ints, now: Ints
) -> None:
    """In place. It is solved among the taste's columns alone, which begin at `start`."""
    width, first, entries = len(with_taste), np.uint64(start), np.flatnonzero(now & RATED)
    for at in entries:
        for line in range(0, 4 * width + 63, 64):
            prefetch(others, people[at], 4 * start + line)
    rated, bent, pull = np.empty((len(entries), width)), np.empty((len(entries), width)), np.zeros(width)
    for row, at in enumerate(entries):
        odds = 0.0
        for k in range(np.uint64(width)):
            rated[row, k] = others[people[at], first + k]
            odds += rated[row, k] * vector[first + k]
        # The old ratings' pull is already balanced by the prior's.
        expected = 1.0 * (before[at] & LIKED != 0) if before[at] & RATED else 0.5 + np.tanh(odds / 2) / 2
        surprise, bend = (now[at] & LIKED != 0) - expected, _compiled_curvature(odds)
        for k in range(np.uint64(width)):
            bent[row, k] = bend * rated[row, k]
            pull[k] += surprise * rated[row, k]
    curvature = bent.T @ rated @ with_taste[:, start : start + width].copy()
    for k in range(width):
        curvature[k, k] += 1
    change = np.linalg.solve(curvature, pull) @ with_taste
    for k in range(len(change)):
        vector[k] += change[k]
