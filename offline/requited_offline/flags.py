"""Settings that are flags on the command line and keywords in Python."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from requited.errors import InputError, as_flag, describe_invalid

# Quoted text comes first in the pattern, so that what a user wrote is passed over.
_FLAG_IN_MESSAGE = re.compile(
    r"""(?<!\w)'(?:[^'\\]|\\.)*'|(?<![\w-])--(?P<flag>[a-z][a-z-]*)"""
    r"""(?: (?P<key>\w+)=(?P<value>[\w,]*)| '(?P<quoted_key>\w+)=(?P<quoted_value>[^']*)')?"""
)


class Flags(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """None stands for a flag that was not given. Raises InputError, naming the flag."""
        try:
            return cls.model_validate({name: value for name, value in given.items() if value is not None})
        except ValidationError as invalid:
            raise InputError(describe_invalid(invalid.errors(), as_flag)) from None

    @classmethod
    def keywords(cls) -> list[str]:
        fields = cls.model_fields.items()
        return [str(field.validation_alias or name) for name, field in fields if not field.exclude]


def as_list(given: Any) -> list[Any]:
    """A repeatable flag's values, of which a Python caller may give one alone."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def with_keywords(message: str) -> str:
    """A message for a Python caller: `--date-order` becomes `date_order`, `--column a=B` a dictionary."""

    def as_keyword(found: re.Match[str]) -> str:
        if found["flag"] is None:
            return found[0]
        keyword, key = found["flag"].replace("-", "_"), found["key"] or found["quoted_key"]
        value = found["value"] or found["quoted_value"] or ""
        return f"{keyword}={{{key!r}: {value!r}}}" if key else f"`{keyword}`"

    return _FLAG_IN_MESSAGE.sub(as_keyword, message)
