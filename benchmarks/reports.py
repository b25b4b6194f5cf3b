"""`/outcomes?days=30` and an experiment's report after 30 days of traffic, against the same after 3.

    python benchmarks/reports.py [--users 10000] [--lists 200 5000] [--split market]

`--users` are on each side. Each of a day's `--lists` shows ten people; its viewer rates two, and some answer.
With 200 a day, most users are yet to be seen after 3 days. The experiment has run throughout.
Nobody has asked for a report before the first timed request. Each later one follows a new like.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import polars as pl
from load import SERVE, server

from requited.data.experiments import Arm, Experiment
from requited.evidence.counting import count_events, count_lists
from requited.snapshot import open_current
from requited.state.serving import ServingState
from requited.store import Event, Store, experiments, impressions, schema, store_url
from requited.store.records import Impression
from requited_offline import fit

DAY, TOWNS, REQUESTS = 86_400, 40, 100
ARMS = (Arm("old", "tu", 0.5), Arm("new", "live", 0.5))
PATHS = ("/outcomes?days=30", "/experiments/trial")


def send_day(store: Store, day: int, users: int, lists: int) -> int:
    """The traffic of so many days ago. Returns the number of events."""
    rng, shown, events = random.Random(day), [], []
    midnight = (time.time() // DAY - day) * DAY
    for number in range(lists):
        moment, viewer = midnight + (DAY - 10) * number / lists, f"a{rng.randrange(users)}"
        people = list(dict.fromkeys(f"b{int(rng.random() ** 2 * users)}" for _ in range(10)))
        shown.append(Impression(f"{day}-{number}", viewer, 0, "a", people, moment, rng.choice(ARMS).policy))
        for person in people[:2]:
            pair = [Event(viewer, person, "like" if rng.random() < 0.3 else "dislike", "a", moment + 1)]
            pair += [
                Event(person, viewer, "like", "b", moment + 2),
                Event(person, viewer, "success", "b", moment + 3),
            ]
            events += pair[: rng.choice([1, 1, 2, 3]) if pair[0].action == "like" else 1]
    impressions.append(store, shown, any_side=False)
    store.record(events)
    return len(events)


@contextmanager
def aged_service(days: int, users: int, lists: int, split: str) -> Iterator[httpx.Client]:
    with tempfile.TemporaryDirectory() as folder:
        models, ids = Path(folder), [f"{side}{n}" for side in "ab" for n in range(users)]
        log = pl.DataFrame({"actor": ids[:users], "target": ids[users:], "action": "dislike"})
        towns = [f"t{n % TOWNS}" for n in range(2 * users)]
        table = pl.DataFrame({"id": ids, "side": [user[0] for user in ids], "town": towns})
        fit(log, table, models=models, factors=0, beta=1).close()
        with Store(store_url(models, None)) as store:
            experiments.start(store, Experiment("trial", ARMS, split))
            with store.writing() as (connection, _):
                connection.execute(schema.experiments.update().values(started=time.time() - days * DAY))
            events = sum(send_day(store, day, users, lists) for day in reversed(range(days)))
            state, costs = ServingState(open_current(models), store), []
            for step, count in ((count_lists, days * lists), (count_events, events)):
                started = time.process_time()
                while step(store, state):
                    pass
                costs.append((time.process_time() - started) / count * 1e6)
        print(f"  {days:2} days: counting took {costs[1]:.0f} µs of CPU an event, {costs[0]:.0f} µs a list")
        with server(SERVE, models) as url, httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            yield http


def milliseconds(http: httpx.Client, path: str) -> float:
    started = time.perf_counter()
    http.get(path).raise_for_status()
    return (time.perf_counter() - started) * 1000


def compare(users: int, lists: int, split: str) -> None:
    print(f"{users:,} users a side, {lists:,} lists a day", flush=True)
    with ExitStack() as stack:
        both = [stack.enter_context(aged_service(days, users, lists, split)) for days in (3, 30)]
        rng = random.Random(0)
        for path in PATHS:
            first, later = [milliseconds(http, path) for http in both], ([], [])
            for _ in range(REQUESTS):
                like = {
                    "actor": f"a{rng.randrange(users)}",
                    "target": f"b{rng.randrange(users)}",
                    "action": "like",
                }
                for http, timings in zip(both, later, strict=True):
                    http.post("/feedback", json=[like]).raise_for_status()
                    timings.append(milliseconds(http, path))
            for name, (young, old) in (("first", first), ("median", map(statistics.median, later))):
                print(
                    f"  {f'{path}, {name}':30}{old:7.1f} ms against {young:.1f} ms: {old / young:.2f}×",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--users", type=int, default=10_000)
    parser.add_argument("--lists", type=int, nargs="+", default=[200, 5000])
    parser.add_argument("--split", default="market")
    arguments = parser.parse_args()
    for daily in arguments.lists:
        compare(arguments.users, daily, arguments.split)
