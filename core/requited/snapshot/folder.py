"""Snapshots in a folder."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from requited.snapshot.manifest import SnapshotError
from requited.snapshot.reader import Snapshot, open_snapshot
from requited.snapshot.writer import flush_to_disk


def snapshot_path(models: Path, name: str) -> Path:
    return models / "snapshots" / name


class Folder:
    """A `Storage` on disk. A snapshot gets its name, and `CURRENT` its text, each by one atomic rename."""

    def __init__(self, local: Path) -> None:
        self.local, self._lock = local, FileLock(local / ".lock")
        self.staging = snapshot_path(local, ".staging")
        """Scratch space for whoever holds `exclusive`."""

    def names(self) -> list[str]:
        return sorted(path.name for path in self.local.glob("snapshots/[0-9]*") if path.is_dir())

    def current(self) -> str | None:
        try:
            return (self.local / "CURRENT").read_text(errors="replace").strip()
        except FileNotFoundError:
            return None

    def open(self, name: str) -> Snapshot:
        return open_snapshot(snapshot_path(self.local, name))

    def is_valid(self, name: str) -> bool:
        try:
            self.open(name)
        except SnapshotError:
            return False
        return True

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Re-entrant, since a rollback in a bucket opens a snapshot."""
        self.staging.parent.mkdir(parents=True, exist_ok=True)
        with self._lock:
            shutil.rmtree(self.staging, ignore_errors=True)  # A killed writer may have left it.
            try:
                yield
            finally:
                shutil.rmtree(self.staging, ignore_errors=True)

    def add_as_current(self, name: str, write: Callable[[Path], None]) -> None:
        try:
            write(self.staging)
            # Written before the snapshot takes its name, so that a full disk leaves no orphan.
            pointer = self._write_pointer(name)
        except OSError as error:
            raise SnapshotError(
                f"cannot write a snapshot in {self.local}: {error.strerror or error}"
            ) from error
        self.staging.rename(snapshot_path(self.local, name))
        flush_to_disk(self.staging.parent)
        self._switch(pointer)

    def set_current(self, name: str) -> None:
        self._switch(self._write_pointer(name))

    def purge(self) -> None:
        """A folder keeps nothing of what was deleted."""

    def delete(self, name: str) -> None:
        # Moved first, so that a kill leaves no half of a snapshot under its name.
        shutil.rmtree(snapshot_path(self.local, name).rename(self.staging))

    def _write_pointer(self, name: str) -> Path:
        pointer = self.local / ".next"
        pointer.write_text(name + "\n")
        flush_to_disk(pointer)
        return pointer

    def _switch(self, pointer: Path) -> None:
        pointer.replace(self.local / "CURRENT")
        flush_to_disk(self.local)
