"""What a folder and a bucket do alike. Each has `snapshots/NAME/`, and `CURRENT` names the current one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from requited.errors import RequitedError
from requited.snapshot.reader import Snapshot


class StorageUnavailableError(RequitedError):
    """The bucket did not answer, or refused. That says nothing about any snapshot in it."""


class Storage(Protocol):
    local: Path
    """A folder on this machine: the storage itself, or its cache."""

    def names(self) -> list[str]:
        """Oldest first."""

    def current(self) -> str | None: ...

    def open(self, name: str) -> Snapshot:
        """Raises SnapshotError unless every file matches its checksum."""

    def is_valid(self, name: str) -> bool: ...

    def exclusive(self) -> AbstractContextManager[object]:
        """The writers' lock. Hold it around the methods that follow."""

    def add_as_current(self, name: str, write: Callable[[Path], None]) -> None:
        """Add the snapshot whose folder `write` creates. Whatever fails, the previous one stays whole."""

    def set_current(self, name: str) -> None: ...

    def delete(self, name: str) -> None: ...

    def purge(self) -> None:
        """Remove whatever is left of deleted snapshots."""
