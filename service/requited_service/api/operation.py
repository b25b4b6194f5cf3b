"""The routes that describe the service itself."""

import asyncio
from datetime import UTC, datetime

from fastapi import Depends, FastAPI, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from requited.errors import RequitedError
from requited_service import schemas
from requited_service.api.service import Service


def add_routes(app: FastAPI, service: Service) -> None:
    keyed = [Depends(service.may_read)]

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", tags=["operation"])
    async def healthz() -> schemas.Status:
        """The process is alive."""
        return schemas.Status()

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", tags=["operation"])
    async def readyz() -> schemas.Status:
        """A model is loaded and the event store answers."""
        await service.readers.run(service.watcher.ready_state().follow_users)
        return schemas.Status()

    @app.get("/model", dependencies=keyed, tags=["operation"])
    async def model() -> schemas.ModelInfo:
        """The snapshot being served, with the report of its build."""
        state = service.watcher.ready_state()
        snapshot = state.snapshot
        return schemas.ModelInfo(
            name=snapshot.name,
            created=snapshot.created,
            age_seconds=(datetime.now(UTC) - snapshot.created).total_seconds(),
            format=snapshot.format,
            sides=[
                schemas.SideInfo(
                    name=side.name,
                    users=len(side),
                    attributes=list(side.attributes),
                    examples=table.examples(),
                )
                for side, table in zip(snapshot.model.own_sides, state.users, strict=False)
            ],
            rules=[rule.text for rule in snapshot.model.rules],
            policy=service.settings.serve_policy,
            better_policy=service.watcher.better_policy(snapshot),
            beta=snapshot.model.scoring.beta,
            d=snapshot.model.scoring.d,
            report=snapshot.report.model_dump(mode="json") if snapshot.report else {},
        )

    @app.get("/metrics", dependencies=keyed, tags=["operation"], response_class=Response)
    async def metrics() -> Response:
        """In Prometheus's text format."""
        try:
            service.metrics.outcomes = await service.outcomes(days=2, timeout=1)
        except RequitedError:  # The other metrics matter most just then.
            service.metrics.outcomes = None
        return Response(await asyncio.to_thread(service.metrics.render), media_type=CONTENT_TYPE_PLAIN_0_0_4)
