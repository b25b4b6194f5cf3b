"""Publishing, rolling back and pruning, alike in a folder and in a bucket."""

import secrets
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from requited.data.locations import Location
from requited.errors import RequitedError
from requited.model.report import BuildReport
from requited.model.sides import Model
from requited.snapshot.folder import Folder
from requited.snapshot.indexes import flat_index
from requited.snapshot.manifest import SnapshotError
from requited.snapshot.reader import Snapshot
from requited.snapshot.storage import Storage
from requited.snapshot.writer import write_snapshot


def storage_at(models: Location) -> Storage:
    if isinstance(models, Path):
        return Folder(models)
    try:
        from requited.snapshot.bucket import bucket_at
    except ImportError:
        raise RequitedError("s3:// needs boto3: install requited with its `s3` extra") from None
    return bucket_at(models)


def snapshot_names(models: Location) -> list[str]:
    """Oldest first."""
    return storage_at(models).names()


def current_name(models: Location) -> str | None:
    return storage_at(models).current()


def open_current(models: Location) -> Snapshot:
    storage = storage_at(models)
    name = storage.current()
    if name is None:
        raise SnapshotError(f"{models} holds no model yet: run `requited build --models {models} ...` first")
    return storage.open(name)


def publish(models: Location, model: Model, report: BuildReport | None = None) -> str:
    """Write a snapshot and make it the current one. Whatever fails, the one before stays whole."""
    storage = storage_at(models)
    with storage.exclusive():
        created = datetime.now(UTC)
        name = _new_name(created)
        storage.add_as_current(name, partial(write_snapshot, model=model, report=report, created=created))
    return name


def unpublished(model: Model, report: BuildReport) -> Snapshot:
    """A snapshot that is in memory alone."""
    created, (a, b) = datetime.now(UTC), (flat_index(side.vectors) for side in model.sides)
    return Snapshot(_new_name(created), None, created, model, (a, b), report)


def _new_name(created: datetime) -> str:
    return f"{created:%Y%m%dT%H%M%S.%f}Z-{secrets.token_hex(2)}"


def roll_back(models: Location, name: str | None = None) -> str:
    """Make `name` current; by default the newest valid snapshot before the current one."""
    storage = storage_at(models)
    with storage.exclusive():
        if name is None:
            name = _previous_valid(storage)
            if name is None:
                raise SnapshotError(f"{models} holds no snapshot older than the current one that opens")
        elif name in storage.names():
            storage.open(name)
        else:
            raise SnapshotError(f"{models} holds no snapshot named {name!r}")
        storage.set_current(name)
    return name


def _previous_valid(storage: Storage) -> str | None:
    current = storage.current()
    for name in reversed(storage.names()):
        if current is None or name < current:
            with suppress(SnapshotError):
                return storage.open(name).name
    return None


def prune(models: Location, keep: int) -> list[str]:
    """Delete what is older than the newest `keep` valid snapshots, but not the current one. Returns them."""
    storage, deleted, kept = storage_at(models), [], 0
    with storage.exclusive():
        for name in reversed(storage.names()):
            if kept < keep:
                kept += storage.is_valid(name)
            elif name != storage.current():  # Asked anew, since a bucket has no lock against a rollback.
                storage.delete(name)
                deleted.append(name)
        storage.purge()
    return deleted
