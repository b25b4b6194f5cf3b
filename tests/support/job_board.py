"""A made-up job board with every form of rule, and those rules written out by hand."""

import json
from datetime import UTC, datetime

import numpy as np
import polars as pl

from tests.support.criteria import TOWNS, kilometres, places_in

NOON = datetime(2031, 5, 1, 12, tzinfo=UTC).timestamp()
RULES = [
    "distance_miles <= my.max_miles or other.remote = true",
    "other.company not in my.employers",
    "other.expires > now",
    "other.starts <= now or other.starts is unknown",
    "other.age >= 18 or other.age is unknown",
    "other.pay >= my.min_pay or other.field in my.fields",
]


def _sometimes(rng, value, share=0.85):
    return value if rng.random() < share else None


def _places(rng):
    count = rng.choice([0, 1, 2, 4], p=[0.05, 0.75, 0.1, 0.1])
    north, east = places_in(rng, TOWNS[rng.integers(len(TOWNS), size=count)]).round(4).T.tolist()
    return {"lat": north or None, "lon": east or None} if count != 1 else {"lat": north[0], "lon": east[0]}


def _hours_from_noon(hours):
    return datetime.fromtimestamp(NOON + 3600 * int(hours), UTC).isoformat()


def candidate(rng, companies=90):
    return _places(rng) | {
        "max_miles": _sometimes(rng, int(rng.choice([5, 15, 80]))),
        "employers": _sometimes(rng, [f"firm{n}" for n in rng.integers(companies, size=rng.integers(12))]),
        "age": _sometimes(rng, int(rng.integers(16, 40))),
        "min_pay": _sometimes(rng, int(rng.integers(20, 60))),
        "fields": _sometimes(rng, list(map(str, rng.choice(["art", "law", "care"], rng.integers(3))))),
    }


def job(rng, companies=90):
    return _places(rng) | {
        "remote": _sometimes(rng, bool(rng.random() < 0.15)),
        "company": _sometimes(rng, f"firm{rng.integers(companies)}", 0.95),
        "expires": _sometimes(rng, _hours_from_noon(rng.integers(-2, 9)), 0.95),
        "starts": _sometimes(rng, _hours_from_noon(rng.integers(-2, 3)), 0.3),
        "pay": _sometimes(rng, int(rng.integers(30, 90))),
        "field": _sometimes(rng, str(rng.choice(["art", "law", "care"]))),
    }


def may_meet(seeker, opening, now):
    def seconds(name):
        return opening[name] and datetime.fromisoformat(opening[name]).timestamp()

    def is_near():
        if seeker["lat"] is None or opening["lat"] is None:
            return False
        places = (np.column_stack([one["lat"], one["lon"]]) for one in (seeker, opening))
        return kilometres(*places).min() <= 1.609344 * seeker["max_miles"]

    return bool(
        (seconds("expires") or 0) > now >= (seconds("starts") or 0)
        and (seeker["age"] or 18) >= 18
        and (not seeker["employers"] or opening["company"] not in [None, *seeker["employers"]])
        and (
            None in (seeker["min_pay"], seeker["fields"])
            or (opening["pay"] or 0) >= seeker["min_pay"]
            or opening["field"] in seeker["fields"]
        )
        and (seeker["max_miles"] is None or opening["remote"] or is_near())
    )


class JobBoard:
    def __init__(self, candidates, jobs, seed=0, companies=90):
        rng = self.rng = np.random.default_rng(seed)
        self.candidates = {f"c{n}": candidate(rng, companies) for n in range(candidates)}
        self.jobs = {f"j{n}": job(rng, companies) for n in range(jobs)}

    def allowed(self, now):
        return np.array([[may_meet(c, j, now) for j in self.jobs.values()] for c in self.candidates.values()])

    def users(self):
        def cell(value):
            return value if value is None or isinstance(value, str) else json.dumps(value)

        rows = [
            {"id": user, "side": side} | {name: cell(value) for name, value in values.items()}
            for side, users in (("candidates", self.candidates), ("jobs", self.jobs))
            for user, values in users.items()
        ]
        return pl.DataFrame(rows, infer_schema_length=None)
