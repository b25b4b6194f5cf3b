"""A worker's background work on the store: the reports' totals, unfinished erasures and retention."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from requited.data.times import DAY
from requited.evidence.counting import count_events, count_lists
from requited.evidence.experiments import report_stopped
from requited.evidence.outcomes import summarise_past_day
from requited.store import Store, StoreError, deleting, impressions, totals
from requited_service.settings import ServiceSettings
from requited_service.watcher import Watcher

_log = logging.getLogger(__name__)
_SECONDS_AFTER_OUTAGE, _SECONDS_AFTER_ERROR = 1, 60
_USUAL_REST, _REST_IN_A_HURRY = 19, 0.5


@dataclass
class _Job:
    step: Callable[[], bool]
    """Returns whether there is more to do."""
    interval: float
    """Seconds until the next step, once there is not."""
    rest: float
    """After a step, the job waits at least so many times as long as that took."""
    due: float = 0


class Upkeep:
    """One thread that takes short steps of each job in turn."""

    def __init__(self, settings: ServiceSettings, store: Store, watcher: Watcher) -> None:
        self._settings, self._store, self._watcher = settings, store, watcher
        self._counting = _Job(self._count, interval=1, rest=_USUAL_REST)
        self._jobs = [
            _Job(lambda: deleting.continue_erasing(store), interval=3, rest=0),  # It pauses by itself.
            self._counting,
            _Job(self._forget, interval=3600, rest=4),
        ]
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._work, name="upkeep", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Nothing is lost if a step is cut short: any worker takes it again."""
        self._stopped.set()
        self._thread.join(timeout=1)

    def hurry(self) -> None:
        """Someone has asked for a report, so a backlog gets most of the worker's time until it is counted."""
        self._counting.rest = _REST_IN_A_HURRY

    def _work(self) -> None:
        while True:
            job = min(self._jobs, key=lambda job: job.due)
            if self._stopped.wait(max(job.due - time.monotonic(), 0)):
                return
            started = time.monotonic()
            try:
                has_more = job.step()
                pause = max(job.rest * (time.monotonic() - started), 0 if has_more else job.interval)
            except StoreError:  # The watcher logs an outage.
                pause = _SECONDS_AFTER_OUTAGE
            except Exception:
                _log.exception("upkeep failed")
                pause = _SECONDS_AFTER_ERROR
            job.due = time.monotonic() + pause

    def _count(self) -> bool:
        store, state = self._store, self._watcher.state
        if state is None:
            return False
        if count_lists(store, state) | count_events(store, state):
            return True
        self._counting.rest = _USUAL_REST
        report_stopped(store, state)
        return summarise_past_day(store, state)

    def _forget(self) -> bool:
        now, settings = time.time(), self._settings
        return (
            impressions.forget(self._store, now - settings.impression_days * DAY)
            or deleting.forget_events(self._store, now - settings.history_days * DAY)
            or totals.forget(self._store)
        )
