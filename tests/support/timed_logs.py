"""Small generated logs with times."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

START = datetime(2024, 3, 1, tzinfo=UTC)
QUICK = {"factors": 2, "beta": 0.3}


def at(day):
    return START + timedelta(seconds=round(day * 86_400))


def timed_log(two_sided=False, people=50, ratings=700, days=20, seed=0):
    """People join over time, some likes are returned and some matches succeed. Two sides share their ids."""
    rng, rows = np.random.default_rng(seed), []
    for day in [0, *rng.uniform(0, days, ratings)]:
        joined, side = people * (0.6 + 0.4 * day / days), int(rng.integers(2))
        actor, target = int(joined * rng.random()), int(joined * rng.random() ** 2)
        if actor == target and day:
            continue
        action = "like" if rng.random() < 0.75 else "dislike"
        rows.append((str(actor), str(target), action, "ab"[side], at(day)))
        if action == "like" and rng.random() < 0.3 + 0.4 * (target % 2):
            day += rng.exponential(1.5)
            rows.append((str(target), str(actor), "like", "ba"[side], at(day)))
            if rng.random() < 0.3:
                rows.append((str(actor), str(target), "success", "ab"[side], at(day + 0.5)))
    log = events(rows).filter(pl.col("timestamp") < at(days)).sort("timestamp")
    return log if two_sided else log.drop("side")


def events(rows):
    return pl.DataFrame(rows, ["actor", "target", "action", "side", "timestamp"], orient="row")


def users_table(two_sided=False, people=50):
    table = pl.DataFrame({"id": map(str, range(people)), "town": ["x", "y"] * (people // 2)})
    return pl.concat(table.with_columns(side=pl.lit(side)) for side in "ab") if two_sided else table
