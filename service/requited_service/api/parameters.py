"""Ids in paths, and a lean way to read the parameters of the busiest route."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any
from urllib.parse import unquote_plus

from fastapi import Path, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.convertors import PathConvertor, register_url_convertor

from requited.store.records import check_name
from requited_service.schemas import Name, RecommendQuery


class _IdConvertor(PathConvertor):
    regex = r"[\s\S]+"  # `path` stops at a line break


register_url_convertor("id", _IdConvertor())

UserId = Annotated[Name, Path(description="Percent-encoded.", examples=["a0"])]


class RecommendRoute(APIRoute):
    """Documented from its endpoint's signature like any route, but called without the dependency solver.

    The solver would take longer than the rest of the request. Dependencies here take the request alone.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        checks = [depends.dependency for depends in self.dependencies if depends.dependency]

        async def handle(request: Request) -> Response:
            for check in checks:
                await check(request)
            user_id = check_name("user_id", request.path_params["user_id"])
            response: Response = await self.endpoint(user_id, _parse(request.scope["query_string"]))
            return response

        return handle


def _parse(query_string: bytes) -> RecommendQuery:
    fields: dict[str, Any] = {}
    for part in filter(None, query_string.decode(errors="replace").split("&")):
        name, _, value = part.partition("=")
        name, value = unquote_plus(name), unquote_plus(value)
        if name in ("exclude", "filter"):
            fields.setdefault(name, []).append(value)
        else:
            fields[name] = value
    try:
        return RecommendQuery.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
