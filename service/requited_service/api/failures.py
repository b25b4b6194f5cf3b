"""Every error as `{"detail": "cause"}`."""

import json
import logging
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from requited.errors import (
    ConflictError,
    InputError,
    UnknownExperimentError,
    UnknownUserError,
    describe_invalid,
)
from requited.store import StoreError
from requited_service.errors import NotReadyError
from requited_service.schemas import Failure

_log = logging.getLogger(__name__)

RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Failure, "description": "The request is refused; `detail` names the cause."},
    503: {"model": Failure, "description": "There is no model yet, or the event store is unavailable."},
}


def failure(status: int, cause: str) -> Response:
    headers = {"Retry-After": "1"} if status == 503 else None
    # Escaped to ASCII, since a cause may quote text that UTF-8 cannot hold.
    return Response(json.dumps({"detail": cause}), status, headers, "application/json")


async def _explain_failure(_: Request, error: Exception) -> Response:
    match error:
        case RequestValidationError(body=bytes()):
            return failure(415, "the body must be JSON, sent with `Content-Type: application/json`")
        case RequestValidationError():
            return failure(422, describe_invalid(list(error.errors())))
        case UnknownUserError() | UnknownExperimentError():
            return failure(404, str(error))
        case InputError():
            return failure(422, str(error))
        case ConflictError():
            return failure(409, str(error))
        case NotReadyError():
            return failure(503, str(error))
        case StoreError():
            _log.error("store failed", extra={"cause": str(error)})
            return failure(503, "the event store is unavailable; the service's log has the cause")
    return failure(500, "internal error; the service's log has the cause")


def add_handlers(app: FastAPI) -> None:
    for kind in (RequestValidationError, InputError, ConflictError, NotReadyError, StoreError, Exception):
        app.add_exception_handler(kind, _explain_failure)
