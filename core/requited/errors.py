"""Errors whose message is written for the user."""


class RequitedError(Exception):
    """A failure that the user can act on. The command prints it without a traceback."""


class InputError(RequitedError, ValueError):
    """A file, array or setting is not what it must be."""
