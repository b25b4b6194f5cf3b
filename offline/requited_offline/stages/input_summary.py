"""What a build can tell from its input alone: warnings, hints, and whether earlier work still holds."""

from dataclasses import dataclass, field
from typing import Literal

from requited.data.experiments import Experiment
from requited.data.users import ATTRIBUTE_FIELD
from requited.errors import listed, quoted
from requited.model.report import ExaminationReport, RulesReport, TuningReport
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.inputs import Embeddings, Log, PreferenceTables
from requited_offline.reading import describe
from requited_offline.settings import BuildSettings
from requited_offline.stages import reuse
from requited_offline.stages.arms import market_experiment
from requited_offline.stages.hiding import count_passes, pass_cutoff
from requited_offline.stages.impressions import measure_examination
from requited_offline.stages.rules import describe_rules

Given = Embeddings | PreferenceTables | None
"""The caller's own preferences, or None where they are learnt from the log."""
_EXAMPLES = 5


@dataclass
class InputSummary:
    """The fields of `BuildReport` that outlive the log. The report keeps only the name of `experiment`."""

    source: Literal["log", "embeddings", "preferences"]
    counts: dict[str, int]
    warnings: list[str]
    rules: RulesReport | None
    experiment: Experiment | None
    hints: list[str] = field(default_factory=list)
    tuning: TuningReport | None = None
    input_digest: str | None = None
    measured_examination: ExaminationReport | None = None


def summarise(
    log: Log,
    given: Given,
    settings: BuildSettings,
    store: Store | None,
    previous: Snapshot | None,
    now: float,
) -> InputSummary:
    rules, rule_warnings = describe_rules(log, settings.rule, now, previous.model if previous else None)
    summary = InputSummary("log", log.counts, list(log.warnings), rules, market_experiment(store))
    if given:
        summary.source = "embeddings" if isinstance(given, Embeddings) else "preferences"
    else:
        summary.warnings += describe(log).warnings
        summary.hints += profile_hints(log, settings)
        summary.tuning = reuse.tuning_of(log, settings, None if settings.afresh else previous)
    summary.warnings += rule_warnings + _disagreement_warnings(log, settings)
    expired = 0
    if settings.pass_days is not None:
        expired, untimed = count_passes(log, pass_cutoff(settings, now))
        if untimed:
            summary.warnings.append(
                f"passes without a time, which never expire under --pass-days: {untimed:,}"
            )
    if store and (measured := measure_examination(log, store, settings.examination)):
        summary.measured_examination = measured
        if measured.closest != settings.examination:
            flag = f"`--examination {measured.closest}`"
            summary.hints.append(f"attention falls down the recorded lists more as {flag} assumes")
    if reuse.is_worth_reusing(log) and not any(rule.follows_clock for rule in settings.rule):
        # The same log makes another model once more of its passes have expired.
        read = [given or log, summary.experiment, settings.pass_days, expired]
        summary.input_digest = reuse.input_digest(read, settings)
    return summary


def _disagreement_warnings(log: Log, settings: BuildSettings) -> list[str]:
    found = [(user, name) for user, name in log.disagreements if name != "listed" or settings.only_listed]
    if not found:
        return []
    examples = [f"{name.removeprefix(ATTRIBUTE_FIELD)} of {quoted(user)}" for user, name in found[:_EXAMPLES]]
    return [
        f"the users table and a PUT disagree on {len(found):,} field{'s' * (len(found) > 1)} "
        f"({', '.join(examples + ['…'] * (len(found) > _EXAMPLES))}). Which is later cannot be told, so the "
        "PUT stands. To settle it, PUT the right value, or put it in the table"
    ]


def profile_hints(log: Log, settings: BuildSettings) -> list[str]:
    """Names the attributes that nothing uses, unless --learn-from is given. Raises if that is misspelt."""
    in_rules = {name for rule in settings.rule for name in rule.attributes}
    used = {*in_rules, settings.age_from, *(log.place_from or ())}
    unused = [name for name in log.attribute_names if name not in used]
    if settings.attributes_to_learn(log.attribute_names) or not unused:
        return []
    return [
        f"nothing is learnt from {listed(unused)}: naming attributes in --learn-from gives newcomers "
        "personal lists. Leave out any that you may not rank people by"
    ]
