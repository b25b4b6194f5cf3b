from pathlib import Path
from typing import Annotated

import typer

from requited.data.locations import Location, location
from requited.errors import InputError
from requited_cli.options import Models, option

Keep = Annotated[
    int, option("How many of the newest usable snapshots stay. The current one always does.", "N", min=1)
]


def list_snapshots(models: Models) -> None:
    """Verify and list the snapshots, oldest first. A star marks the current one."""
    from requited.snapshot import current_name

    place = location(models)
    names, current = _names_in(place), current_name(place)
    for name in names:
        typer.echo(f"{'*' if name == current else ' '} {name}  {_summary(place, name)}")
    if current not in names:
        typer.echo(
            "warning: none of these is current: choose one with `requited snapshots rollback`", err=True
        )


def rollback(
    models: Models,
    name: Annotated[
        str | None, typer.Argument(help="By default, the last usable one before the current one.")
    ] = None,
) -> None:
    """Make another snapshot the current one, until the next build. Running servers follow."""
    from requited.snapshot.catalogue import roll_back

    _names_in(location(models))
    typer.echo(f"{roll_back(location(models), name)} is live")


def prune(models: Models, keep: Keep) -> None:
    """Delete old snapshots."""
    from requited.snapshot import catalogue

    _names_in(location(models))
    deleted = catalogue.prune(location(models), keep)
    typer.echo("\n".join(f"Deleted {name}" for name in reversed(deleted)) or "Nothing to delete")


def _names_in(models: Location) -> list[str]:
    """Refuses a folder without snapshots, so that a mistyped path neither passes nor is created."""
    from requited.snapshot.catalogue import snapshot_names

    if names := snapshot_names(models):
        return names
    is_absent = isinstance(models, Path) and not models.is_dir()
    raise InputError(f"there is no folder {models}" if is_absent else f"{models} holds no snapshots")


def _summary(models: Location, name: str) -> str:
    from requited.snapshot import SnapshotError, snapshot_path
    from requited.snapshot.catalogue import storage_at

    storage = storage_at(models)
    try:
        snapshot = storage.open(name)
        size = sum(file.stat().st_size for file in snapshot_path(storage.local, name).iterdir())
    except (SnapshotError, OSError) as error:
        return f"unusable: {str(error).replace(f'snapshot {name}', 'it', 1)}"
    users = " × ".join(f"{len(side):,} {side.name}" for side in snapshot.model.own_sides)
    return f"{users}, β = {snapshot.model.scoring.beta:g}, {size / 1e6:,.1f} MB"
