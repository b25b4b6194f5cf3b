"""Hold out, search, see whether profiles help, and fit again on everything."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from requited.model import Model
from requited.model.features import EmbeddingCoder
from requited.model.profiles import Profiles
from requited.model.report import (
    AttributeReport,
    DirectionReport,
    FitReport,
    NewcomerReport,
    ProfilesReport,
    TrialReport,
)
from requited.numerics.arrays import NOBODY, Bools, Floats
from requited.snapshot import Snapshot
from requited_offline.fitting.candidates import Biases, Logistic, candidate_of
from requited_offline.fitting.coding import Features, features_of
from requited_offline.fitting.direction import Fit
from requited_offline.fitting.examples import (
    Directions,
    Split,
    examples_of,
    is_likes_only,
    passed_over,
    split_by_pair,
)
from requited_offline.fitting.logistic import WarmStart
from requited_offline.fitting.quality import quality_of
from requited_offline.fitting.search import Finding, search
from requited_offline.fitting.strangers import StrangerTest, try_on_strangers
from requited_offline.fitting.tuning import Trial, Tuner, is_large
from requited_offline.inputs import Log
from requited_offline.settings import BuildSettings


@dataclass(frozen=True)
class Learnt:
    fit: Fit
    profiles: Profiles | None
    report: FitReport


class _Choice(NamedTuple):
    finding: Finding
    biases: Trial
    """Without profiles."""
    profiles: ProfilesReport | None


def learn(
    log: Log, settings: BuildSettings, note: Callable[[str], None], tuned: Snapshot | None = None
) -> Learnt:
    """With a `tuned` snapshot there is no search: its choices are kept, and its factors are the start."""
    rng = np.random.default_rng(settings.seed)
    examples = examples_of(log, settings.half_life, rng)
    split = split_by_pair(examples, rng)
    if tuned and tuned.report and tuned.report.fit:
        finding, biases, profiles = _kept(log, settings, note, split, tuned.model, tuned.report.fit)
    else:
        finding, biases, profiles = _searched(log, settings, note, split, examples, rng)
    directions = [_tested(log, side, finding, biases, split) for side in range(len(log.own_sides))]
    report = FitReport(
        ratings=sum(direction.ratings for direction in directions),
        chosen=_described(finding.chosen),
        trials=list(map(_described, finding.trials)),
        half_life=settings.half_life,
        directions=directions,
        profiles=profiles,
    )
    del split
    fit = finding.recipe.fit(examples)
    return Learnt(fit, finding.recipe.profiles(fit), report)


def _searched(
    log: Log,
    settings: BuildSettings,
    note: Callable[[str], None],
    split: Split,
    examples: Directions,
    rng: np.random.Generator,
) -> _Choice:
    names, large = settings.attributes_to_learn(log.attribute_names), is_large(split)
    features = features_of(log, names)
    finding, strangers, warm = None, None, WarmStart() if large else None
    if features:
        profiled = search(split, settings, partial(_note, note, "with profiles: "), features, warm)
        strangers = try_on_strangers(profiled.recipe, examples, rng)
        plain = Tuner(split, settings.seed, 0, partial(_note, note, ""))
        biases = plain.baseline
        if large:  # So many ratings leave no weight on noise, and a fit to compare with would take minutes.
            finding = profiled if strangers.shows_gain(2) else None
        elif _profiles_help(profiled, strangers, plain):
            useful = _useful_features(features, strangers.attribute_gains() > 0)
            finding = replace(profiled, recipe=replace(profiled.recipe, features=useful))
    if finding is None:
        finding = search(split, settings, partial(_note, note, ""), warm=warm)
        biases = finding.trials[0]
    report = _profiles_report(names, features, finding, strangers) if settings.learn_from else None
    return _Choice(finding, biases, report)


def _kept(
    log: Log,
    settings: BuildSettings,
    note: Callable[[str], None],
    split: Split,
    earlier: Model,
    report: FitReport,
) -> _Choice:
    candidate, features, warm = candidate_of(report.chosen), None, WarmStart()
    # A direction that kept its biases alone has factors of 0, and would never leave them.
    if isinstance(candidate, Logistic) and all(one.engine == Logistic.engine for one in report.directions):
        warm.last_night = [_last_means(log, earlier, side, candidate.factors) for side in (0, 1)]
    if report.profiles and report.profiles.kept:
        features = features_of(log, settings.attributes_to_learn(log.attribute_names))
        useless = {attribute.name for attribute in report.profiles.attributes if attribute.gain <= 0}
        if features:
            features = _useful_features(features, ~np.isin(list(features.codebook.coders), list(useless)))
    prefix = "with profiles: " if features else ""
    finding = search(split, settings, partial(_note, note, prefix), features, warm, candidate)
    plain = (
        Tuner(split, settings.seed, 0, partial(_note, note, ""), warm=warm).baseline
        if features
        else finding.trials[0]
    )
    return _Choice(finding, plain, report.profiles)


def _last_means(log: Log, earlier: Model, side: int, factors: int) -> Floats:
    """(users, 2 directions, a bias and the factors), and NaN for those who are new."""
    indices = log.sides[side].coded_ids.positions_in(earlier.sides[side].ids)
    means = earlier.scoring.halves(earlier.sides[side].vectors)[..., : 2 + factors][indices]
    means[:, side, 1] = means[:, side, 0]  # An actor's bias stands before the 1, and a target's after it.
    means[indices == NOBODY] = np.nan
    return means[..., 1:]


def _profiles_help(profiled: Finding, strangers: StrangerTest, plain: Tuner) -> bool:
    """They must help newcomers at no clear cost to everyone else, or clearly help everyone else."""
    without = plain.trial(profiled.chosen.candidate)
    if profiled.final.beats(without, 3):  # The search has chosen on these pairs, and flatters them.
        return True
    return strangers.shows_gain(2) and not without.beats(profiled.final, 3)


def _useful_features(features: Features, helps: Bools) -> Features:
    """An attribute that makes newcomers' odds worse loses its part in the prior. Its likeness stays."""
    common = features.common[helps[features.codebook.attribute_of(features.common)]]
    return replace(features, common=common) if len(common) else features


def _tested(log: Log, side: int, finding: Finding, biases: Trial, split: Split) -> DirectionReport:
    liked, ratings, recipe = split.test[side].liked, log.ratings[side], finding.recipe
    biases_alone = recipe.directions[side].biases_alone
    kept = biases if biases_alone and not recipe.features else finding.final
    return DirectionReport(
        side=log.sides[side].name,
        engine=Biases.engine if biases_alone else recipe.candidate.engine,
        ratings=len(ratings),
        dislikes=int((~ratings.liked).sum()),
        likes_only=is_likes_only(ratings.liked),
        shown_passes=len(passed_over(ratings, log.shown[side]).viewer),
        held_out=len(liked),
        model=quality_of(kept.test_odds[side], liked),
        biases_only=quality_of(biases.test_odds[side], liked),
    )


def _profiles_report(
    names: list[str], features: Features | None, finding: Finding, strangers: StrangerTest | None
) -> ProfilesReport:
    if features is None or strangers is None:
        return ProfilesReport(kept=False, attributes=[], uninformative=names, newcomers=None)
    likeness = [recipe.likeness for recipe in finding.recipe.directions if recipe.likeness]
    gains = strangers.attribute_gains().tolist()
    attributes = [
        AttributeReport(
            name=name,
            type="embedding" if isinstance(coder, EmbeddingCoder) else coder.kind,
            gain=gains[number],
            likeness=any(one.as_target[number] for one in likeness),
        )
        for number, (name, coder) in enumerate(features.codebook.coders.items())
    ]
    return ProfilesReport(
        kept=finding.recipe.features is not None,
        attributes=sorted(attributes, key=lambda attribute: -attribute.gain),
        uninformative=[name for name in names if name not in features.codebook.coders],
        newcomers=NewcomerReport(
            users=len(np.unique(strangers.stranger)),
            pairs=len(strangers.liked),
            with_profile=quality_of(strangers.log_odds, strangers.liked),
            without_profile=quality_of(strangers.as_average, strangers.liked),
        ),
    )


def _note(note: Callable[[str], None], prefix: str, news: Trial | str) -> None:
    note(f"{prefix}{news if isinstance(news, str) else _described(news)}")


def _described(trial: Trial) -> TrialReport:
    return TrialReport(
        engine=trial.candidate.engine,
        settings=asdict(trial.candidate),
        log_loss=trial.loss,
        ndcg=float(trial.ranking.mean()) if trial.ranking is not None and len(trial.ranking) else None,
    )
