"""Keeps a worker on the newest good snapshot."""

import logging
import threading
import time

from requited.policies import all_policies
from requited.recommend import Recommender
from requited.snapshot import Snapshot, SnapshotError
from requited.snapshot.catalogue import storage_at
from requited.snapshot.folder import Folder
from requited.snapshot.storage import Storage, StorageUnavailableError
from requited.state.serving import ServingState, StoreRestoredError
from requited.store import Store, StoreError
from requited_service.errors import NotReadyError
from requited_service.metrics import Metrics
from requited_service.settings import ServiceSettings

_log = logging.getLogger(__name__)
_FOLDED_IN_A_REQUEST = 256
"""A larger burst of newcomers gets its vectors here, in the background."""
_CATCH_UP_SECONDS = 0.5
"""With nothing else to serve, a worker is ready after this long, and goes on catching up as it answers."""
_RETRY_SECONDS = 60
"""A refused snapshot may only have been half copied."""


class Watcher:
    """A request holds on to the state that it started with, so a swap disturbs none."""

    def __init__(self, settings: ServiceSettings, store: Store, metrics: Metrics) -> None:
        self.state: ServingState | None = None
        self.has_looked = threading.Event()
        self._settings, self._store, self._metrics = settings, store, metrics
        self._why_not_ready = "the model is loading"
        self._refused: dict[str, float] = {}
        self._storage = storage_at(settings.models)
        self._store_is_up, self._storage_is_up, self._nothing_built = True, True, False
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watcher", daemon=True)

    def ready_state(self) -> ServingState:
        if self.state is None:
            raise NotReadyError(self._why_not_ready)
        return self.state

    def recommender(self) -> Recommender:
        return Recommender(self.ready_state())

    def state_if_built(self) -> ServingState | None:
        """None before the first build, when writes are taken without a model to check them against."""
        return None if self._nothing_built else self.ready_state()

    def better_policy(self, snapshot: Snapshot) -> str | None:
        """One that the build's own evidence prefers to the default policy."""
        live = snapshot.report.live if snapshot.report else None
        return live.days.better_than(self._settings.serve_policy) if live else None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join(timeout=5)

    def _watch(self) -> None:
        while not self._stopped.is_set():
            try:
                self._look()
            except StoreError as error:
                self._why_not_ready = "the event store is unavailable"
                if self._store_is_up:
                    _log.error("store unavailable", extra={"cause": str(error)})
                self._store_is_up = False
            except Exception:
                _log.exception("could not look for a new snapshot")
            self.has_looked.set()
            self._stopped.wait(self._settings.poll_seconds)

    def _look(self) -> None:
        if self.state is None:
            self._store.checkpoint()
        else:
            self._catch_up(self.state)
        if not self._store_is_up:
            self._store_is_up = True
            _log.info("store available")
        try:
            self._follow(self._storage, self._storage.current())
        except StorageUnavailableError as error:
            if self._storage_is_up:
                _log.error("snapshots unavailable", extra={"cause": str(error)})
            self._storage_is_up = False
            self._nothing_built, self._why_not_ready = False, "the snapshots are unavailable"
            if self.state is None and (cache := Folder(self._storage.local)).names():
                self._follow(cache, cache.current() or cache.names()[-1])
        else:
            if not self._storage_is_up:
                _log.info("snapshots available")
            self._storage_is_up = True

    def _follow(self, storage: Storage, name: str | None) -> None:
        self._nothing_built = name is None and self.state is None
        if name is None:
            self._why_not_ready = "there is no model yet: run `requited build`"
        elif (self.state is None or name != self.state.snapshot.name) and (
            snapshot := self._open_best(storage, name)
        ):
            self._load(snapshot, at_once=self.state is None)

    def _catch_up(self, state: ServingState) -> None:
        try:
            state.catch_up()
        except StoreRestoredError:
            _log.warning("store restored", extra={"snapshot": state.snapshot.name})
            self._load(state.snapshot, at_once=True)

    def _load(self, snapshot: Snapshot, at_once: bool) -> None:
        state = ServingState(
            snapshot,
            self._store,
            show_turned_down=self._settings.show_turned_down,
            most_folded_in_a_request=_FOLDED_IN_A_REQUEST,
        )
        for policy in all_policies():
            policy.warm_up()
            was_in_use = self.state is not None and policy.online_features in self.state.feature_sets
            if policy.online_features and (was_in_use or policy.name == self._settings.serve_policy):
                state.online_features(policy.online_features)
        state.warm_up()
        early = threading.Timer(_CATCH_UP_SECONDS, self._serve, [state])
        if at_once:
            early.start()
        try:
            state.catch_up()
        finally:
            early.cancel()
        self._serve(state)

    def _serve(self, state: ServingState) -> None:
        if self.state is not state:
            if self.state is None and (better := self.better_policy(state.snapshot)):
                advice = f"if your users come back day after day, serve --policy {better}"
                _log.warning("another policy earned more in the build's simulation", extra={"advice": advice})
            self.state, self._metrics.snapshot_created = state, state.snapshot.created
            self.has_looked.set()
            _log.info("snapshot loaded", extra={"snapshot": state.snapshot.name})

    def _open_best(self, storage: Storage, name: str) -> Snapshot | None:
        """A worker that has just started falls back on an older snapshot, as the others have."""
        older = [] if self.state else [old for old in storage.names() if old < name]
        return next(filter(None, (self._open(storage, one) for one in [name, *reversed(older)])), None)

    def _open(self, storage: Storage, name: str) -> Snapshot | None:
        if time.monotonic() < self._refused.get(name, 0):
            return None
        try:
            return storage.open(name)
        except SnapshotError as error:
            self._refused[name] = time.monotonic() + _RETRY_SECONDS
            self._why_not_ready = str(error)
            self._metrics.refused_snapshots.inc()
            _log.error("snapshot refused", extra={"snapshot": name, "cause": str(error)})
            return None
