"""`POST /simulate`: checks the request, and answers with the report or a stream of progress."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from requited.errors import InputError
from requited.simulation import Report
from requited_service.simulations.request import Job, SimulationRequest
from requited_service.simulations.runner import SimulationRunner, Update

_NDJSON = "application/x-ndjson"
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"content": {_NDJSON: {}}},
    408: {"description": "The simulation ran out of time and was stopped."},
    409: {"description": "There is no model to simulate."},
    422: {"description": "A setting is wrong, or the work is past the limit."},
    429: {"description": "Too many simulations are running."},
}


def simulation_router(runner: SimulationRunner, snapshot_path: Callable[[], Path | None]) -> APIRouter:
    router = APIRouter()

    @router.post("/simulate", response_model=Report, responses=_ANSWERS)
    async def simulate(settings: SimulationRequest, request: Request) -> Response:
        """Compare ranking methods by their expected matches.

        With `Accept: application/x-ndjson`, lines of `{"progress": share}` come first. The last line is the
        report, or `{"detail": cause}`.
        """
        try:
            settings.check_fits(settings.market)
            settings.check_work()
        except InputError as error:
            raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None
        snapshot = None
        if settings.market == "model" and (snapshot := snapshot_path()) is None:
            raise HTTPException(HTTPStatus.CONFLICT, "there is no model to simulate: run `requited build`")

        job = Job(request=settings.model_copy(update={"methods": settings.compared}), snapshot=snapshot)

        async def disconnected() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass

        updates = runner.start(job, disconnected)
        if _NDJSON in request.headers.get("accept", ""):
            return StreamingResponse(_lines(updates), media_type=_NDJSON, headers={"X-Accel-Buffering": "no"})
        while (update := await updates.get()).status is None:
            pass
        return JSONResponse(update.body, update.status)

    return router


async def _lines(updates: asyncio.Queue[Update]) -> AsyncIterator[str]:
    while True:
        update = await updates.get()
        yield json.dumps(update.body) + "\n"
        if update.status is not None:
            return
