"""The settings that tuning chooses among: how to fit each, what it costs, and what lies next to it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from requited.model.report import TrialReport
from requited_offline.fitting import implicit_als, logistic
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction, Fit
from requited_offline.fitting.examples import Directions
from requited_offline.fitting.logistic import WarmStart

T = TypeVar("T", int, float)

FIRST_FACTORS = 8
SIZES = (2, 4, 8, 16, 32, 64)
WIDE_SIZES = (*SIZES, 128, 256)
"""For likes alone, where ranking goes on improving after log loss has stopped."""
_LOGISTIC_BYTES = 3e9


@dataclass(frozen=True)
class Biases:
    engine: ClassVar = "biases"

    def fit(
        self,
        examples: Directions,
        biases: Fit,
        seed: int,
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> Fit:
        return biases


@dataclass(frozen=True)
class Implicit:
    engine: ClassVar = "implicit"
    factors: int
    regularisation: float = 100
    confidence: float = 100

    def fit(
        self,
        examples: Directions,
        biases: Fit,
        seed: int,
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> Fit:
        def direction(number: int) -> Direction:
            settings = self.factors, self.regularisation, self.confidence
            fitted = implicit_als.fit_implicit(examples[number], biases[number], *settings, seed)
            if not features:
                return fitted
            sides = features.common_sides[number], features.common_sides[1 - number]
            attributes = features.codebook.attribute_of(features.common)
            return implicit_als.with_priors(fitted, examples[number], sides, attributes)

        forward = direction(0)
        return forward, forward if examples[1] is examples[0] else direction(1)

    def seconds(self, users: int, ratings: int) -> float:
        return implicit_als.ITERATIONS * (users * 1.2e-6 + ratings * 6e-8) * (1 + self.factors / 8)

    def neighbours(self, sizes: tuple[int, ...]) -> list["Implicit"]:
        return [
            *(
                replace(self, regularisation=r)
                for r in _beside(self.regularisation, (1, 10, 30, 100, 300, 1000))
            ),
            *(replace(self, factors=size) for size in _beside(self.factors, sizes)),
            *(replace(self, confidence=c) for c in _beside(self.confidence, (3, 10, 30, 100, 300))),
        ]


@dataclass(frozen=True)
class Logistic:
    engine: ClassVar = "logistic"
    factors: int
    anchor: float = 0.3

    def fit(
        self,
        examples: Directions,
        biases: Fit,
        seed: int,
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> Fit:
        return logistic.fit_logistic(examples, self.factors, self.anchor, seed, features, warm)

    def seconds(self, users: int, ratings: int) -> float:
        width = self.factors + 2
        if users * 8 * width**2 > _LOGISTIC_BYTES:
            return float("inf")
        return logistic.sweeps(self.factors) * (users * width**3 * 5e-9 + ratings * width**2 * 2e-9)

    def neighbours(self, sizes: tuple[int, ...]) -> list["Logistic"]:
        return [
            *(replace(self, anchor=anchor) for anchor in _beside(self.anchor, (0.05, 0.3, 0.7))),
            *(replace(self, factors=size) for size in _beside(self.factors, sizes)),
        ]


@dataclass(frozen=True)
class Mutual(Logistic):
    """Each direction borrows from the other. A side that rates little then knows whom it suits."""

    reverse_weight: float = 1.0

    @property
    def apart(self) -> Logistic:
        return Logistic(self.factors, self.anchor)

    def fit(
        self,
        examples: Directions,
        biases: Fit,
        seed: int,
        features: Features | None = None,
        warm: WarmStart | None = None,
    ) -> Fit:
        return self.mixed(self.apart.fit(examples, biases, seed, features, warm), examples)

    def mixed(self, apart: Fit, examples: Directions) -> Fit:
        # In one pool the first direction is the whole fit, and so its own reverse.
        forward, backward = apart[0], apart[examples[1] is not examples[0]]
        weight = self.reverse_weight
        return forward.with_reverse(backward.centred(), weight), backward.with_reverse(
            forward.centred(), weight
        )


Candidate = Biases | Implicit | Logistic


def candidate_of(trial: TrialReport) -> Candidate:
    settings: dict[str, Any] = trial.settings
    if trial.engine == Logistic.engine:
        return Mutual(**settings) if "reverse_weight" in settings else Logistic(**settings)
    return Implicit(**settings) if trial.engine == Implicit.engine else Biases()


def _beside(value: float, ladder: tuple[T, ...]) -> list[T]:
    place = ladder.index(value)
    return [ladder[other] for other in (place + 1, place - 1) if 0 <= other < len(ladder)]
