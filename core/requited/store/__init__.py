"""The event store: the events, users, impressions and experiments that the API has been sent."""

from requited.store.connection import StoreError, StoreUnavailableError
from requited.store.records import Event, PairEvent
from requited.store.store import Store, existing_store, store_url

__all__ = [
    "Event",
    "PairEvent",
    "Store",
    "StoreError",
    "StoreUnavailableError",
    "existing_store",
    "store_url",
]
