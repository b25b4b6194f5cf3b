"""A first build with rules and profiles, a rebuild after the log has grown by 3%, and the service on it.

    python benchmarks/scale.py [--users 100000 1000000] [--baseline COMMAND] [FLAGS OF THE BUILD]

Each size is the users of one side, in 40 towns. The log has a little over 20 events for each of them, over
30 days. Likes fall with distance and with the gap in age, and a fifth of the matches are successes.
`--baseline` is the `requited` of another release. It makes the same first build, in place of the rest.
Matches are those that side a's first 20 would earn under the true preferences.
Timing the service needs wrk.
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import httpx
import numpy as np
import polars as pl
from load import SERVE, latencies, server
from scipy.special import expit
from similar import print_recall
from towns import PROFILE, RULES, townspeople, write_users

from requited.evaluation import Pairs, expected_matches
from requited.model import Model
from requited.snapshot import Snapshot, open_current
from requited_offline.generated import GeneratedMarket

GROWTH, TOWNS = 0.03, 40
REQUITED = [sys.executable, "-m", "requited_cli"]


def write_log(users: int, path: Path, share: float = 1) -> None:
    events, rng = GeneratedMarket.of((users, users)).events(views=(8.5, 8.5)), np.random.default_rng(0)
    actor, target = (events[name].str.slice(1).cast(int).to_numpy() for name in ("actor", "target"))
    by_job = (events["side"] == "jobs").to_numpy()
    a, b = np.where(by_job, target, actor), users + np.where(by_job, actor, target)
    people = townspeople(2 * users, TOWNS).select("lat", "lon", "age").to_numpy()
    appeal = np.exp(-np.abs(people[a] - people[b]) @ [1 / 80, 1 / 80, 1 / 80])
    # A pair's second rating is an answer, which follows within about a day.
    _, firsts, pair = np.unique(a * 2 * users + b, return_index=True, return_inverse=True)
    is_answer = firsts[pair] != np.arange(len(events))
    days = rng.uniform(0, 30, len(firsts))[pair] + is_answer * rng.exponential(1, len(events))
    events = events.with_columns(
        action=pl.when(pl.Series(rng.random(len(events)) < appeal))
        .then("action")
        .otherwise(pl.lit("dislike")),
        timestamp=(1.7e9 + 86_400 * np.minimum(days, 30)).astype(int),
    )
    matches = events.filter(is_answer, action="like")
    successes = matches.filter(rng.random(len(matches)) < 0.2).with_columns(action=pl.lit("success"))
    events = pl.concat([events, successes])
    events.filter(rng.random(len(events)) < share).write_csv(path)


def write_apart(write: Callable[..., None], *arguments: object) -> None:
    """In a process of its own, because a child inherits its parent's peak memory."""
    writer = multiprocessing.get_context("spawn").Process(target=write, args=arguments)
    writer.start()
    writer.join()


def timed_build(
    label: str, models: Path, flags: list[object], command: list[str] = REQUITED
) -> tuple[Snapshot, float]:
    started = time.perf_counter()
    subprocess.run([*command, "build", "--models", models, *flags], check=True)
    seconds, snapshot = time.perf_counter() - started, open_current(models)
    size = sum(path.stat().st_size for path in snapshot.path.iterdir())
    print(f"{label}: {seconds:,.0f} s in all, snapshot {size / 1e6:,.0f} MB, {snapshot.model.scoring}")
    for stage in snapshot.report.stages:
        print(f"  {stage.name:12}{stage.seconds:8.1f} s  peak so far {stage.peak_megabytes:,} MB", flush=True)
    for lists in snapshot.report.lists:
        top, none = lists.exposure["tu"].top_tenth_share, lists.exposure["tu"].never_shown
        print(f"  in {lists.side}' tu lists, the top tenth get {top:.1%} and {none:.1%} get none", flush=True)
    return snapshot, seconds


def true_matches(model: Model) -> dict[str, float]:
    market, (a, b) = GeneratedMarket.of(tuple(map(len, model.sides))), model.sides
    own, others = (np.array([int(name[1:]) for name in side.ids]) for side in model.sides)

    def matches(lists: np.ndarray) -> float:
        p, q = (
            expit(np.column_stack([np.vecdot(mine[own], theirs[others[column]]) for column in lists.T]))
            for mine, theirs in ((market.wants[0], market.offers[1]), (market.offers[0], market.wants[1]))
        )
        return expected_matches(Pairs(lists, p, q, len(b), b.capacity), "inv").total

    return {"tu": matches(a.shortlists[:, :20].copy()), "welfare": matches(a.policy_lists["welfare"].copy())}


def serve(models: Path) -> None:
    queries = [
        "policy=tu",
        "policy=live",
        "filter=language=l3",
        "policy=live&filter=language=l3",
        "policy=reciprocal",
    ]
    with (
        server(SERVE, models) as url,
        httpx.Client(base_url=url, trust_env=False) as http,
    ):
        full = sum(len(http.get(f"/recommend/c{n}").json()["items"]) == 10 for n in range(500))
        print(f"  {full} of 500 lists are full")
        latencies(url, {query: f"/recommend/c%d?{query}" for query in queries}, seconds=1)


def measure(users: int, folder: Path, flags: list[str], baseline: str | None) -> None:
    log, table, models = folder / "log.csv", folder / "users.csv", folder / "models"
    write_apart(write_log, users, log, 1 / (1 + GROWTH))
    write_apart(write_users, users, TOWNS, table)
    flags = ["--events", log, "--users", table, *flags, "--learn-from", ",".join(PROFILE)]
    flags += [f"--rule={rule}" for rule in RULES]
    first, first_seconds = timed_build(f"{users:,} a side", models, flags)
    print_recall(models)
    if baseline:
        flags += ["--action", "ignore=success"]  # 41a50a8 does not know the word.
        _, seconds = timed_build("the baseline", folder / "baseline", flags, [baseline])
        print(f"The first build takes {first_seconds / seconds:.2f} of the baseline's time")
        return
    write_apart(write_log, users, log)
    second, seconds = timed_build("the rebuild", models, flags)
    print(f"The rebuild takes {seconds / first_seconds:.2f} of the time")
    before, after = true_matches(first.model), true_matches(second.model)
    for policy, matches in before.items():
        now = after[policy]
        print(f"  {policy}: {matches:,.0f} matches, then {now:,.0f}: {now / matches - 1:+.1%}")
    serve(models)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--users", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--baseline")
    arguments, build_flags = parser.parse_known_args()
    for size in arguments.users:
        with tempfile.TemporaryDirectory() as scratch:
            measure(size, Path(scratch), build_flags, arguments.baseline)
