"""The routes for impressions and outcomes."""

import time
from collections.abc import Sequence
from typing import Annotated

from fastapi import Body, Depends, FastAPI, Query

from requited.errors import InputError
from requited.state.serving import ServingState
from requited.store.records import Impression
from requited_service import schemas
from requited_service.api.service import Service
from requited_service.limits import MAX_IMPRESSIONS
from requited_service.recorder import new_request_id
from requited_service.schemas.evidence import OutcomesQuery


def add_routes(app: FastAPI, service: Service) -> None:
    @app.post("/impressions", status_code=202, dependencies=[Depends(service.may_write)], tags=["evidence"])
    async def impressions(
        lists: Annotated[list[schemas.Shown], Body(max_length=MAX_IMPRESSIONS)],
    ) -> schemas.ShownReceipt:
        """Record what the platform really showed. They are stored a moment after the answer."""
        state, policy = service.watcher.ready_state(), service.settings.serve_policy
        accepted = sum(map(service.recorder.add, await service.readers.run(_checked, state, lists, policy)))
        return schemas.ShownReceipt(accepted=accepted, dropped=len(lists) - accepted)

    @app.get("/outcomes", dependencies=[Depends(service.may_read)], tags=["evidence"])
    async def outcomes(query: Annotated[OutcomesQuery, Query()]) -> schemas.Outcomes:
        """Impressions, likes, replies, matches and successes, by day and policy."""
        return await service.outcomes(query.days, service.settings.store_timeout)


def _checked(state: ServingState, lists: Sequence[schemas.Shown], usual_policy: str) -> list[Impression]:
    state.follow_users()
    assignment, impressions = state.assignment, []
    for position, one in enumerate(lists):
        try:
            viewer, people = state.user_id(one.viewer), list(map(state.user_id, one.people))
            side = state.side_of(viewer, one.side, adding=True)
        except InputError as error:
            raise InputError(f"list {position}: {error}") from None
        arm = assignment.arm(side, viewer) if assignment else None
        boosted = set(map(state.user_id, one.boosted))
        impressions.append(
            Impression(
                one.request_id or new_request_id(),
                viewer,
                one.skipped,
                state.model.sides[side].name,
                people,
                one.timestamp.timestamp() if one.timestamp else time.time(),
                one.policy or (arm.policy if arm else usual_policy),
                assignment.experiment.name if assignment and arm else None,
                arm.name if arm else None,
                boosted=[person in boosted for person in people] if boosted else None,
            )
        )
    return impressions
