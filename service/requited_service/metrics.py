"""Prometheus metrics, summed over the workers."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from requited.measurements import Outcomes

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_DAYS = {0: "today", 1: "yesterday"}
"""Dates as labels would start new series every day."""
_OUTCOMES = {
    "cards": "People shown.",
    "likes": "Likes given.",
    "replies": "Ratings of someone whose like was waiting.",
    "matches": "Matches formed.",
    "successes": "Pairs who had their success, such as a conversation or a hire.",
    "visitors": "Users who got a list, or rated or viewed someone.",
    "visitors_matched": "The share of the visitors with a match.",
    "gini": "How unevenly the impressions are shared.",
    "top_tenth_share": "The share of the impressions that went to a tenth of the people.",
    "predicted_like_rate": "By the model, on a sample of the impressions.",
    "real_like_rate": "On the same sample.",
}


class Metrics:
    """One worker's counters. It is also the collector of the gauges, which are computed at each scrape."""

    def __init__(self) -> None:
        self.snapshot_created: datetime | None = None
        self.outcomes: Outcomes | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        own: CollectorRegistry | None = self._registry
        if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            # Every worker's values, this one's too, are read back from the folder.
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            own = None
        requests = Histogram(
            "requited_request_seconds", "Time to answer.", ["route", "status"], buckets=_BUCKETS, registry=own
        )
        lists = Counter("requited_recommendations", "Lists served.", ["policy", "source"], registry=own)
        self.requests, self.recommendations = cache(requests.labels), cache(lists.labels)
        shown = Counter("requited_impressions", "Lists recorded, or dropped.", ["fate"], registry=own)
        self.impressions = cache(shown.labels)
        for fate in ("recorded", "dropped"):
            self.impressions(fate)
        self.events = Counter("requited_events", "Feedback events accepted.", registry=own)
        self.refused_snapshots = Counter(
            "requited_refused_snapshots", "Attempts to load a corrupt or newer snapshot.", registry=own
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        if self.snapshot_created:
            age = (datetime.now(UTC) - self.snapshot_created).total_seconds()
            yield GaugeMetricFamily("requited_snapshot_age_seconds", "Age of the snapshot being served.", age)
        if (outcomes := self.outcomes) and not outcomes.counting:
            for name, description in _OUTCOMES.items():
                if name == "successes" and not any(row.successes for row in outcomes.days):
                    continue
                gauge = GaugeMetricFamily(f"requited_outcome_{name}", description, labels=["day", "policy"])
                for row in outcomes.days:
                    day = _DAYS.get((outcomes.as_of.date() - row.day).days)
                    if day and (value := getattr(row, name)) is not None:
                        gauge.add_metric([day, row.policy], value)
                yield gauge

    def render(self) -> bytes:
        return generate_latest(self._registry)
