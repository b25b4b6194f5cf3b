"""Experiments in the store. At most one runs at a time."""

import time
from typing import Any

import sqlalchemy as sa

from requited.data.experiments import Arm, Experiment, Moment
from requited.errors import ConflictError, UnknownExperimentError, quoted
from requited.store.schema import experiments, head
from requited.store.store import Store

_ALL = sa.select(*(column for column in experiments.c if column is not experiments.c.report))
_RUNNING = _ALL.where(experiments.c.stopped.is_(None))


def start(store: Store, wanted: Experiment) -> Experiment:
    """Asking again for one that runs changes nothing."""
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
        _tell_the_workers(connection, revision)
        return _named(connection, wanted.name)


def stop(store: Store, name: str) -> Experiment:
    with store.writing() as (connection, revision):
        running = experiments.update().where(experiments.c.name == name, experiments.c.stopped.is_(None))
        connection.execute(running.values(stopped=time.time(), last_revision=revision))
        _tell_the_workers(connection, revision)
        return _named(connection, name)


def named(store: Store, name: str) -> Experiment:
    with store.transaction() as connection:
        return _named(connection, name)


def newest_first(store: Store, most: int | None = None) -> list[Experiment]:
    """One that runs is the newest."""
    with store.transaction() as connection:
        query = _ALL.order_by(experiments.c.first_revision.desc()).limit(most)
        return list(map(_experiment, connection.execute(query)))


def running(store: Store) -> Experiment | None:
    with store.transaction() as connection:
        row = connection.execute(_RUNNING).first()
    return _experiment(row) if row else None


def final_report(store: Store, name: str) -> str | None:
    with store.transaction() as connection:
        query = sa.select(experiments.c.report).where(experiments.c.name == name)
        report: str | None = connection.execute(query).scalar()
    return report


def keep_final_report(store: Store, name: str, report: str) -> None:
    """The first to be made stands."""
    with store.writing() as (connection, _):
        unreported = experiments.update().where(experiments.c.name == name, experiments.c.report.is_(None))
        connection.execute(unreported.values(report=report))


def _tell_the_workers(connection: sa.Connection, revision: int) -> None:
    """Every request reads this, so the next one anywhere follows the change."""
    connection.execute(head.update().values(users_revision=revision))


def _named(connection: sa.Connection, name: str) -> Experiment:
    if row := connection.execute(_ALL.where(experiments.c.name == name)).first():
        return _experiment(row)
    raise UnknownExperimentError(f"there is no experiment {quoted(name)}")


def _experiment(row: Any) -> Experiment:
    stopped = None if row.stopped is None else Moment(row.stopped, row.last_revision)
    arms = tuple(Arm(*arm) for arm in row.arms)
    return Experiment(row.name, arms, row.split, row.groups, Moment(row.started, row.first_revision), stopped)
