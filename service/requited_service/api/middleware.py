"""Pure ASGI middleware: Starlette's base class would double the cost of a request."""

import logging
import time
from dataclasses import dataclass

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from requited_service.api.failures import failure
from requited_service.limits import MAX_BODY_BYTES
from requited_service.metrics import Metrics

_log = logging.getLogger(__name__)
_ANSWERS_PER_CLOSE = 50
_TOO_LARGE = f"the body is larger than the limit of {MAX_BODY_BYTES} bytes"


@dataclass
class RequestTimer:
    """Times each request. It names the route and never the path, so that no id or key reaches a log."""

    app: ASGIApp
    metrics: Metrics
    access_log: bool

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            return await self.app(scope, receive, note_status)
        finally:
            seconds = time.perf_counter() - started
            route = getattr(scope.get("route"), "path_format", "other")
            self.metrics.requests(route, status).observe(seconds)
            if self.access_log:
                fields = {"method": scope["method"], "route": route, "status": status}
                _log.info("request", extra=fields | {"seconds": round(seconds, 6)})


@dataclass
class ConnectionRebalancer:
    """Now and then asks a client to connect anew, which the least busy worker is the first to accept.

    A pool's connections are opened at once, so one worker often gets them all, and would keep them for ever.
    """

    app: ASGIApp
    answers: int = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.answers += scope["type"] == "http"
        if scope["type"] != "http" or self.answers % _ANSWERS_PER_CLOSE:
            return await self.app(scope, receive, send)

        async def closing(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), (b"connection", b"close")]}
            await send(message)

        return await self.app(scope, receive, closing)


@dataclass
class BodyLimit:
    """Refuses a body that is declared or turns out too large. Starlette's own limit gives no JSON."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in ("POST", "PUT"):
            return await self.app(scope, receive, send)
        if int(Headers(scope=scope).get("content-length", 0)) > MAX_BODY_BYTES:
            return await failure(413, _TOO_LARGE)(scope, receive, send)
        received = 0

        async def count() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        return await self.app(scope, count, send)
