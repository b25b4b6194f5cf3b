"""Failures that have an HTTP status of their own."""

from pydantic_core import ErrorDetails

from requited.errors import InputError, RequitedError

_MOST_CAUSES = 5


class UnknownUserError(InputError):
    """The id is on no side, or was erased."""


class NotReadyError(RequitedError):
    """The service cannot give a safe answer now. A later try may succeed."""


def describe(errors: list[ErrorDetails]) -> str:
    """Pydantic's findings as one line. It quotes no value, since a value may be a key."""
    causes = [
        f"{'.'.join(map(str, error['loc']))}: {error['msg'].removeprefix('Value error, ')}".removeprefix(": ")
        for error in errors[:_MOST_CAUSES]
    ]
    return "; ".join(causes) + (
        f"; and {len(errors) - len(causes)} more" if len(errors) > len(causes) else ""
    )
