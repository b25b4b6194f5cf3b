"""The whole fit: split the ratings, select a model on the held-out ones, and fit it again on all.

The search first runs without profiles, so that they take nothing from its work. Each engine's best is then
fitted with a prior for each user. Logistic ALS climbs on from there with at least 8 factors, and skips the
steps that clearly lost without profiles. Content similarity is added to the winner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from requited.model import Model
from requited.model.features import EmbeddingCoder
from requited.model.profiles import Profiles
from requited.model.report import AttributeReport, DirectionReport, FitReport, NewcomerReport, ProfilesReport
from requited.numerics.arrays import NOBODY, Bools, Floats
from requited.snapshot import Snapshot
from requited_offline.fitting.budget import WORK_PER_SECOND, Budget, work_of
from requited_offline.fitting.cold_start import ColdStartHoldout, cold_start_holdout
from requited_offline.fitting.engines import Biases, Logistic, engine_of
from requited_offline.fitting.examples import (
    Directions,
    Split,
    examples_of,
    lacks_passes,
    shown_unrated,
    split_by_pair,
)
from requited_offline.fitting.factor_model import Fit
from requited_offline.fitting.features import Features, features_of
from requited_offline.fitting.logistic import WarmStart
from requited_offline.fitting.metrics import quality_of
from requited_offline.fitting.refit import refit
from requited_offline.fitting.search import SearchResult, complete_search
from requited_offline.fitting.spec import ModelSpec
from requited_offline.fitting.tuning import Trial, Tuner, choose_weights, is_large
from requited_offline.fitting.weighting import Weighting, weighting_of
from requited_offline.inputs import Log
from requited_offline.settings import BuildSettings

Note = Callable[[str], None]

_SHARE_TO_GO_ON = 0.4
"""The work allowed for going on with profiles, beside all of it for the search without them."""


class FitResult(NamedTuple):
    fit: Fit
    profiles: Profiles | None
    report: FitReport
    refit: Callable[[float], Fit]
    """The same choices, fitted from a cold start on the log as it stood before an epoch second."""
    refit_seconds: float
    """The cost of one `refit` on the whole log, estimated from its size."""


def learn(log: Log, settings: BuildSettings, note: Note, tuned: Snapshot | None = None) -> FitResult:
    """Both directions' models, the priors that profiles give, and the held-out quality.

    With a `tuned` snapshot there is no search: its choices are kept, and its factors are the start.
    """
    rng = np.random.default_rng(settings.seed)
    examples = examples_of(log, settings.half_life, rng)
    split, earlier = split_by_pair(examples, rng), tuned.report.fit if tuned and tuned.report else None
    weighting = _weighting(log, settings, note, split, earlier)
    selection = _Selection(log, settings, note, split, weighting)
    if tuned and earlier:
        spec, report = selection.reuse(tuned.model, earlier)
    else:
        spec, report = selection.search(examples, rng)
    del selection, split  # The split is a second copy of the examples.
    fit = spec.fit(examples)
    # Without its warm start, whose posteriors would stay in memory for as long as the result.
    at_time = partial(refit, replace(spec, warm=None), log, settings.half_life)
    weighted = weighting.apply(examples) if weighting else examples
    work = sum(work_of(engine, weighted, spec.features) for engine in {Biases(), spec.engine})
    return FitResult(fit, spec.profiles(fit), report, at_time, work / WORK_PER_SECOND)


def _weighting(
    log: Log, settings: BuildSettings, note: Note, split: Split, earlier: FitReport | None
) -> Weighting | None:
    """With the `earlier` report's weights, or else the best ones. None for a log with neither action."""
    found = weighting_of(log, settings.half_life, settings.seed)
    if not (found.has_views or found.has_superlikes):
        return None
    view, superlike = (earlier.view_weight, earlier.superlike_weight) if earlier else (None, None)
    if (found.has_views and view is None) or (found.has_superlikes and superlike is None):
        return choose_weights(split, found, settings.seed, note, biases_alone=settings.factors == 0)
    return replace(found, view=view or 0, superlike=superlike or 1)


@dataclass(frozen=True)
class _Selection:
    """The two ways to a `ModelSpec` and its report: a full search, or the previous build's choices."""

    log: Log
    settings: BuildSettings
    note: Note
    split: Split
    weighting: Weighting | None

    def search(self, examples: Directions, rng: np.random.Generator) -> tuple[ModelSpec, FitReport]:
        """Searches without profiles, so that they cannot narrow the search, and adds them if they help."""
        names = self.settings.attributes_to_learn(self.log.attribute_names)
        factors = None if self.settings.factors == "auto" else self.settings.factors
        features, holdout = features_of(self.log, names), None
        large = is_large(self.weighting.training(self.split) if self.weighting else self.split.training)
        warm = WarmStart() if large else None
        tuners = [plain := self._tuner(None, warm)]
        # On a large log a fit to compare with takes minutes, and so many ratings leave no weight on noise.
        result = None if large and features else complete_search(plain, plain.choose(factors))
        if features:
            tuners.append(tuner := self._tuner(features, warm, 1 if large else _SHARE_TO_GO_ON))
            profiled = complete_search(tuner, tuner.choose(factors, plain))
            holdout = cold_start_holdout(profiled.spec, examples, rng)
            if result is None:
                result = profiled if holdout.shows_gain(2) else None
            elif _profiles_help(profiled.final, result.final, holdout):
                useful = _useful_features(features, holdout.attribute_gains() > 0)
                result = replace(profiled, spec=replace(profiled.spec, features=useful))
            result = result or complete_search(plain, plain.choose(factors, tuner))
        assert result
        profiles = _profiles_report(names, features, result, holdout) if self.settings.learn_from else None
        cut_short = any(tuner.cut_short for tuner in tuners)
        return result.spec, self._report(result, tuners, plain.baseline, profiles, cut_short)

    def reuse(self, earlier: Model, report: FitReport) -> tuple[ModelSpec, FitReport]:
        """Tries only the engine and attributes of the earlier `report`, and calibrates them anew."""
        engine, features, warm = engine_of(report.chosen), None, WarmStart()
        # A direction that kept its biases alone has factors of 0, and would never leave them.
        if isinstance(engine, Logistic) and all(one.engine == Logistic.name for one in report.directions):
            warm.previous_means = [_earlier_means(self.log, earlier, side, engine.factors) for side in (0, 1)]
        if report.profiles and report.profiles.kept:
            features = features_of(self.log, self.settings.attributes_to_learn(self.log.attribute_names))
            useless = [attribute.name for attribute in report.profiles.attributes if attribute.gain <= 0]
            if features:
                features = _useful_features(features, ~np.isin(list(features.codebook.coders), useless))
        tuner = self._tuner(features, warm)
        kept = earlier.profiles
        if not (features and kept and [*features.codebook.coders] == [*kept.codebook.coders]):
            kept = None  # Its weights are for other attributes.
        result = complete_search(tuner, tuner.trial(engine), kept)
        biases = (self._tuner(None, warm) if features else tuner).baseline
        return result.spec, self._report(result, [tuner], biases, report.profiles, report.cut_short)

    def _tuner(self, features: Features | None, warm: WarmStart | None, share: float = 1) -> Tuner:
        budget = Budget(self.settings.tune_seconds, share)
        return Tuner(self.split, self.settings.seed, budget, self.note, features, warm, self.weighting)

    def _report(
        self,
        result: SearchResult,
        tuners: list[Tuner],
        biases: Trial,
        profiles: ProfilesReport | None,
        cut_short: bool,
    ) -> FitReport:
        """`biases` is the baseline without profiles."""
        directions, weighting = [], self.weighting
        for side, spec in enumerate(result.spec.directions):
            liked, ratings = self.split.test[side].liked, self.log.ratings[side]
            kept = biases if spec.biases_alone and not result.spec.features else result.final
            direction = DirectionReport(
                side=self.log.sides[side].name,
                engine=Biases.name if spec.biases_alone else result.spec.engine.name,
                ratings=len(ratings),
                dislikes=int((~ratings.liked).sum()),
                likes_only=lacks_passes(self.log, side),
                shown_passes=len(shown_unrated(ratings, self.log.shown[side]).viewer),
                held_out=len(liked),
                model=quality_of(kept.test_odds[side], liked),
                biases_only=quality_of(biases.test_odds[side], liked),
            )
            directions.append(direction)
        return FitReport(
            ratings=sum(direction.ratings for direction in directions),
            chosen=result.chosen.report(result.spec.features is not None),
            trials=[
                trial.report(tuner.data.features is not None)
                for tuner in tuners
                for trial in tuner.trials.values()
            ],
            half_life=self.settings.half_life,
            directions=directions,
            profiles=profiles,
            cut_short=cut_short,
            view_weight=weighting.view if weighting and weighting.has_views else None,
            superlike_weight=weighting.superlike if weighting and weighting.has_superlikes else None,
        )


def _earlier_means(log: Log, earlier: Model, side: int, factors: int) -> Floats:
    """(users, 2 directions, a bias and the factors), and NaN for those who are new."""
    indices = log.sides[side].coded_ids.positions_in(earlier.sides[side].ids)
    means = earlier.scoring.halves(earlier.sides[side].vectors)[..., : 2 + factors][indices]
    means[:, side, 1] = means[:, side, 0]  # An actor's bias stands before the 1, and a target's after it.
    means[indices == NOBODY] = np.nan
    return means[..., 1:]


def _profiles_help(profiled: Trial, without: Trial, holdout: ColdStartHoldout) -> bool:
    """They must help newcomers at no clear cost to everyone else, or clearly help everyone else."""
    # Three standard errors, since the search has chosen on these pairs and so flatters profiles.
    return profiled.beats(without, 3) or (holdout.shows_gain(2) and not without.beats(profiled, 3))


def _useful_features(features: Features, helps: Bools) -> Features:
    """Takes out of the prior each attribute that makes newcomers' odds worse. Its similarity stays."""
    common = features.common[helps[features.common_attributes]]
    return replace(features, common=common) if len(common) else features


def _profiles_report(
    names: list[str], features: Features | None, result: SearchResult, holdout: ColdStartHoldout | None
) -> ProfilesReport:
    if features is None or holdout is None:
        return ProfilesReport(kept=False, attributes=[], uninformative=names, newcomers=None)
    similarities = [spec.similarity for spec in result.spec.directions if spec.similarity]
    gains = holdout.attribute_gains().tolist()
    attributes = [
        AttributeReport(
            name=name,
            type="embedding" if isinstance(coder, EmbeddingCoder) else coder.kind,
            gain=gains[number],
            likeness=any(one.as_target[number] for one in similarities),
        )
        for number, (name, coder) in enumerate(features.codebook.coders.items())
    ]
    return ProfilesReport(
        kept=result.spec.features is not None,
        attributes=sorted(attributes, key=lambda attribute: -attribute.gain),
        uninformative=[name for name in names if name not in features.codebook.coders],
        newcomers=NewcomerReport(
            users=len(np.unique(holdout.user)),
            pairs=len(np.unique(holdout.rating[holdout.rating >= 0])),
            with_profile=quality_of(holdout.log_odds, holdout.liked),
            without_profile=quality_of(holdout.as_average, holdout.liked),
        ),
    )
