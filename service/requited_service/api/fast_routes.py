"""A fast path for the busiest routes: `GET /recommend`, `GET /similar` and `POST /feedback`.

FastAPI's dependency solver would take longer than the rest of such a request. So these routes check the key,
parse the input and call their endpoint themselves. OpenAPI still describes each from its signature.
"""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, ClassVar
from urllib.parse import unquote_plus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.requests import HTTPConnection
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope, Send

from requited.data.ids import check_name
from requited_service.limits import MAX_EVENTS
from requited_service.schemas import Feedback, Name, RecommendQuery
from requited_service.schemas.queries import SimilarQuery

_EVENTS_AND_KEY = TypeAdapter(tuple[Annotated[list[Feedback], Field(max_length=MAX_EVENTS)], Name | None])


class _FastRoute(APIRoute):
    async def check_key(self, connection: HTTPConnection) -> None:
        """Run the route's dependencies, each of which must take the connection alone."""
        for depends in self.dependencies:
            if depends.dependency:
                await depends.dependency(connection)


def add_fast_route(
    app: FastAPI, kind: type[_FastRoute], path: str, endpoint: Callable[..., Any], **options: Any
) -> None:
    """Add the route ahead of the others, since routes are tried in order."""
    app.router.add_api_route(path, endpoint, route_class_override=kind, **options)
    app.router.routes.insert(0, app.router.routes.pop())


class RecommendRoute(_FastRoute):
    query_type: ClassVar[type[BaseModel]] = RecommendQuery

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] != "GET":
            return await super().handle(scope, receive, send)
        await self.check_key(HTTPConnection(scope))
        user_id = check_name("user_id", scope["path_params"]["user_id"])
        response: Response = await self.endpoint(
            user_id, _parse_query(self.query_type, scope["query_string"])
        )
        return await response(scope, receive, send)


class SimilarRoute(RecommendRoute):
    query_type = SimilarQuery


class FeedbackRoute(_FastRoute):
    """Anything but a plain, valid request is left to FastAPI, which words the refusal."""

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        if scope["method"] != "POST" or request.headers.get("content-type") != "application/json":
            return await super().handle(scope, receive, send)
        await self.check_key(request)
        try:
            body = await request.body()
        except ClientDisconnect:
            return None

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        try:
            post = _EVENTS_AND_KEY.validate_python((json.loads(body), request.headers.get("idempotency-key")))
        except (ValueError, RecursionError):
            return await super().handle(scope, replay, send)
        receipt = await self.endpoint(*post)
        return await Response(receipt.model_dump_json(), media_type="application/json")(scope, receive, send)


@lru_cache(256)  # A platform sends the same few query strings for all of its users.
def _parse_query(kind: type[BaseModel], query_string: bytes) -> BaseModel:
    fields: dict[str, Any] = {}
    for part in filter(None, query_string.decode(errors="replace").split("&")):  # Quicker than parse_qsl.
        name, _, value = part.partition("=")
        name, value = unquote_plus(name), unquote_plus(value)
        if name in ("exclude", "filter", "wish", "among", "max_per"):
            fields.setdefault(name, []).append(value)
        else:
            fields[name] = value
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
