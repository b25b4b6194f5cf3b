"""Prometheus metrics, summed over the workers."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.snapshot_created: datetime | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        own: CollectorRegistry | None = self._registry
        if os.environ.get(SHARED_FOLDER):
            # Every worker's values, this one's too, are read back from the folder.
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            own = None
        requests = Histogram(
            "requited_request_seconds", "Time to answer.", ["route", "status"], buckets=_BUCKETS, registry=own
        )
        lists = Counter("requited_recommendations", "Lists served.", ["policy", "source"], registry=own)
        self.requests, self.recommendations = cache(requests.labels), cache(lists.labels)
        self.events = Counter("requited_events", "Feedback events accepted.", registry=own)
        self.refused_snapshots = Counter(
            "requited_refused_snapshots", "Attempts to load a corrupt or newer snapshot.", registry=own
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        if self.snapshot_created:
            age = (datetime.now(UTC) - self.snapshot_created).total_seconds()
            yield GaugeMetricFamily("requited_snapshot_age_seconds", "Age of the snapshot being served.", age)

    def render(self) -> bytes:
        return generate_latest(self._registry)
