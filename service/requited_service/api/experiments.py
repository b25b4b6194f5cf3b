"""The routes that start, stop and report on experiments."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, FastAPI, Path, Query

from requited.data.experiments import Arm, Experiment, group_name
from requited.errors import InputError, listed, quoted
from requited.evidence.experiments import info, report
from requited.state.assignment import arm_of
from requited.state.attributes import UNKNOWN
from requited.state.serving import ServingState
from requited.store import experiments
from requited_service import schemas
from requited_service.api.parameters import UserId
from requited_service.api.service import Service
from requited_service.schemas.evidence import ArmsQuery, ExperimentName
from requited_service.schemas.queries import AboutUser

_Name = Annotated[ExperimentName, Path(examples=["live-against-tu"])]


def add_routes(app: FastAPI, service: Service) -> None:
    reading: dict[str, Any] = {"dependencies": [Depends(service.may_read)], "tags": ["experiments"]}
    writing: dict[str, Any] = reading | {"dependencies": [Depends(service.may_write)]}
    store, state, read, write = (
        service.store,
        service.watcher.ready_state,
        service.readers.run,
        service.writers.run,
    )

    def arms(name: str, user_ids: Sequence[str], side: str | None) -> tuple[Experiment, list[Arm | None]]:
        now = state()
        now.follow_users()
        running = now.assignment.experiment if now.assignment else None
        experiment = running if running and running.name == name else experiments.named(store, name)
        return experiment, [_arm(now, experiment, now.user_id(user), side) for user in user_ids]

    @app.get("/experiments", **writing)
    async def list_experiments() -> list[schemas.ExperimentInfo]:
        """The newest first."""
        return list(map(info, await read(experiments.newest_first, store)))

    @app.put("/experiments/{name}", **writing)
    async def start_experiment(name: _Name, plan: schemas.ExperimentPlan) -> schemas.ExperimentInfo:
        """It takes effect with the next request, in every worker. One may run at a time."""
        experiment = plan.experiment(name)
        if experiment.attribute:
            experiment = experiment.with_balanced_groups(await read(_groups, state(), experiment.attribute))
        return info(await write(experiments.start, store, experiment))

    @app.delete("/experiments/{name}", **writing)
    async def stop_experiment(name: _Name) -> schemas.ExperimentInfo:
        """Everyone goes back to the service's own policy. The report stays."""
        return info(await write(experiments.stop, store, name))

    @app.get("/experiments/{name}", **reading)
    async def experiment_report(name: _Name) -> schemas.ExperimentReport:
        """Each arm's matches and successes since the start, and each lift with its 95% interval."""
        experiment = await read(experiments.named, store, name)
        make = partial(report, store, state(), experiment)
        return await service.report(make, service.settings.store_timeout)

    @app.get("/experiments/{name}/users/{user_id:id}", **reading)
    async def arm_of_user(
        name: _Name, user_id: UserId, query: Annotated[AboutUser, Query()]
    ) -> schemas.UserArm:
        """It never changes, unless the split is by an attribute and the user's value does."""
        experiment, [arm] = await service.readers.run_inline_or_in_thread(arms, name, [user_id], query.side)
        return schemas.UserArm(
            arm=arm.name if arm else None, policy=arm.policy if arm and not experiment.stopped else None
        )

    @app.post("/experiments/{name}/users", **reading)
    async def arms_of_users(name: _Name, query: ArmsQuery) -> schemas.UserArms:
        """The same for several, so that a platform's own ranking can keep to its arm."""
        _, found = await read(arms, name, query.user_ids, query.side)
        names = [arm.name if arm else None for arm in found]
        return schemas.UserArms(arms=dict(zip(query.user_ids, names, strict=True)))


def _arm(state: ServingState, experiment: Experiment, user_id: str, side: str | None) -> Arm | None:
    table = state.users[state.side_of(user_id, side)] if experiment.attribute else None
    return arm_of(experiment, table, user_id)


def _groups(state: ServingState, name: str) -> set[str]:
    state.follow_users()
    if name not in state.users[0].attributes:
        known = listed(state.users[0].attributes) or "none"
        raise InputError(f"split: there is no attribute {quoted(name)}; the users have {known}")
    values = set()
    for attribute in filter(None, (table.attributes.get(name) for table in state.users)):
        values |= {attribute.values[code] for code in np.unique(attribute.codes).tolist() if code != UNKNOWN}
    if len(set(map(group_name, values))) < 2:
        raise InputError(f"split: attribute {quoted(name)} needs at least two values")
    return values
