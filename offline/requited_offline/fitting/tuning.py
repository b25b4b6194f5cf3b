"""The search for the engine and hyperparameters that do best on the validation pairs."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from requited.model.report import TrialReport
from requited.numerics.arrays import Floats
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.engines import Biases, Engine, Implicit, Logistic, Mutual, TrainingSet
from requited_offline.fitting.examples import Directions, Split
from requited_offline.fitting.factor_gain import estimate_factor_gain
from requited_offline.fitting.factor_model import Fit
from requited_offline.fitting.features import Features
from requited_offline.fitting.logistic import WarmStart, sweeps
from requited_offline.fitting.metrics import discounted_gains, is_gain, log_losses

_FIRST_FACTORS, _FEW_FACTORS = 8, 4
_SIZES = (2, 4, 8, 16, 32, 64)
_WIDE_SIZES = (*_SIZES, 128, 256)
"""For likes alone, where ranking goes on improving after log loss has stopped."""
_REVERSE_WEIGHTS = (0.2, 0.5, 1.0)
_COST_WITH_PROFILES = 5
"""A fit takes twice as long with them, and the winner is fitted several times more."""
_SECONDS_PER_FEATURE = 1.5e-8
"""Of one sweep's regression, for each factor and each feature that a user has."""
_WORTH_AN_ESTIMATE, _TOO_LARGE_TO_REPEAT = 15, 60
"""The estimated seconds of the first logistic fit."""
_LEAST_GAIN, _RICH_GAIN = 0.0003, 0.003
"""In log loss, by `estimate_factor_gain`."""


def is_large(split: Split) -> bool:
    """Whether a fit takes so long that only one is made from the start, and the later ones go on from it."""
    return _seconds(Logistic(_FIRST_FACTORS), split) > _TOO_LARGE_TO_REPEAT


def _seconds(engine: Implicit | Logistic, split: Split) -> float:
    return engine.seconds(sum(split.training[0].shape), sum(map(len, split.training)))


def fit_seconds(engine: Engine, examples: Directions, features: Features | None) -> float:
    """The estimated cost of one fit from a cold start, with that of the biases that it builds on."""
    size = sum(examples[0].shape), sum(map(len, examples))
    seconds = Logistic(0).seconds(*size) + (0 if isinstance(engine, Biases) else engine.seconds(*size))
    if not features:
        return seconds
    factors = 1 if isinstance(engine, Biases) else 1 + engine.factors
    entries = sum(side.nnz for side in features.common_sides)
    return 2 * seconds + sweeps(factors) * entries * factors * _SECONDS_PER_FEATURE


@dataclass(frozen=True, eq=False)
class Trial:
    """One engine's held-out results. They are kept pair by pair, so that two trials allow a paired test."""

    engine: Engine
    calibrations: list[Calibration]
    losses: Floats
    """Of each validation pair, both directions together."""
    test_odds: list[Floats]
    ranking: Floats | None
    """For a log of likes alone: the discounted gain of each validation like."""
    test_ranking: list[float] | None

    @classmethod
    def of(cls, engine: Engine, calibrations: list[Calibration], fit: Fit, split: Split) -> "Trial":
        """`fit` is calibrated already."""
        validation = zip(fit, split.validation, strict=True)
        losses = [log_losses(model.log_odds(pairs), pairs.liked) for model, pairs in validation]
        test_odds = [model.log_odds(pairs) for model, pairs in zip(fit, split.test, strict=True)]
        ranking, test_ranking = None, None
        if split.likes_only:
            ranking = np.concatenate(list(map(discounted_gains, fit, split.validation, split.training)))
            test_ranking = [gains.sum() for gains in map(discounted_gains, fit, split.test, split.training)]
        return cls(engine, calibrations, np.concatenate(losses), test_odds, ranking, test_ranking)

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

    def report(self) -> TrialReport:
        name, settings = self.engine.name, asdict(self.engine)
        ndcg = float(self.ranking.mean()) if self.ranking is not None and len(self.ranking) else None
        return TrialReport(engine=name, settings=settings, log_loss=self.loss, ndcg=ndcg)


class Tuner:
    """Hill climbing on the grid of hyperparameters, from a first guess for each engine.

    The budget is spent in seconds estimated from the log's size. A clock would let the machine's load decide
    the model. Making a tuner tries the `baseline`.
    """

    def __init__(
        self,
        split: Split,
        seed: int,
        seconds: float,
        note: Callable[[str], None],
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> None:
        self.split, self._seconds, self._features = split, seconds, features
        self._note = (lambda line: note(f"with profiles: {line}")) if features else note
        self.data = TrainingSet(split.training, seed, features, warm)
        self._fits: dict[Engine, Fit] = {}
        self.trials: dict[Engine, Trial] = {}
        self.baseline = self.trial(Biases())

    def choose(self, factors: int | None) -> Trial:
        """With `factors` given, only the engine is chosen."""
        size = self._first_size() if factors is None else factors
        if not size:
            return self.baseline
        leaders = list(map(self.trial, self._first_engines(size)))
        if factors is None:
            hopeless = [trial for trial in leaders if any(other.beats(trial, 3) for other in leaders)]
            leaders = [trial if trial in hopeless else self._climb(trial) for trial in leaders]
        # The default is implicit, or with profiles the engine that has a prior. The other must win, as must
        # any engine over the biases alone.
        default, other = (leaders[-1], leaders[0]) if self._features else (leaders[0], leaders[-1])
        best = other if other.beats(default, 1) else default
        if self._features and factors is None and isinstance(base := best.engine, Logistic):
            mixes = (self.trial(Mutual(base.factors, base.anchor, weight)) for weight in _REVERSE_WEIGHTS)
            mutual = min(mixes, key=lambda trial: trial.loss)
            # The side that gains has few ratings, so the held-out pairs could seldom prove it.
            best = best if best.beats(mutual, 1) else mutual
        return best if factors or best.beats(self.baseline, 2) else self.baseline

    def trial(self, engine: Engine) -> Trial:
        """Fits, calibrates and measures an engine, once."""
        if engine not in self.trials:
            fit = self.fit(engine)
            calibrations = list(map(Calibration.fit, fit, self.split.validation))
            calibrated = calibrations[0].apply(fit[0]), calibrations[1].apply(fit[1])
            self.trials[engine] = Trial.of(engine, calibrations, calibrated, self.split)
            self._note(str(self.trials[engine].report()))
        return self.trials[engine]

    def fit(self, engine: Engine) -> Fit:
        """On the training pairs, and not calibrated."""
        if isinstance(engine, Mutual):
            return engine.mixed(self.fit(Logistic(engine.factors, engine.anchor)), self.data.one_pool)
        fit = self._fits.get(engine) or engine.fit(self.data)
        if self._features:  # The winner's is needed again, to fit content similarity.
            self._fits[engine] = fit
        return fit

    def _first_size(self) -> int:
        """The number of factors to begin with, or 0 if they would not repay their fit."""
        if _seconds(Logistic(_FIRST_FACTORS), self.split) <= _WORTH_AN_ESTIMATE:
            return _FIRST_FACTORS
        gain = estimate_factor_gain(self.data, self.split.validation)
        if gain.in_ratings + gain.in_profiles < _LEAST_GAIN:
            self._note("a probe finds next to no taste, so no factors are fitted")
            return 0
        is_rich = gain.in_ratings > _RICH_GAIN or gain.rank_in_profiles > _FEW_FACTORS
        return _FIRST_FACTORS if is_rich or not is_large(self.split) else _FEW_FACTORS

    def _first_engines(self, size: int) -> list[Implicit | Logistic]:
        cost = _seconds(Logistic(size), self.split)
        if cost > self._seconds and (size > _FIRST_FACTORS or np.isinf(cost)):
            return [Implicit(size)]
        if not is_large(self.split):
            return [Implicit(size), Logistic(size)]
        return [Implicit(size) if self.split.likes_only and not self._features else Logistic(size)]

    def _climb(self, best: Trial) -> Trial:
        assert not isinstance(best.engine, Biases)
        for engine in best.engine.neighbours(_WIDE_SIZES if self.split.likes_only else _SIZES):
            cost = self._cost(engine)
            if engine not in self.trials and cost <= self._seconds:
                self._seconds -= cost
                # With profiles, twice the factors slow every later fit too.
                is_dear = self._features is not None and engine.factors > best.engine.factors
                if (trial := self.trial(engine)).beats(best, 2 if is_dear else 1):
                    return self._climb(trial)
        return best

    def _cost(self, engine: Implicit | Logistic) -> float:
        if not self._features:
            return _seconds(engine, self.split)
        entries = sum(side.nnz for side in self._features.common_sides)
        regression = sweeps(engine.factors) * entries * engine.factors * _SECONDS_PER_FEATURE
        return _COST_WITH_PROFILES * (_seconds(engine, self.split) + regression)
