"""The nightly job: read, fit, choose β, solve, find shortlists, price, assess and publish."""

import time
from contextlib import nullcontext, suppress
from dataclasses import replace

from requited.data.locations import Location
from requited.data.names import Examination
from requited.errors import InputError
from requited.model import Model
from requited.model.report import BuildReport, FitReport, RegressionReport
from requited.model.rulebook import market_mask
from requited.numerics.arrays import Ints
from requited.numerics.cores import using_threads
from requited.numerics.workers import Workers, one_blas_thread
from requited.policies import all_policies
from requited.snapshot import Snapshot, SnapshotError, open_current, publish
from requited.snapshot.catalogue import storage_at
from requited.store import Store, existing_store
from requited_offline.cluster import workers_at
from requited_offline.fitting.learn import learn
from requited_offline.inputs import Embeddings, Log, PreferenceTables
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions, read_embeddings, read_log, read_preferences
from requited_offline.reading.timeline import Past
from requited_offline.second_stage.learn import with_second_stage
from requited_offline.settings import BuildSettings
from requited_offline.stages import guard, hiding, unsolved
from requited_offline.stages.ages import with_ages
from requited_offline.stages.arms import arms_of, with_arm_mask
from requited_offline.stages.assess import collapse_warnings, describe_lists, describe_live, simulate_policies
from requited_offline.stages.beta import choose_beta, keep_beta
from requited_offline.stages.impressions import with_shown_pairs
from requited_offline.stages.input_summary import Given, InputSummary, summarise
from requited_offline.stages.order import in_order_of_place
from requited_offline.stages.prices import with_prices
from requited_offline.stages.reuse import with_earlier_lists
from requited_offline.stages.shortlists import shortlists_of
from requited_offline.stages.solve import solve
from requited_offline.stages.visibility import with_visibility

_HIDING_FIELDS = ("deactivated", "closed", "unlisted", "successes")
"""Those of a `Side` that decide who is active."""


def build(
    models: Location, settings: BuildSettings, reading: ReadOptions, progress: Progress
) -> tuple[str, BuildReport]:
    """Publish a snapshot in `models`. Gives its name and its report."""
    storage_at(models).local.mkdir(parents=True, exist_ok=True)
    with existing_store(models, settings.database) or nullcontext() as store:
        model, report = build_model(settings, reading, progress, store, _current_snapshot(models))
    with progress.stage("publish", "writing the snapshot"):
        return publish(models, model, report), report


def build_model(
    settings: BuildSettings,
    reading: ReadOptions,
    progress: Progress,
    store: Store | None,
    previous: Snapshot | None,
    past: Past | None = None,
) -> tuple[Model, BuildReport]:
    """All of a build but publishing. `previous` is its warm start, and the baseline of the `guard` checks.

    A backtest gives a `past`, which takes the place of the inputs and of the clock.
    """
    current, start = None if settings.force else previous, None if settings.afresh else previous
    # Taken before the read, so that the service replays whatever arrives during it.
    checkpoint = store.checkpoint() if store else None
    now = past.cut if past else time.time()
    with using_threads(settings.threads), one_blas_thread(), workers_at(settings.cluster) as workers:
        with progress.stage("read", "reading the input"):
            log, given = _read(settings, reading, store, previous, past, now)
            summary = summarise(log, given, settings, store, previous, now)
            if current and current.report:
                guard.check_rules(summary.rules, current.report.rules)
            if current and given is None:
                guard.check_log(log, current, {user.id for user in store.departed_users()} if store else ())
        digest = summary.input_digest
        if digest and start and start.report and start.report.input_digest == digest:
            progress.note("the input is that of the current model, which stays as it is")
            solver = start.report.solver.model_copy(update={"iterations": 0, "previous_snapshot": start.name})
            changes = {"stages": progress.stages[:], "store_checkpoint": checkpoint, "solver": solver}
            return with_visibility(start.model, store), start.report.model_copy(update=changes, deep=True)
        tuned = start if summary.tuning and summary.tuning.kept else None
        model, fit, regressions = _unsolved_model(log, given, settings, progress, tuned)
        del log, given
        model = hiding.with_pass_days(model, settings.pass_days, hiding.pass_cutoff(settings, now))
        follows_clock = any(rule.follows_clock for rule in settings.rule)
        model = replace(model, now=now if follows_clock else 0, age_from=settings.age_from)
        if fit and current and current.report:
            guard.check_fit(fit, current.report)
        model, report = _solved_model(model, summary, settings, progress, workers, start, tuned)
    report = report.model_copy(
        update={"fit": fit, "second_stage": regressions, "store_checkpoint": checkpoint}
    )
    if current and current.report:
        guard.check_matches(report, current.report)
    return with_visibility(model, store), report


def _unsolved_model(
    log: Log, given: Given, settings: BuildSettings, progress: Progress, tuned: Snapshot | None
) -> tuple[Model, FitReport | None, list[RegressionReport]]:
    """`tuned` is the snapshot whose hyperparameters are kept."""
    if isinstance(given, Embeddings):
        return unsolved.from_embeddings(given, settings.seed), None, []
    if isinstance(given, PreferenceTables):
        return unsolved.from_tables(given, settings.seed), None, []
    with progress.stage("fit", "going on from the current model" if tuned else "learning who likes whom"):
        learnt = learn(log, settings, progress.note, tuned)
        model = unsolved.from_fit(log, learnt.fit, learnt.profiles, settings.seed)
    with progress.stage("second stage", "learning from the log as it stood each day"):
        in_rules = (name for rule in settings.rule for name in rule.attributes)
        attributes = sorted({*in_rules, *settings.attributes_to_learn(log.attribute_names)})
        model, regressions = with_second_stage(model, learnt, attributes, tuned)
    return model, learnt.report, regressions


def _solved_model(
    model: Model,
    summary: InputSummary,
    settings: BuildSettings,
    progress: Progress,
    workers: Workers,
    start: Snapshot | None,
    tuned: Snapshot | None,
) -> tuple[Model, BuildReport]:
    """The stages after the fit. `start` may warm-start the solver, and `tuned` also fixes β."""
    examination, sides = settings.examination, range(len(model.own_sides))
    experiment = summary.experiment.name if summary.experiment else None
    # Its potentials, lists and prices carry over only if the market is split in the same way.
    earlier = tuned.model if tuned and tuned.report and tuned.report.experiment == experiment else None
    with progress.stage("beta", "choosing the equilibrium's settings"):
        model = in_order_of_place(replace(model, rules=settings.rule))
        hidden = {name: [getattr(side, name) for side in model.own_sides] for name in _HIDING_FIELDS}
        idle = [f"side {side.name!r} has no active user" for side in model.own_sides if not side.active.any()]
        model = _with_someone_active(model)
        mask, arms = market_mask(model), arms_of(model, summary.experiment) if summary.experiment else None
        mask = with_arm_mask(mask, arms) if arms else mask
        if tuned and tuned.report:
            model, spread = keep_beta(model, tuned.report.solver)
        else:
            model, spread = choose_beta(model, settings.fixed_beta, examination, mask)
    with progress.stage("solve", f"solving the equilibrium at β = {model.scoring.beta:g}"):
        model, solver = solve(model, spread, settings.solver, start, workers, mask, earlier is not None)
    with progress.stage("shortlists", "finding everyone's best candidates"):
        # The clock, an experiment's arms or a new type can forbid a pair whose attributes are unchanged.
        is_same = earlier and not (model.now or arms) and earlier.attribute_types == model.attribute_types
        found = [
            shortlists_of(model, side, settings.solver, workers, mask, earlier if is_same else None)
            for side in sides
        ]
        model = model.with_sides(shortlists=[one.lists for one in found])
    model = with_earlier_lists(model, earlier) if earlier else model
    model = _with_policy_lists(model, examination, progress)
    with progress.stage("prices", "pricing everyone's attention"):
        model = with_prices(model, mask, earlier, arms)
    with progress.stage("assess", "simulating each policy"):
        lists = [describe_lists(model, side, found[side], examination) for side in sides]
        simulations = [simulate_policies(model, side, examination, mask) for side in sides]
        over_days = describe_live(model, examination, mask)
    model = model.with_sides(**hidden)
    warnings = [*summary.warnings, *idle, *collapse_warnings(model, lists)]
    report = BuildReport(
        **vars(summary) | {"warnings": warnings, "experiment": experiment},
        fit=None,  # `build_model` adds it.
        users={side.name: len(side) for side in model.sides},
        seed=settings.seed,
        examination=examination,
        solver=solver,
        lists=lists,
        simulations=simulations,
        stages=progress.stages,
        live=over_days,
    )
    return model, report


def _current_snapshot(models: Location) -> Snapshot | None:
    """None if it is missing or damaged, which must not stop its successor."""
    with suppress(SnapshotError):
        return open_current(models)
    return None


def _with_someone_active(model: Model) -> Model:
    """A side whose users are all hidden is solved as if none were, for the day they come back."""
    return model.with_sides(
        deactivated=[side.deactivated & side.active.any() for side in model.sides],
        closed=[side.closed & side.active.any() for side in model.sides],
        unlisted=[side.unlisted if side.active.any() else None for side in model.sides],
        successes=[side.successes if side.active.any() else None for side in model.sides],
    )


def _with_policy_lists(model: Model, examination: Examination, progress: Progress) -> Model:
    stored: list[dict[str, Ints]] = [{} for _ in model.own_sides]
    for policy in all_policies():
        if policy.stores_lists:
            with progress.stage(policy.name, f"choosing the {policy.name} lists"):
                for side, lists in enumerate(stored):
                    lists[policy.name] = policy.nightly_lists(model, side, examination)
    return model.with_sides(policy_lists=stored)


def _read(
    settings: BuildSettings,
    reading: ReadOptions,
    store: Store | None,
    previous: Snapshot | None,
    past: Past | None,
    now: float,
) -> tuple[Log, Given]:
    def with_flags(log: Log) -> Log:
        return hiding.with_hidden_users(with_ages(log, settings.age_from, now), settings)

    if past:
        return with_flags(past.log), None
    if settings.only_listed and settings.users is None and store is None:
        raise InputError("--only-listed needs a users table or the event store: give --users or --database")
    reading = reading.for_build(settings.rule, settings.age_from)
    given: Embeddings | PreferenceTables
    if settings.embeddings:
        given = read_embeddings(settings.embeddings, settings.users, reading, store, previous)
    elif settings.preferences:
        given = read_preferences(*settings.preferences, settings.users, reading, store, previous)
    else:
        log = with_flags(read_log(settings.events, settings.users, reading, store, previous))
        return with_shown_pairs(log, store) if store else log, None
    log = with_flags(given.log)
    return log, replace(given, log=log)
