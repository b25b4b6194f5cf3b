"""The search for the engine and hyperparameters that do best on the validation pairs.

`implicit` goes first, and doubles its factors while that clearly pays before it changes anything else.

Where neither direction has dislikes, trials are compared by `discounted_gains`. A gain of 1.5 standard errors
wins, a loss of one loses, and log loss decides between those.

A large log gets one engine, with few factors unless `estimate_factor_gain` finds rich taste. Its refit and
its check on newcomers go on from that fit. Profiles are there from the start, and are kept on that check
alone. With them, logistic ALS is tuned only if --tune-seconds is above 60.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from requited.model.report import TrialReport
from requited.numerics.arrays import Floats
from requited_offline.fitting.budget import DEFAULT_WORK, Budget, work_of
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.engines import Biases, Engine, Implicit, Logistic, Mutual, TrainingSet
from requited_offline.fitting.examples import Directions, Split
from requited_offline.fitting.factor_gain import estimate_factor_gain
from requited_offline.fitting.factor_model import Fit
from requited_offline.fitting.features import Features
from requited_offline.fitting.logistic import WarmStart
from requited_offline.fitting.metrics import discounted_gains, is_gain, log_losses
from requited_offline.fitting.weighting import Weighting

_FIRST_FACTORS, _FEW_FACTORS = 8, 4
_SIZES = (2, 4, 8, 16, 32, 64)
_WIDE_SIZES = (*_SIZES, 128, 256)
"""For likes alone, where ranking goes on improving after log loss has stopped."""
_REVERSE_WEIGHTS = (0.2, 0.5, 1.0)
_VIEW_WEIGHTS, _SUPERLIKE_WEIGHTS = (0.1, 0.3, 1.0), (2.0, 4.0)
_WORTH_AN_ESTIMATE, _TOO_LARGE_TO_REPEAT = 1.5e10, 6e10
"""The work of the first logistic fit."""
_LEAST_GAIN, _RICH_GAIN = 0.0003, 0.003
"""In log loss, by `estimate_factor_gain`."""


def is_large(examples: Directions) -> bool:
    """Whether a fit takes so long that only one is made from the start, and the later ones go on from it."""
    return work_of(Logistic(_FIRST_FACTORS), examples) > _TOO_LARGE_TO_REPEAT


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
    def calibrated(cls, engine: Engine, fit: Fit, split: Split, known: Directions) -> "Trial":
        """Of a `fit` that is yet to be calibrated."""
        first, second = calibrations = list(map(Calibration.fit, fit, split.validation))
        return cls.of(engine, calibrations, (first.apply(fit[0]), second.apply(fit[1])), split, known)

    @classmethod
    def of(
        cls, engine: Engine, calibrations: list[Calibration], fit: Fit, split: Split, known: Directions
    ) -> "Trial":
        """`fit` is calibrated already. A held-out like is not ranked against the likes that are `known`."""
        validation = zip(fit, split.validation, strict=True)
        losses = [log_losses(model.log_odds(pairs), pairs.liked) for model, pairs in validation]
        test_odds = [model.log_odds(pairs) for model, pairs in zip(fit, split.test, strict=True)]
        ranking, test_ranking = None, None
        if split.likes_only:
            ranking = np.concatenate(list(map(discounted_gains, fit, split.validation, known)))
            test_ranking = [gains.sum() for gains in map(discounted_gains, fit, split.test, known)]
        return cls(engine, calibrations, np.concatenate(losses), test_odds, ranking, test_ranking)

    @property
    def loss(self) -> float:
        return float(self.losses.sum() / max(len(self.losses), 1))

    def outranks(self, other: "Trial", standard_errors: float) -> bool:
        """False unless the log has likes alone."""
        if self.ranking is None or other.ranking is None:
            return False
        return is_gain(self.ranking - other.ranking, standard_errors)

    def beats(self, other: "Trial", standard_errors: float) -> bool:
        """For likes alone the ranking decides, and log loss only where that shows no difference."""
        if self.outranks(other, max(standard_errors, 1.5)):
            return True
        return not other.outranks(self, 1) and is_gain(other.losses - self.losses, standard_errors)

    def report(self, profiles: bool = False) -> TrialReport:
        name, settings = self.engine.name, asdict(self.engine)
        ndcg = float(self.ranking.mean()) if self.ranking is not None and len(self.ranking) else None
        return TrialReport(engine=name, settings=settings, log_loss=self.loss, ndcg=ndcg, profiles=profiles)


def choose_weights(
    split: Split, weighting: Weighting, seed: int, note: Callable[[str], None], biases_alone: bool
) -> Weighting:
    """Raises the weight of a view, and then that of a superlike, for as long as one engine does better.

    Each is kept only on a gain of three standard errors, since it is the best of a few.
    """
    # A fit remembers its views, and has none of a held-out pair. So in every trial they are left unranked.
    known = replace(weighting, view=1).training(split)
    engine: Engine = Implicit(32) if split.likes_only else Logistic(_FIRST_FACTORS)
    if biases_alone or is_large(known):
        engine = Biases() if biases_alone else Logistic(2)

    def trial(option: Weighting) -> Trial:
        fit = engine.fit(TrainingSet(option.training(split), seed))
        found = Trial.calibrated(engine, fit, split, known)
        note(f"view weight {option.view:g}, superlike weight {option.superlike:g}: {found.report()}")
        return found

    def climbed(start: Weighting, before: Trial, options: list[Weighting]) -> tuple[Weighting, Trial]:
        best = start, before
        for option in options:
            if not (found := trial(option)).beats(best[1], 0):
                break
            best = option, found
        return best if best[1].beats(before, 3) else (start, before)

    options = [replace(weighting, view=one) for one in _VIEW_WEIGHTS if weighting.has_views]
    viewed, so_far = climbed(weighting, trial(weighting), options)
    options = [replace(viewed, superlike=one) for one in _SUPERLIKE_WEIGHTS if weighting.has_superlikes]
    return climbed(viewed, so_far, options)[0]


class Tuner:
    """Hill climbing on the grid of hyperparameters, from a first guess for each engine.

    Making a tuner tries the `baseline`.
    """

    def __init__(
        self,
        split: Split,
        seed: int,
        budget: Budget,
        note: Callable[[str], None],
        features: Features | None = None,
        warm: WarmStart | None = None,
        weighting: Weighting | None = None,
    ) -> None:
        self.split, self.weighting, self._budget, self._features = split, weighting, budget, features
        self._note = (lambda line: note(f"with profiles: {line}")) if features else note
        training = weighting.training(split) if weighting else split.training
        self.data, self._is_large = TrainingSet(training, seed, features, warm), is_large(training)
        self._fits: dict[Engine, Fit] = {}
        self._leaders: list[Trial] = []
        self._passed: set[Engine] = set()
        self.trials: dict[Engine, Trial] = {}
        self.cut_short = False
        """Whether the budget kept any trial from being made."""
        self.baseline = self.trial(Biases())

    def choose(self, factors: int | None, earlier: "Tuner | None" = None) -> Trial:
        """With `factors` given, only the engine is chosen.

        The search goes on from where an `earlier` one ended, which differs only in its profiles.
        """
        size = self._first_size() if factors is None else factors
        if not size:
            return self.baseline
        if factors is not None:
            leaders = list(map(self.trial, self._first_engines(size)))
        elif earlier and earlier._leaders:
            leaders = self._go_on_from(earlier, size)
        else:
            leaders = self._leaders = self._search(size)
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
            self.trials[engine] = Trial.calibrated(engine, self.fit(engine), self.split, self.data.examples)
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
        if work_of(Logistic(_FIRST_FACTORS), self.data.examples) <= _WORTH_AN_ESTIMATE:
            return _FIRST_FACTORS
        gain = estimate_factor_gain(self.data, self.split.validation)
        if gain.in_ratings + gain.in_profiles < _LEAST_GAIN:
            self._note("a probe finds next to no taste, so no factors are fitted")
            return 0
        is_rich = gain.in_ratings > _RICH_GAIN or gain.rank_in_profiles > _FEW_FACTORS
        return _FIRST_FACTORS if is_rich or not self._is_large else _FEW_FACTORS

    def _first_engines(self, size: int) -> list[Implicit | Logistic]:
        work = work_of(Logistic(size), self.data.examples)
        if np.isinf(work) or (self._is_large and self.split.likes_only):
            return [Implicit(size)]
        if size > _FIRST_FACTORS and work > max(self._budget.total, DEFAULT_WORK):
            self.cut_short = True
            return [Implicit(size)]
        return [Logistic(size)] if self._is_large else [Implicit(size), Logistic(size)]

    def _search(self, size: int) -> list[Trial]:
        """Each engine's best. For `implicit` the number of factors matters most, so it is settled first."""
        leaders = list(map(self.trial, self._first_engines(size)))
        # On likes alone, a poor start at few factors says little of what many would do.
        has_likes_alone = any(pairs.likes_only for pairs in self.split.training)
        if has_likes_alone or not _is_hopeless(leaders[0], leaders):
            leaders[0] = self._grow(leaders[0])
        return [trial if _is_hopeless(trial, leaders) else self._climb(trial, {}) for trial in leaders]

    def _go_on_from(self, earlier: "Tuner", size: int) -> list[Trial]:
        """Each engine's best. `implicit` takes no prior, so profiles do not change its best settings."""
        leaders = []
        for leader in earlier._leaders:
            if isinstance(engine := leader.engine, Logistic):
                # Profiles can support factors that the ratings alone cannot.
                leaders.append(self.trial(replace(engine, factors=max(engine.factors, size))))
            elif not _is_hopeless(leader, earlier._leaders):
                leaders.append(self.trial(engine))
        if isinstance(leaders[-1].engine, Logistic) and not _is_hopeless(leaders[-1], leaders):
            leaders[-1] = self._climb(leaders[-1], earlier.trials)
        return leaders

    def _grow(self, best: Trial) -> Trial:
        """Doubles `implicit`'s factors for as long as that clearly pays."""
        if not isinstance(best.engine, Implicit):
            return best
        larger = replace(best.engine, factors=2 * best.engine.factors)
        if larger.factors not in self._sizes or not (trial := self._affordable_trial(larger)):
            return best
        pays = trial.outranks(best, 1.5) if self.split.likes_only else trial.beats(best, 2)
        return self._grow(trial) if pays else best

    def _climb(self, best: Trial, earlier: Mapping[Engine, Trial]) -> Trial:
        """Takes the first step that wins, until none does. It skips those that clearly lost `earlier`."""
        assert not isinstance(best.engine, Biases)
        is_heavy = self._is_large and self._features and isinstance(best.engine, Logistic)
        if is_heavy and self._budget.total <= DEFAULT_WORK:  # Each such fit stays in memory, as a warm start.
            self.cut_short = True
            return best
        self._passed.add(best.engine)  # Ranking and log loss can disagree, and so lead in a circle.
        for engine in best.engine.neighbours(self._sizes):
            if engine in self._passed:
                continue
            if {engine, best.engine} <= earlier.keys() and earlier[best.engine].beats(earlier[engine], 3):
                continue
            # With profiles, twice the factors slow every later fit too.
            is_dear = self._features is not None and engine.factors > best.engine.factors
            if (trial := self._affordable_trial(engine)) and trial.beats(best, 2 if is_dear else 1):
                return self._climb(trial, earlier)
        return best

    def _affordable_trial(self, engine: Implicit | Logistic) -> Trial | None:
        work = work_of(engine, self.data.examples, self._features)
        if engine in self.trials or self._budget.spend(work):
            return self.trial(engine)
        self.cut_short |= bool(np.isfinite(work))
        return None

    @property
    def _sizes(self) -> tuple[int, ...]:
        return _WIDE_SIZES if self.split.likes_only else _SIZES


def _is_hopeless(trial: Trial, leaders: list[Trial]) -> bool:
    return any(other.beats(trial, 3) for other in leaders)
