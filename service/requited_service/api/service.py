"""What the routes of one worker share."""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import faiss
from threadpoolctl import threadpool_limits

from requited.answers import Receipt
from requited.data.experiments import OWN
from requited.evidence.outcomes import outcomes
from requited.measurements import ExperimentReport, Outcomes
from requited.policies import policy_named
from requited.recommend import Recommender
from requited.state.writes import Post, record_posts
from requited_service.api.batching import RequestBatcher
from requited_service.api.keys import KeyCheck
from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError
from requited_service.metrics import Metrics
from requited_service.recorder import Recorder
from requited_service.settings import ServiceSettings
from requited_service.simulations import SimulationRunner
from requited_service.upkeep import Upkeep
from requited_service.watcher import Watcher

_Report = TypeVar("_Report", Outcomes, ExperimentReport)

_FIRST_LOAD_SECONDS = 15
"""How long the start waits for a snapshot. After that the service answers, and says that it is not ready."""
_READ_MAX_WAIT = 0.05


class Service:
    """The store, the serving state's watcher, and the threads on which requests wait for either."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.store = settings.open_store()
        self.metrics = Metrics()
        self.watcher = Watcher(settings, self.store, self.metrics)
        self.simulations = SimulationRunner(settings.simulation_timeout, settings.max_simulations)
        self.may_read = KeyCheck(settings, writing=False)
        self.may_write = KeyCheck(settings, writing=True)
        # Apart, so that writes waiting for a lock hold up no read. OpenMP's limit is each thread's own.
        prepare = partial(faiss.omp_set_num_threads, 1)
        self.readers = StoreThreads(8, settings.store_timeout, prepare)
        # Online features may have a long import to take in, which no other policy should wait for.
        self.feature_readers = StoreThreads(8, settings.store_timeout, prepare)
        self.writers = StoreThreads(8, settings.store_timeout)
        self.feedback = RequestBatcher[Post, Receipt](
            self.writers, lambda posts: record_posts(self.store, self.watcher.state_if_built(), posts)
        )
        self._reads = {
            with_features: RequestBatcher[str, Recommender](
                threads, partial(self._read_ahead, with_features), _READ_MAX_WAIT
            )
            for with_features, threads in ((False, self.readers), (True, self.feature_readers))
        }
        self.recorder = Recorder(self.store, self.watcher, self.metrics)
        self.upkeep = Upkeep(settings, self.store, self.watcher)
        self._reporter = StoreThreads(1, timeout=3600)

    async def recommender_for(self, policy: str | None, *user_ids: str) -> Recommender:
        """On a database server, those users' events are read here, so that the rest need not block."""
        if self.store.file or self.watcher.state is None or not user_ids:
            return self.watcher.recommender()
        with_features = self._has_online_features(policy)
        if len(user_ids) == 1:
            return await self._reads[with_features].submit(user_ids[0])
        threads = self.feature_readers if with_features else self.readers
        return (await threads.run(self._read_ahead, with_features, user_ids))[0]

    def readers_for(self, policy: str | None) -> StoreThreads:
        """The threads for a list that must block. Without a policy, it could be that of any arm."""
        assignment = None if policy else self.watcher.ready_state().assignment
        with_features = self._has_online_features(policy) or (
            assignment is not None
            and any(
                arm.policy != OWN and self._has_online_features(arm.policy)
                for arm in assignment.experiment.arms
            )
        )
        return self.feature_readers if with_features else self.readers

    def _has_online_features(self, policy: str | None) -> bool:
        return policy_named(policy or self.settings.serve_policy).online_features is not None

    def _read_ahead(self, with_features: bool, user_ids: Sequence[str]) -> list[Recommender]:
        state = self.watcher.ready_state()
        return [Recommender(state, state.read_ahead(user_ids, with_features))] * len(user_ids)

    async def outcomes(self, days: int, timeout: float) -> Outcomes:
        return await self.report(partial(outcomes, self.store, self.watcher.ready_state(), days), timeout)

    async def report(self, make: Callable[[], _Report], timeout: float) -> _Report:
        """One at a time, as each first brings the totals level. Past `timeout`, that work goes on."""
        try:
            report = await asyncio.wait_for(self._reporter.run(make), timeout)
        except TimeoutError:
            raise NotReadyError("the report is being made: ask again shortly") from None
        if report.counting:
            self.upkeep.hurry()
        return report

    def snapshot_path(self) -> Path | None:
        return self.watcher.state.snapshot.path if self.watcher.state else None

    @asynccontextmanager
    async def lifespan(self, _: object) -> AsyncIterator[None]:
        with (
            threadpool_limits(1),
            self.store,
            self.readers,
            self.feature_readers,
            self.writers,
            self._reporter,
        ):
            # Counting sets off full collections, and one that went through every module would stall requests.
            gc.freeze()
            self.watcher.start()
            self.recorder.start()
            self.upkeep.start()
            await asyncio.to_thread(self.watcher.has_looked.wait, _FIRST_LOAD_SECONDS)
            yield
            self.upkeep.stop()
            self.recorder.stop()
            self.watcher.stop()
            self.simulations.close()
            gc.unfreeze()
