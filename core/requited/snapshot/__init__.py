"""Immutable snapshots of a model, and the folder or bucket that says which one is current."""

from requited.snapshot.catalogue import current_name, open_current, publish
from requited.snapshot.folder import snapshot_path
from requited.snapshot.manifest import FORMAT_VERSION, SnapshotError
from requited.snapshot.reader import Snapshot, open_snapshot

__all__ = [
    "FORMAT_VERSION",
    "Snapshot",
    "SnapshotError",
    "current_name",
    "open_current",
    "open_snapshot",
    "publish",
    "snapshot_path",
]
