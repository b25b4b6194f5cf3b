"""The search for the settings that do best on held-out pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from requited.numerics.arrays import Floats
from requited_offline.fitting.calibration import Calibration, log_losses
from requited_offline.fitting.candidates import (
    FIRST_FACTORS,
    SIZES,
    WIDE_SIZES,
    Biases,
    Candidate,
    Implicit,
    Logistic,
    Mutual,
)
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Fit
from requited_offline.fitting.examples import Split
from requited_offline.fitting.logistic import WarmStart, fit_biases, sweeps
from requited_offline.fitting.probe import probe_taste
from requited_offline.fitting.ranking import ranking_gains

_REVERSE_WEIGHTS = (0.2, 0.5, 1.0)
_COST_WITH_PROFILES = 5
"""A fit takes twice as long with them, and the winner is fitted several times more."""
_SECONDS_PER_FEATURE = 1.5e-8
"""Of one sweep's regression, for each factor and each feature that a user has."""
_WORTH_A_PROBE, _TOO_LARGE_TO_REPEAT = 15, 60
"""The estimated seconds of the first logistic fit."""
_LEAST_GAIN, _RICH_GAIN = 0.0003, 0.003
"""In log loss, by the probe."""
_FEW_FACTORS = 4


def is_large(split: Split) -> bool:
    """Whether a fit takes so long that only one is made from the start, and the later ones go on from it."""
    return _first_fit_seconds(split) > _TOO_LARGE_TO_REPEAT


def _first_fit_seconds(split: Split) -> float:
    return Logistic(FIRST_FACTORS).seconds(sum(split.training[0].shape), sum(map(len, split.training)))


@dataclass(frozen=True, eq=False)
class Trial:
    candidate: Candidate
    calibrations: list[Calibration]
    losses: Floats
    """Of each validation pair, both directions together."""
    test_odds: list[Floats]
    ranking: Floats | None
    """For a log of likes alone: the gain of each validation like."""
    test_ranking: list[float] | None

    @classmethod
    def of(cls, candidate: Candidate, calibrations: list[Calibration], fit: Fit, split: Split) -> "Trial":
        """`fit` is calibrated."""
        losses = [
            log_losses(one.log_odds(pairs), pairs.liked)
            for one, pairs in zip(fit, split.validation, strict=True)
        ]
        test_odds = [one.log_odds(pairs) for one, pairs in zip(fit, split.test, strict=True)]
        ranking, test_ranking = None, None
        if split.likes_only:
            ranking = np.concatenate(list(map(ranking_gains, fit, split.validation, split.training)))
            test_ranking = [
                float(gains.sum()) for gains in map(ranking_gains, fit, split.test, split.training)
            ]
        return cls(candidate, calibrations, np.concatenate(losses), test_odds, ranking, test_ranking)

    @property
    def loss(self) -> float:
        return float(self.losses.sum() / max(len(self.losses), 1))

    def beats(self, other: "Trial", standard_errors: float) -> bool:
        """For likes alone the ranking decides, and log loss only where that shows no difference."""
        if self.ranking is not None and other.ranking is not None:
            if is_gain(self.ranking - other.ranking, max(standard_errors, 1.5)):
                return True
            if is_gain(other.ranking - self.ranking, 1):
                return False
        return is_gain(other.losses - self.losses, standard_errors)


def is_gain(gains: Floats, standard_errors: float) -> bool:
    return len(gains) > 1 and bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)) + 1e-5)


class Tuner:
    """Climbs from a first guess for each engine.

    The budget is spent in seconds estimated from the log's size. A clock would let the machine's load decide
    the model.
    """

    def __init__(
        self,
        split: Split,
        seed: int,
        seconds: float,
        note: Callable[[Trial | str], None],
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> None:
        self._split, self._seed, self._seconds, self._note = split, seed, seconds, note
        self._features, self._warm = features, warm
        self._size = sum(split.training[0].shape), sum(map(len, split.training))
        self._fits: dict[Candidate, Fit] = {}
        self._biases = fit_biases(split.training, features, warm)
        self.trials: dict[Candidate, Trial] = {}
        self.baseline = self.trial(Biases())

    def choose(self, factors: int | None) -> Trial:
        """With `factors` given, only the engine is chosen."""
        size = self._first_size() if factors is None else factors
        if not size:
            return self.baseline
        leaders = list(map(self.trial, self._first_candidates(size)))
        if factors is None:
            hopeless = [trial for trial in leaders if any(other.beats(trial, 3) for other in leaders)]
            leaders = [trial if trial in hopeless else self._climb(trial) for trial in leaders]
        # The default is implicit, or with profiles the engine that has a prior. The other must win, as must
        # any engine over the biases alone.
        default, other = (leaders[-1], leaders[0]) if self._features else (leaders[0], leaders[-1])
        best = other if other.beats(default, 1) else default
        if self._features and factors is None and isinstance(apart := best.candidate, Logistic):
            mixes = (self.trial(Mutual(apart.factors, apart.anchor, weight)) for weight in _REVERSE_WEIGHTS)
            mutual = min(mixes, key=lambda trial: trial.loss)
            # The side that gains has few ratings, so the held-out pairs could seldom prove it.
            best = best if best.beats(mutual, 1) else mutual
        return best if factors or best.beats(self.baseline, 2) else self.baseline

    def trial(self, candidate: Candidate) -> Trial:
        if candidate not in self.trials:
            fit = self.fit(candidate)
            calibrations = [Calibration.fit(*pair) for pair in zip(fit, self._split.validation, strict=True)]
            self.trials[candidate] = Trial.of(
                candidate, calibrations, calibrated(fit, calibrations), self._split
            )
            self._note(self.trials[candidate])
        return self.trials[candidate]

    def fit(self, candidate: Candidate) -> Fit:
        """On the training pairs, and not calibrated."""
        if isinstance(candidate, Mutual):
            return candidate.mixed(self.fit(candidate.apart), self._split.training)
        fit = self._fits.get(candidate) or candidate.fit(
            self._split.training, self._biases, self._seed, self._features, self._warm
        )
        if self._features:  # The winner's is needed again, to weigh likeness.
            self._fits[candidate] = fit
        return fit

    def _first_size(self) -> int:
        """0 if factors would not repay their fit."""
        if _first_fit_seconds(self._split) <= _WORTH_A_PROBE:
            return FIRST_FACTORS
        taste = probe_taste(self._split, self._biases, self._features, self._seed)
        gain = taste.in_ratings + taste.in_profiles
        if gain < _LEAST_GAIN:
            self._note("a probe finds next to no taste, so no factors are fitted")
            return 0
        is_rich = taste.in_ratings > _RICH_GAIN or taste.patterns_in_profiles > _FEW_FACTORS
        return FIRST_FACTORS if is_rich or not is_large(self._split) else _FEW_FACTORS

    def _first_candidates(self, size: int) -> list[Implicit | Logistic]:
        cost = Logistic(size).seconds(*self._size)
        if cost > self._seconds and (size > FIRST_FACTORS or np.isinf(cost)):
            return [Implicit(size)]
        if not is_large(self._split):
            return [Implicit(size), Logistic(size)]
        return [Implicit(size) if self._split.likes_only and not self._features else Logistic(size)]

    def _climb(self, best: Trial) -> Trial:
        assert not isinstance(best.candidate, Biases)
        for candidate in best.candidate.neighbours(WIDE_SIZES if self._split.likes_only else SIZES):
            cost = self._cost(candidate)
            if candidate not in self.trials and cost <= self._seconds:
                self._seconds -= cost
                # With profiles, twice the factors slow every later fit too.
                is_dear = self._features is not None and candidate.factors > best.candidate.factors
                if (trial := self.trial(candidate)).beats(best, 2 if is_dear else 1):
                    return self._climb(trial)
        return best

    def _cost(self, candidate: Implicit | Logistic) -> float:
        if not self._features:
            return candidate.seconds(*self._size)
        held = sum(side.nnz for side in self._features.common_sides)
        regression = sweeps(candidate.factors) * held * candidate.factors * _SECONDS_PER_FEATURE
        return _COST_WITH_PROFILES * (candidate.seconds(*self._size) + regression)


def calibrated(fit: Fit, calibrations: list[Calibration]) -> Fit:
    return calibrations[0].apply(fit[0]), calibrations[1].apply(fit[1])
