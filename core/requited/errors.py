"""Errors whose message is written for the user, and the pieces of such messages."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_MOST_CAUSES = 5


class RequitedError(Exception):
    """A failure that the user can act on. The command prints it without a traceback.

    >>> import requited
    >>> try:
    ...     requited.load("nowhere")
    ... except requited.RequitedError as error:
    ...     print(str(error).partition(":")[0])
    nowhere holds no model yet
    """


class InputError(RequitedError, ValueError):
    """A file, array or setting is not what it must be.

    >>> import requited
    >>> requited.solve_equilibrium([[1.0]], beta=0)
    Traceback (most recent call last):
    requited.errors.InputError: beta must be a positive number, not 0
    """


class UnknownUserError(InputError):
    """The id is on no side, or was erased."""


class UnknownExperimentError(InputError):
    """No experiment has that name."""


class ConflictError(RequitedError):
    """A write or a cursor contradicts what has happened since."""


def quoted(text: str) -> str:
    """A user's text as it stands in a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(texts: Iterable[str], most: int = 12) -> str:
    shown = [quoted(text) for text in islice(texts, most + 1)]
    return ", ".join(shown[:most] + ["…"] * (len(shown) > most))


def _as_field(error: "ErrorDetails") -> str:
    """The faulty field's path. It quotes no value, since a value may be an API key."""
    return ".".join(map(str, error["loc"]))


def as_flag(error: "ErrorDetails") -> str:
    """The faulty setting as a command line has it: `--beta 0`, or `--column from` for a key."""
    if not error["loc"]:
        return ""
    flag = "--" + str(error["loc"][0]).replace("_", "-")
    # Our own validators quote the value themselves.
    is_quotable = isinstance(error["input"], str | int | float) and error["type"] != "value_error"
    return f"{flag} {error['input']}" if is_quotable else flag


def describe_invalid(
    errors: Sequence["ErrorDetails"], subject: Callable[["ErrorDetails"], str] = _as_field
) -> str:
    """Pydantic's findings as one line, with the first cause for each subject."""
    causes: dict[str, str] = {}
    for error in errors:
        causes.setdefault(subject(error), error["msg"].removeprefix("Value error, ").removeprefix("Input "))
    shown = [f"{name}: {cause}" if name else cause for name, cause in islice(causes.items(), _MOST_CAUSES)]
    more = [f"and {len(causes) - len(shown)} more"] if len(causes) > len(shown) else []
    return "; ".join(shown + more)
