"""Takes impressions off the request path, and stores them from a thread of its own."""

import logging
import random
import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from requited.model import Model
from requited.numerics.arrays import evenly_spaced
from requited.store import Store, StoreError, impressions
from requited.store.records import Impression
from requited_service.metrics import Metrics
from requited_service.watcher import Watcher

_log = logging.getLogger(__name__)
MAX_QUEUED_PEOPLE = 200_000
_FLUSH_SECONDS, _STOP_SECONDS = 0.25, 10
_PEOPLE_PER_WRITE = 2000  # Feedback waits for a write, so each is short.
_PREDICTED_LISTS_PER_FLUSH = 25  # Enough to show drift.


def new_request_id() -> str:
    """Ids rise with time, so that the store's index grows at its end."""
    return f"{time.time_ns():016x}{random.getrandbits(48):012x}"


class Recorder:
    """A write-behind queue of lists, bounded by the people in them.

    A list leaves the queue only once it is stored, so an outage of the store loses none that fit.
    """

    def __init__(self, store: Store, watcher: Watcher, metrics: Metrics) -> None:
        self._store, self._watcher = store, watcher
        self._count = metrics.impressions
        self._queued: deque[Impression] = deque()
        # Their difference is the queue's size. Each has one writer, so neither needs a lock.
        self._people_added = self._people_done = 0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    def add(self, impression: Impression) -> bool:
        """Call it from the event loop alone. Returns False, and drops the list, if the queue is full."""
        people = _size(impression)
        if self._people_added - self._people_done + people > MAX_QUEUED_PEOPLE:
            self._count("dropped").inc()
            return False
        self._people_added += people
        self._queued.append(impression)
        return True

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Stores what is waiting. If the store is down or too slow, it logs how many lists are lost."""
        self._stopped.set()
        self._thread.join(_STOP_SECONDS)
        if lost := len(self._queued):
            _log.error("impressions lost at shutdown", extra={"lists": lost})

    def _work(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._stopped.wait(_FLUSH_SECONDS)
            try:
                self._flush()
            except StoreError:  # The watcher logs an outage. What is waiting stays.
                self._stopped.wait(1)
            except Exception:
                _log.exception("could not store impressions")
                self._stopped.wait(60)

    def _flush(self) -> None:
        state, left = self._watcher.state, len(self._queued)
        for at in evenly_spaced(np.arange(left), _PREDICTED_LISTS_PER_FLUSH).tolist() if state else ():
            if state and self._queued[at].model in (None, state.snapshot.name):
                self._queued[at] = _with_predictions(state.model, self._queued[at])
        while left:
            lists: list[Impression] = []
            people = 0
            while len(lists) < left and people < _PEOPLE_PER_WRITE:
                lists.append(self._queued[len(lists)])
                people += _size(lists[-1])
            # Without a model, an erasure counts on both sides: better to lose a namesake's impression.
            self._write(lists, any_side=state is None or state.model.one_id_space)
            for _ in lists:
                self._queued.popleft()
            left, self._people_done = left - len(lists), self._people_done + people

    def _write(self, lists: Sequence[Impression], any_side: bool) -> None:
        try:
            self._count("recorded").inc(impressions.append(self._store, lists, any_side))
        except StoreError:
            raise
        except Exception:  # Trying again would only hold up the rest.
            _log.exception("impressions dropped")
            self._count("dropped").inc(len(lists))


def _size(impression: Impression) -> int:
    return max(len(impression.people), 1)


def _with_predictions(model: Model, one: Impression) -> Impression:
    """Add the model's P(viewer likes person) for each person; None for someone whom it does not know."""
    names = [side.name for side in model.sides]
    side = names.index(one.side) if one.side in names else None
    if side is None or (viewer := model.sides[side].ids.find(one.viewer)) is None:
        return one
    others, columns = model.sides[1 - side], model.scoring.liking(side)
    people = [None if person is None else others.ids.find(person) for person in one.people]
    vector = model.sides[side].vectors[viewer, columns]
    odds = others.vectors[[index or 0 for index in people], columns] @ vector
    chances = zip(people, model.scoring.probability(odds).tolist(), strict=True)
    return one._replace(predicted=[None if index is None else round(chance, 4) for index, chance in chances])
