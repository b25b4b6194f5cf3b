"""What a build has read, as its report will tell it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from requited.data.experiments import Experiment
from requited.model.report import ExaminationReport, FitReport, RulesReport, TuningReport
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.inputs import Embeddings, Log, PreferenceTables
from requited_offline.reading import describe
from requited_offline.settings import BuildSettings
from requited_offline.stages import reuse
from requited_offline.stages.arms import splitting_the_market
from requited_offline.stages.hints import examination_hints, profile_hints
from requited_offline.stages.impressions import measure_examination
from requited_offline.stages.rules import describe_rules


@dataclass
class Origin:
    """Its fields are the report's, but that `experiment` is more than a name."""

    source: Literal["log", "embeddings", "preferences"]
    counts: dict[str, int]
    warnings: Sequence[str]
    rules: RulesReport | None
    experiment: Experiment | None
    hints: Sequence[str] = ()
    fit: FitReport | None = None
    tuning: TuningReport | None = None
    input_digest: str | None = None
    measured_examination: ExaminationReport | None = None

    @classmethod
    def of(
        cls,
        log: Log,
        given: Embeddings | PreferenceTables | None,
        settings: BuildSettings,
        store: Store | None,
        previous: Snapshot | None,
    ) -> "Origin":
        rules = describe_rules(log, settings.rule, previous.model if previous else None)
        origin = cls("log", log.counts, log.warnings, rules, splitting_the_market(store))
        if given:
            origin.source = "embeddings" if isinstance(given, Embeddings) else "preferences"
        else:
            origin.warnings, origin.hints = (
                [*log.warnings, *describe(log).warnings],
                profile_hints(log, settings),
            )
            origin.tuning = reuse.tuning_of(log, settings, None if settings.afresh else previous)
        if store and (measured := measure_examination(log, store, settings.examination)):
            origin.measured_examination = measured
            origin.hints = [*origin.hints, *examination_hints(measured, settings.examination)]
        if reuse.is_worth_reusing(log):
            origin.input_digest = reuse.input_digest([given or log, origin.experiment], settings)
        return origin

    def is_that_of(self, snapshot: Snapshot) -> bool:
        return bool(
            self.input_digest and snapshot.report and self.input_digest == snapshot.report.input_digest
        )
