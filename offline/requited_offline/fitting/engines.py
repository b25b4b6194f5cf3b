"""The engines that tuning chooses among. Each is a frozen set of hyperparameters, named as in the report.

`fit` trains it, `work` estimates the operations that this takes, and `neighbours` are one step away on the
tuning grid.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from requited.model.report import TrialReport
from requited_offline.fitting import implicit_als
from requited_offline.fitting.examples import Directions
from requited_offline.fitting.factor_model import FactorModel, Fit
from requited_offline.fitting.features import Features
from requited_offline.fitting.logistic import WarmStart, fit_logistic, sweeps

T = TypeVar("T", int, float)

_MOST_LOGISTIC_BYTES = 3e9


class TrainingSet:
    """All that an engine is fitted from. Making one fits the baseline, `biases`, which engines build on."""

    def __init__(
        self, examples: Directions, seed: int, features: Features | None = None, warm: WarmStart | None = None
    ) -> None:
        self.examples, self.seed, self.features, self.warm = examples, seed, features, warm
        self.one_pool = examples[1] is examples[0]
        self.biases = Logistic(factors=0, anchor=0).fit(self)


@dataclass(frozen=True)
class Biases:
    """The baseline: a bias for each user as an actor and one as a target, and no factors."""

    name: ClassVar = "biases"

    def fit(self, data: TrainingSet) -> Fit:
        return data.biases


@dataclass(frozen=True)
class Implicit:
    """Confidence-weighted ALS from the `implicit` library, beside the baseline's biases."""

    name: ClassVar = "implicit"
    factors: int
    regularisation: float = 100
    confidence: float = 100

    def fit(self, data: TrainingSet) -> Fit:
        def direction(side: int) -> FactorModel:
            examples, settings = data.examples[side], (self.factors, self.regularisation, self.confidence)
            model = data.biases[side].with_factors(*implicit_als.fit_factors(examples, *settings, data.seed))
            return implicit_als.with_priors(model, examples, data.features, side) if data.features else model

        forward = direction(0)
        return forward, forward if data.one_pool else direction(1)

    def work(self, users: int, ratings: int) -> float:
        return implicit_als.ITERATIONS * (1200 * users + 60 * ratings) * (1 + self.factors / 8)

    def neighbours(self, sizes: tuple[int, ...]) -> list["Implicit"]:
        regularisations = _beside(self.regularisation, (1, 10, 30, 100, 300, 1000))
        return [
            *(replace(self, regularisation=r) for r in regularisations),
            *(replace(self, factors=size) for size in _beside(self.factors, sizes)),
            *(replace(self, confidence=c) for c in _beside(self.confidence, (3, 10, 30, 100, 300))),
        ]


@dataclass(frozen=True)
class Logistic:
    """Bayesian logistic matrix factorisation: see `logistic.py`."""

    name: ClassVar = "logistic"
    factors: int
    anchor: float = 0.3

    def fit(self, data: TrainingSet) -> Fit:
        warm = data.warm or WarmStart()
        return fit_logistic(data.examples, self.factors, self.anchor, data.seed, data.features, warm)

    def work(self, users: int, ratings: int) -> float:
        width = self.factors + 2
        if users * 8 * width**2 > _MOST_LOGISTIC_BYTES:
            return float("inf")
        return sweeps(self.factors) * (5 * users * width**3 + 2 * ratings * width**2)

    def neighbours(self, sizes: tuple[int, ...]) -> list["Logistic"]:
        return [
            *(replace(self, anchor=anchor) for anchor in _beside(self.anchor, (0.05, 0.3, 0.7))),
            *(replace(self, factors=size) for size in _beside(self.factors, sizes)),
        ]


@dataclass(frozen=True)
class Mutual(Logistic):
    """Each direction adds `reverse_weight` times the other's interaction, for a side that rates little."""

    reverse_weight: float = 1.0

    def fit(self, data: TrainingSet) -> Fit:
        return self.mixed(super().fit(data), data.one_pool)

    def mixed(self, fit: Fit, one_pool: bool) -> Fit:
        # In one pool the first direction is the whole fit, and so its own reverse.
        a, b, weight = fit[0], fit[0 if one_pool else 1], self.reverse_weight
        return a.with_reverse(b.centred(), weight), b.with_reverse(a.centred(), weight)


Engine = Biases | Implicit | Logistic


def engine_of(trial: TrialReport) -> Engine:
    settings: dict[str, Any] = trial.settings
    if trial.engine == Logistic.name:
        return Mutual(**settings) if "reverse_weight" in settings else Logistic(**settings)
    return Implicit(**settings) if trial.engine == Implicit.name else Biases()


def _beside(value: float, grid: tuple[T, ...]) -> list[T]:
    place = grid.index(value)
    return [grid[other] for other in (place + 1, place - 1) if 0 <= other < len(grid)]
