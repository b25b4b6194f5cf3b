"""API keys, sent as `Authorization: Bearer KEY`."""

import hashlib
import hmac

from fastapi import HTTPException
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer

from requited_service.settings import ServiceSettings


class KeyCheck(HTTPBearer):
    """A FastAPI dependency. A write key opens every route. With no key set at all, every route is open."""

    def __init__(self, settings: ServiceSettings, *, writing: bool) -> None:
        super().__init__(scheme_name="key", description="A read key, or a write key for routes that write.")
        self._read = list(map(_digest, settings.read_keys))
        self._write = list(map(_digest, settings.write_keys))
        self._writing = writing

    async def __call__(self, request: HTTPConnection) -> None:
        if not (self._read or self._write):
            return
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise _unauthorised("this route needs a key: send the header `Authorization: Bearer KEY`")
        offered = _digest(key.strip().encode("latin-1"))
        may_read, may_write = _is_among(offered, self._read), _is_among(offered, self._write)
        if not (may_read or may_write):
            raise _unauthorised("the key is not valid")
        if self._writing and not may_write:
            raise HTTPException(403, "this route needs the write key")


def _digest(key: bytes) -> bytes:
    """Keys are compared by digest, so that timing does not reveal their length."""
    return hashlib.sha256(key).digest()


def _is_among(offered: bytes, digests: list[bytes]) -> bool:
    return sum(hmac.compare_digest(offered, digest) for digest in digests) > 0


def _unauthorised(cause: str) -> HTTPException:
    return HTTPException(401, cause, headers={"WWW-Authenticate": "Bearer"})
