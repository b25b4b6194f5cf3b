"""Serves the pages. They hold no data and need no key: their scripts call the API like any client."""

import json
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse

from requited.policies import all_policies

_STATIC = Path(__file__).parent / "static"
_SWAGGER_UI = Path(str(files("fastapi_offline") / "static"))

# Spelt out, since a system's own table may give scripts a type that browsers refuse to run.
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

_OWN_ORIGIN_ONLY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# With no trusted type to be had, the browser refuses every way of turning a string into markup.
_CONSOLE_SECURITY = f"{_OWN_ORIGIN_ONLY}; img-src 'self'; require-trusted-types-for 'script'; trusted-types"
# Swagger UI renders the schema's Markdown, and its style sheet embeds icons.
_DOCS_SECURITY = f"{_OWN_ORIGIN_ONLY}; img-src 'self' data:"


def console_router() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    assets = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}
    assets |= {name: _SWAGGER_UI / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")}

    @router.api_route("/", methods=["GET", "HEAD"])
    async def console() -> FileResponse:
        return _file(_STATIC / "index.html", "text/html", _CONSOLE_SECURITY)

    @router.api_route("/docs", methods=["GET", "HEAD"])
    async def docs() -> FileResponse:
        return _file(_STATIC / "docs.html", "text/html", _DOCS_SECURITY)

    @router.get("/console/registry.js")
    async def registry() -> Response:
        policies = [
            {
                "policy": one.name,
                "method": one.method,
                "summary": one.summary,
                "hasOwnScore": not (one.uses_drawn_vectors or one.online_features),
                "followsPrices": one.online_features is not None,
            }
            for one in all_policies()
        ]
        script = f"export default {json.dumps(policies)};\n"
        return Response(script, headers=_headers(_OWN_ORIGIN_ONLY), media_type=_MEDIA_TYPES[".js"])

    @router.get("/console/{name}")
    async def asset(name: str) -> FileResponse:
        if name not in assets:
            raise HTTPException(404, "the console has no such file")
        return _file(assets[name], _MEDIA_TYPES[assets[name].suffix], _OWN_ORIGIN_ONLY)

    return router


def _file(path: Path, media_type: str, security: str) -> FileResponse:
    return FileResponse(path, headers=_headers(security), media_type=media_type)


def _headers(security: str) -> dict[str, str]:
    return {
        "Content-Security-Policy": security,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-cache",  # or an upgrade would mix old modules with new
    }
