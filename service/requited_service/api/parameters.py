"""Ids in paths."""

from typing import Annotated

from fastapi import Path
from starlette.convertors import PathConvertor, register_url_convertor

from requited_service.schemas import Name


class _IdConvertor(PathConvertor):
    regex = r"[\s\S]+"  # `path` stops at a line break


register_url_convertor("id", _IdConvertor())

UserId = Annotated[Name, Path(description="Percent-encoded.", examples=["c7"])]
"""Every example is of the market of `requited demo`."""
