"""The routes for events and users. Each write is answered only once it is durable."""

from functools import partial
from typing import Annotated, Any

from fastapi import Body, Depends, FastAPI, Header, Path, Query

from requited.data.users import NO_BOOST, Boost
from requited.state import writes
from requited_service import schemas
from requited_service.api.fast_routes import FeedbackRoute, add_fast_route
from requited_service.api.parameters import UserId
from requited_service.api.service import Service
from requited_service.limits import MAX_EVENTS
from requited_service.schemas.queries import AboutUser, UserQuery

# Not the user of the other examples, which would then fail.
_ErasedId = Annotated[schemas.Name, Path(description="Percent-encoded.", examples=["c99"])]
_IdempotencyKey = Annotated[
    schemas.Name | None,
    Header(description="With it, a retry of events that have no timestamp cannot undo a later event."),
]


def add_routes(app: FastAPI, service: Service) -> None:
    shared: dict[str, Any] = {"dependencies": [Depends(service.may_write)], "tags": ["live state"]}
    store, state, run = service.store, service.watcher.state_if_built, service.writers.run

    async def feedback(
        events: Annotated[list[schemas.Feedback], Body(max_length=MAX_EVENTS)],
        idempotency_key: _IdempotencyKey = None,
    ) -> schemas.Receipt:
        """Store all of the events, or none."""
        post = writes.Post(list(map(_reported, events)), idempotency_key, service.writers.deadline())
        receipt = await service.feedback.submit(post)
        service.metrics.events.inc(receipt.accepted)
        return receipt

    add_fast_route(app, FeedbackRoute, "/feedback", feedback, methods=["POST"], **shared)

    @app.get("/users/{user_id:id}", **shared)
    async def user(user_id: UserId, query: Annotated[UserQuery, Query()]) -> schemas.UserInfo:
        """A user's fields, and how many people each filter leaves them. It needs the write key."""
        ask = partial(service.watcher.recommender().user, history=query.history)
        return await service.readers.run(ask, user_id, query.side)

    @app.put("/users/{user_id:id}", status_code=204, **shared)
    async def update_user(
        user_id: UserId, query: Annotated[AboutUser, Query()], change: schemas.UserChange
    ) -> None:
        """Add, change, deactivate or reactivate a user."""
        fields = dict(change)
        if "boost" in change.model_fields_set:
            fields["boost"] = (
                Boost(given.factor, given.until.timestamp()) if (given := change.boost) else NO_BOOST
            )
        await run(partial(writes.update_user, **fields), store, state(), user_id, query.side)

    @app.delete("/users/{user_id:id}", status_code=204, **shared)
    async def erase_user(user_id: _ErasedId, query: Annotated[AboutUser, Query()]) -> None:
        """Delete a user's events and attributes, hide them, and keep them out of later builds."""
        await run(writes.erase_user, store, state(), user_id, query.side)


def _reported(event: schemas.Feedback) -> writes.Reported:
    seconds = event.timestamp.timestamp() if event.timestamp else None
    return writes.Reported(event.actor, event.target, event.action, event.side, seconds)
