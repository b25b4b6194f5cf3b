"""Hold out, tune, calibrate, and fit again on everything."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from requited_offline.fitting.direction import Fit
from requited_offline.fitting.examples import examples_of, is_likes_only, split_by_pair
from requited_offline.fitting.logistic import fit_biases
from requited_offline.fitting.quality import quality_of
from requited_offline.fitting.tuning import Trial, Tuner, calibrated
from requited_offline.inputs import Log
from requited_offline.report import DirectionReport, FitReport, TrialReport
from requited_offline.settings import BuildSettings


def learn(log: Log, settings: BuildSettings, note: Callable[[str], None]) -> tuple[Fit, FitReport]:
    rng = np.random.default_rng(settings.seed)
    examples = examples_of(log, settings.half_life, rng)
    split = split_by_pair(examples, rng)
    tuner = Tuner(split, settings.seed, settings.tune_seconds, lambda trial: note(str(_described(trial))))
    chosen = tuner.choose(None if settings.factors == "auto" else settings.factors)
    report = FitReport(
        ratings=sum(map(len, log.ratings)),
        chosen=_described(chosen),
        trials=[_described(trial) for trial in tuner.trials.values()],
        half_life=settings.half_life,
        directions=[
            DirectionReport(
                side=log.sides[side].name,
                ratings=len(ratings),
                likes_only=is_likes_only(ratings.liked),
                held_out=len(split.test[side]),
                model=quality_of(chosen.test_odds[side], split.test[side]),
                biases_only=quality_of(tuner.baseline.test_odds[side], split.test[side]),
            )
            for side, ratings in enumerate(log.ratings)
        ],
    )
    del split, tuner
    fit = chosen.candidate.fit(examples, fit_biases(examples), settings.seed)
    return calibrated(fit, chosen.calibrations), report


def _described(trial: Trial) -> TrialReport:
    return TrialReport(engine=trial.candidate.engine, settings=asdict(trial.candidate), log_loss=trial.loss)
