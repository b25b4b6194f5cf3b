"""Experiments in the store. At most one runs at a time."""

import time
from typing import Any

import sqlalchemy as sa

from requited.data.experiments import Arm, Experiment, Watermark
from requited.errors import ConflictError, UnknownExperimentError, quoted
from requited.store.schema import experiments
from requited.store.store import Store
from requited.store.writes import announce_user_change

_ALL = sa.select(*(column for column in experiments.c if column is not experiments.c.report))
_RUNNING = _ALL.where(experiments.c.stopped.is_(None))
_UNREPORTED = _ALL.where(experiments.c.report.is_(None))
REPORTED = sa.select(experiments.c.name).where(experiments.c.report.is_not(None))


def start(store: Store, wanted: Experiment) -> Experiment:
    """Start an experiment. Starting the running one again changes nothing, so a client may retry."""
    with store.writing() as (connection, revision):
        if row := connection.execute(_ALL.where(experiments.c.name == wanted.name)).first():
            known = _experiment(row)
            if known.stopped or (known.arms, known.split) != (wanted.arms, wanted.split):
                state = "has been stopped" if known.stopped else "is running with other arms or another split"
                raise ConflictError(f"experiment {quoted(wanted.name)} {state}: use a new name")
            return known
        if row := connection.execute(_RUNNING).first():
            raise ConflictError(f"experiment {quoted(row.name)} is running: stop it first")
        terms = {"name": wanted.name, "arms": wanted.arms, "split": wanted.split, "groups": wanted.groups}
        connection.execute(experiments.insert().values(**terms, started=time.time(), first_revision=revision))
        announce_user_change(connection, revision)
        return _named(connection, wanted.name)


def stop(store: Store, name: str) -> Experiment:
    with store.writing() as (connection, revision):
        running = experiments.update().where(experiments.c.name == name, experiments.c.stopped.is_(None))
        connection.execute(running.values(stopped=time.time(), last_revision=revision))
        announce_user_change(connection, revision)
        return _named(connection, name)


def named(store: Store, name: str) -> Experiment:
    with store.transaction() as connection:
        return _named(connection, name)


def newest_first(store: Store, most: int | None = None) -> list[Experiment]:
    with store.transaction() as connection:
        query = _ALL.order_by(experiments.c.first_revision.desc()).limit(most)
        return list(map(_experiment, connection.execute(query)))


def running(store: Store) -> Experiment | None:
    with store.transaction() as connection:
        row = connection.execute(_RUNNING).first()
    return _experiment(row) if row else None


def unreported(connection: sa.Connection) -> list[Experiment]:
    """Those that the totals follow: the running one, and any stopped one without its final report."""
    return list(map(_experiment, connection.execute(_UNREPORTED)))


def final_report(store: Store, name: str) -> str | None:
    with store.transaction() as connection:
        query = sa.select(experiments.c.report).where(experiments.c.name == name)
        report: str | None = connection.scalar(query)
    return report


def keep_final_report(store: Store, name: str, report: str) -> None:
    """Store a stopped experiment's report, unless another worker has stored one first."""
    with store.writing() as (connection, _):
        unreported = experiments.update().where(experiments.c.name == name, experiments.c.report.is_(None))
        connection.execute(unreported.values(report=report))


def _named(connection: sa.Connection, name: str) -> Experiment:
    if row := connection.execute(_ALL.where(experiments.c.name == name)).first():
        return _experiment(row)
    raise UnknownExperimentError(f"there is no experiment {quoted(name)}")


def _experiment(row: Any) -> Experiment:
    stopped = None if row.stopped is None else Watermark(row.stopped, row.last_revision)
    arms, started = tuple(Arm(*arm) for arm in row.arms), Watermark(row.started, row.first_revision)
    return Experiment(row.name, arms, row.split, row.groups, started, stopped)
