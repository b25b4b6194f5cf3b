"""Where the store is."""

from pathlib import Path

import sqlalchemy as sa

from requited.errors import InputError
from requited.store.store import Store

DEFAULT_FILE = "events.sqlite"


def store_url(models: Path, database: str | None) -> str:
    """`database`, or else a SQLite file in the models folder."""
    return (
        database or sa.URL.create("sqlite", database=str(models.absolute() / DEFAULT_FILE)).render_as_string()
    )


def existing_store(models: Path, database: str | None) -> Store | None:
    """The store to read, or None when no URL is given and the default file does not exist."""
    store = Store(store_url(models, database))
    if store.file is None or store.file.exists():
        return store
    if database:
        raise InputError(f"there is no event store at {store.file}")
    return None
