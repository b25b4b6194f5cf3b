"""From the factor model and the log's times to a model with its second stage.

The log is cut at the start of each of its last periods. At each cut every user is described by what was known
then, and the factor model is fitted again. Regressions on what happened in that period give the weights,
which are then applied to what is known now.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from requited.model import Model
from requited.model.relations import SUCCEEDED
from requited.model.report import Outcome, RegressionReport
from requited.model.second_stage import PairMeasures, SecondStage
from requited.numerics.arrays import Floats
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL
from requited.policies.live.activity import HORIZON
from requited.policies.live.calendar import Calendar
from requited.snapshot import Snapshot
from requited_offline.fitting.learn import FitResult
from requited_offline.second_stage.direction import Direction
from requited_offline.second_stage.examples import Examples, Period
from requited_offline.second_stage.measures import measures_of, with_measures
from requited_offline.second_stage.regression import Regression
from requited_offline.second_stage.successes import learn_successes, plain_success_rate, success_features
from requited_offline.second_stage.user_features import UserFeatures, user_features
from requited_offline.stages.timeline import PairTimeline, calendar_of

_FIRST_CUT, _MOST_CUTS = 2, 40
"""Earlier than the first, there is too little to describe anyone by."""
_PAIRS_IN_ALL_CUTS, _SECONDS_FOR_REFITS = 2e7, 20
"""They bound the work, but for one cut with its refit. The seconds are estimated from the log's size."""
_ENOUGH_RATINGS = 60_000
"""Refits go no further back than it takes to find so many."""
_CUTS_FOR_LIKES = 14
"""Who is in demand is learnt from the last periods alone. Replies are scarcer, and use all."""
_MOST_EXAMPLES = 100_000


def with_second_stage(
    model: Model, fitted: FitResult, attributes: Sequence[str], tuned: Snapshot | None = None
) -> tuple[Model, list[RegressionReport]]:
    """`model` is the unsolved one of that fit. `attributes` are those that pair terms may use.

    Where a refit is dear, the regressions of the `tuned` snapshot are applied again.
    """
    calendar, sides = calendar_of(model), range(len(model.own_sides))
    features: list[dict[str, Floats]] = [plain_success_rate(side) for side in model.own_sides]
    if calendar is None or len(calendar.starts) <= _FIRST_CUT:
        return model.with_sides(features=features), []
    timelines = list(LOCAL.map(PairTimeline, [(model, side, calendar) for side in sides]))
    now = list(LOCAL.map(user_features, [(pairs, pairs.end, calendar.now) for pairs in timelines]))
    measures, coordinates = measures_of(model, attributes)

    # These lists have one entry in one pool, so the other side's is at `side - 1`.
    directions = [
        Direction(measures, (coordinates[side], coordinates[side - 1]), calendar.days) for side in sides
    ]
    has_successes = any(pairs.has(SUCCEEDED).any() for pairs in timelines)
    is_dear = fitted.refit_seconds > _SECONDS_FOR_REFITS
    if tuned and is_dear and (kept := _kept_regressions(tuned, calendar, measures, has_successes)):
        for direction, own in zip(directions, kept, strict=True):
            direction.restore(own)
        successes = [own["success"] for own in kept if has_successes]
    else:
        examples, liked_shares = _examples(timelines, calendar, fitted, model.seed)
        for side, (direction, report) in enumerate(zip(directions, fitted.report.directions, strict=True)):
            # Impressions are better negatives than random people, but a `Log` does not say when they were.
            if report.shown_passes <= report.ratings:
                share_liked = liked_shares[side] if timelines[side].likes_only else None
                direction.learn_likes(examples["like", side], share_liked)
            direction.learn_replies(examples["reply", side], examples["answer", side])
            direction.learn_attention(examples["visit", side], examples["judgement", side])
        successes = learn_successes([examples["success", side] for side in sides]) if has_successes else []
    for side, direction in enumerate(directions):
        of_actors, of_targets = direction.batch_features(now[side], now[side - 1])
        features[side] |= of_actors
        features[side - 1] |= of_targets
    regressions = [direction.regressions for direction in directions]
    for side, regression in enumerate(successes):
        regressions[side]["success"] = regression
        features[side] |= success_features(regression, now[side])

    stage = SecondStage((directions[0].terms(), directions[-1].terms()), measures, calendar.end)
    model = _with_likes_folded_in(model, directions, now)
    reports = [
        regression.report(side.name, outcome)
        for side, of_side in zip(model.own_sides, regressions, strict=True)
        for outcome, regression in of_side.items()
        if regression.examples
    ]
    return with_measures(model.with_sides(features=features), stage, coordinates), reports


def _kept_regressions(
    tuned: Snapshot, calendar: Calendar, measures: PairMeasures, has_successes: bool
) -> list[dict[Outcome, Regression]] | None:
    """For each side. None unless they are for periods of that length, and for all that the log has now."""
    reports, earlier = tuned.report.second_stage if tuned.report else [], tuned.model
    if not (reports and earlier.clock and earlier.clock.days == calendar.days):
        return None
    kept = [
        {one.outcome: Regression.of(one) for one in reports if one.side == side.name}
        for side in earlier.own_sides
    ]
    lacks_successes = has_successes and not all("success" in own for own in kept)
    return None if lacks_successes or {*earlier.second_stage.measures.names} - {*measures.names} else kept


def _examples(
    timelines: list[PairTimeline], calendar: Calendar, fitted: FitResult, seed: int
) -> tuple[dict[tuple[Outcome, int], Examples], list[float]]:
    """By outcome and side. Also, for each side, the share of the possible first likes that a period sees."""
    end, rng = timelines[0].end, np.random.default_rng([seed, 2])
    ratings = np.sum([np.histogram(pairs.given, end, (0, end))[0] for pairs in timelines], axis=0)
    needed = max(int(np.cumsum(ratings[::-1]).searchsorted(_ENOUGH_RATINGS)) + 1, HORIZON)
    with_refit = _cuts(end, min(_SECONDS_FOR_REFITS / fitted.refit_seconds, needed))
    with_likes = sorted(with_refit)[-_CUTS_FOR_LIKES:]
    cuts = with_refit | _cuts(end, _PAIRS_IN_ALL_CUTS / sum(len(pairs.user) for pairs in timelines))
    found: dict[tuple[Outcome, int], list[Examples]] = defaultdict(list)
    liked = np.ones((len(timelines), 2))
    for cut in tracked(sorted(cuts), len(cuts), "earlier days"):
        known = [user_features(pairs, cut, cut) for pairs in timelines]
        fit = fitted.refit(calendar.starts.item(cut)) if cut in with_refit else (None, None)
        for side, pairs in enumerate(timelines):
            period = Period(pairs, cut, calendar.now, known[side], known[side - 1], fit[side], rng)
            found["visit", side].append(period.visits(_MOST_EXAMPLES // len(cuts)))
            found["judgement", side].append(period.judgements(_MOST_EXAMPLES // len(cuts)))
            found["success", side].append(period.successes(_MOST_EXAMPLES // len(cuts)))
            if cut in with_refit:
                found["reply", side].append(period.replies(_MOST_EXAMPLES // len(with_refit)))
                found["answer", side].append(period.answers(_MOST_EXAMPLES // len(with_refit)))
            if cut in with_likes:
                found["like", side].append(period.likes(_MOST_EXAMPLES // len(with_likes)))
                liked[side] += period.share_liked()
    examples = {key: Examples.concatenate(parts) for key, parts in found.items()}
    return examples, (liked[:, 0] / liked[:, 1]).tolist()


def _cuts(end: int, most: float) -> set[int]:
    """The last periods. If they are few, they are spread over the horizon, so that replies have come in."""
    count = int(np.clip(most, 1, _MOST_CUTS))
    return {max(round(cut), _FIRST_CUT) for cut in np.linspace(end - max(count, HORIZON), end - 1, count)}


def _with_likes_folded_in(model: Model, directions: list[Direction], now: list[UserFeatures]) -> Model:
    """Each user's terms go in their biases, so that every policy has them and a score stays a dot product."""
    vectors = [side.vectors.copy() for side in model.own_sides]
    halves = [model.scoring.halves(own) for own in vectors]
    for side, direction in enumerate(directions):
        # In one pool, a person is a target in the second half of their own vector.
        actors, targets = halves[side][:, side], halves[side - 1][:, 1 if model.one_pool else side]
        direction.fold_into((actors, targets), now[side], now[side - 1])
    scales = directions[0].factor_scale, directions[-1].factor_scale
    profiles = model.profiles and model.profiles.with_factors_scaled(scales)
    return replace(model.with_sides(vectors=vectors), profiles=profiles)
