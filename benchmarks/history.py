"""Whether the service stays quick as its store ages: a worker's start, heavy users, and writes.

    python benchmarks/history.py [start] [heavy] [writes] [--baseline CHECKOUT] [--rules] [--keep FOLDER]

Each runs on a real build of 60,000 users a side with 16 factors, which `--keep` saves for the next run.
With `--rules` they live in four towns, under distance and age rules, and the model learns from profiles.
`writes` needs wrk and `--baseline`, a checkout of release 41a50a8. With `--postgres URL URL`, it uses those
two empty databases.
"""

import argparse
import http.client
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import polars as pl
from load import SERVE, against, copy_for_release, free_port, server, wrk
from towns import PROFILE, RULES, townspeople, write_users

from requited.data.users import UserRecord
from requited.store import Event, Store, store_url
from requited_offline.generated import GeneratedMarket

PEOPLE, HEAVY, EVENTS, SIGN_UPS, TOWNS = 60_000, 50_000, 1_000_000, 10_000, 4
SIDES = {"a": "candidates", "b": "jobs"}
HEAVY_USERS = {
    "b1": "50,000 admirers, in the snapshot",
    "b2": "50,000 admirers, since the build",
    "b3": "50,000 swipes, in the snapshot",
    "b4": "50,000 swipes, since the build",
    "new": "50,000 swipes, a newcomer",
}


def heavy_events(admired: str, *swipers: str) -> list[Event]:
    swipes = [
        Event(user, f"a{n}", "dislike" if n % 3 else "like", "jobs") for user in swipers for n in range(HEAVY)
    ]
    return [Event(f"a{n}", admired, "like", "candidates") for n in range(HEAVY)] + swipes


def build(folder: Path, rules: bool) -> None:
    def with_short_ids(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return frame.with_columns(pl.col(*columns).str.replace("c", "a").str.replace("j", "b"))

    log = with_short_ids(GeneratedMarket.of((PEOPLE, PEOPLE)).events(views=(8.5, 8.5)), "actor", "target")
    log = pl.concat([log, pl.DataFrame(map(vars, heavy_events("b1", "b3"))).select(log.columns)])
    times = time.time() - 86_400 * np.random.default_rng(0).uniform(1, 30, len(log))
    log.with_columns(timestamp=times.round()).write_csv(folder / "log.csv")
    write_users(PEOPLE, TOWNS, folder / "users.csv")
    with_short_ids(pl.read_csv(folder / "users.csv"), "id").write_csv(folder / "users.csv")
    flags = ["--events", folder / "log.csv", "--users", folder / "users.csv", "--factors=16", "--beta=1"]
    flags += [*(f"--rule={rule}" for rule in RULES), "--learn-from", ",".join(PROFILE)] if rules else []
    command = [
        sys.executable,
        "-m",
        "requited_cli",
        "build",
        "--models",
        folder / "models",
        "--tune-seconds=1",
    ]
    subprocess.run([*command, *flags], check=True, stdout=subprocess.DEVNULL)


def days_events(count: int) -> list[list[Event]]:
    """Swipes in both directions, of which one in ten is by someone who has signed up since the build."""
    rng, events = np.random.default_rng(1), []
    for number, (actor, target) in enumerate(rng.integers(PEOPLE, size=(count, 2)).tolist()):
        own, other = "ab" if number % 2 else "ba"
        user = f"new-{own}{actor % (SIGN_UPS // 2)}" if number % 20 < 2 else f"{own}{actor}"
        events.append(Event(user, f"{other}{target}", "dislike" if target % 3 else "like", SIDES[own]))
    return [events[start : start + 10_000] for start in range(0, count, 10_000)]


class Worker:
    """One worker under `--policy live`, and one client of it."""

    def __init__(self, process: subprocess.Popen[bytes], port: int) -> None:
        self.process, self.connection = process, http.client.HTTPConnection("127.0.0.1", port)

    def ask(self, path: str, body: object = None) -> float:
        """The seconds that the request took. Raises ConnectionError unless it succeeded."""
        started, headers = time.perf_counter(), {"Content-Type": "application/json"}
        try:
            self.connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            answer = self.connection.getresponse()
        except OSError:
            self.connection.close()
            raise
        text = answer.read()
        if answer.status != 200:
            raise ConnectionError(f"{path}: {text!r}")
        return time.perf_counter() - started

    def wait_for(self, path: str) -> None:
        while self.process.poll() is None:
            with suppress(ConnectionError):
                self.ask(path)
                return
            time.sleep(0.02)
        sys.exit("the service has stopped")

    def wait_until_idle(self) -> None:
        def ticks() -> int:
            return sum(map(int, Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15]))

        while (before := ticks(), time.sleep(1)) and ticks() - before > 30:
            pass

    def own_megabytes(self) -> float:
        """The peak, without the snapshot's pages, which workers share."""
        status = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        sizes = {line.split(":")[0]: line.split()[1] for line in status if line.endswith("kB")}
        return (int(sizes["VmHWM"]) - int(sizes["RssFile"])) / 1024


@contextmanager
def worker(models: Path) -> Iterator[Worker]:
    command = [sys.executable, "-m", *SERVE, "--models", models, "--port", str(port := free_port())]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield Worker(process, port)
        finally:
            process.terminate()


def start(models: Path, scratch: Path) -> None:
    fresh, aged = (shutil.copytree(models, scratch / name) for name in ("fresh", "aged"))
    profiles = townspeople(SIGN_UPS, TOWNS, 2).cast(pl.String).to_dicts()
    with Store(store_url(aged, None)) as store:
        for number, profile in enumerate(profiles):
            own = "ab"[number % 2]
            store.update_user(UserRecord(f"new-{own}{number // 2}", SIDES[own], attributes=profile))
        for batch in days_events(EVENTS):
            store.record(batch)
    runs: dict[Path, list[tuple[float, ...]]] = {fresh: [], aged: []}
    for folder in [fresh, aged] * 3:
        started = time.perf_counter()
        with worker(folder) as one:
            one.wait_for("/recommend/a7")
            seconds = time.perf_counter() - started
            meanwhile = median(one.ask(f"/recommend/a{n}") for n in range(50))
            one.wait_until_idle()
            runs[folder].append((seconds, one.own_megabytes(), time.perf_counter() - started - 1, meanwhile))
    (before, small, _, usual), (after, large, idle, meanwhile) = (
        np.median(runs[one], axis=0) for one in runs
    )
    print(f"Start and first list: {after:.1f} s against {before:.1f} s: {after / before:.2f}×")
    print(
        f"  peak memory, catching up included: {large:.0f} MB against {small:.0f} MB: {large - small:+.0f} MB"
    )
    print(f"  caught up after {idle:.0f} s. Lists meanwhile: {meanwhile * 1e3:.1f} ms, not {usual * 1e3:.1f}")


def heavy(models: Path, scratch: Path) -> None:
    """Each list follows a new event of its user, so that nothing is served just as it was cached."""
    folder, others = shutil.copytree(models, scratch / "heavy"), iter(list(range(HEAVY, PEOPLE)) * 2)
    with Store(store_url(folder, None)) as store:
        store.update_user(
            UserRecord("new", "jobs", attributes=townspeople(1, TOWNS).cast(pl.String).row(0, named=True))
        )
        store.record(heavy_events("b2", "b4", "new"))
    with worker(folder) as one:

        def after_an_event(path: str, user: str) -> float:
            pair = [f"a{next(others)}", user][:: 1 if user in ("b1", "b2") else -1]
            one.ask("/feedback", [{"actor": pair[0], "target": pair[1], "action": "like"}])
            return one.ask(path.format(user))

        one.wait_for("/recommend/b9")
        one.wait_until_idle()
        for user, label in HEAVY_USERS.items():
            print(f"{label}: the first list takes {one.ask(f'/recommend/{user}') * 1e3:.0f} ms")
            for path in ("/recommend/{}?policy=live", "/recommend/{}?policy=tu", "/applicants/{}"):
                pairs = [[after_an_event(path, who) for who in (f"b{100 + n}", user)] for n in range(100)]
                usual, own = np.median(pairs, axis=0) * 1e3
                print(
                    f"  {path.format('ID'):28}{own:5.1f} ms against {usual:.2f}: {own / usual:.1f}×",
                    flush=True,
                )


def writes(models: Path, scratch: Path, checkout: Path, databases: list[str]) -> None:
    """Single events, into stores that each server has filled with 200,000."""
    ours, theirs = shutil.copytree(models, scratch / "ours"), copy_for_release(models, scratch / "theirs")
    own, other = ([*SERVE, "--database", url] for url in databases) if databases else (SERVE, SERVE)
    with server(other, theirs, checkout=checkout) as baseline_url, server(own, ours) as url:
        for address, batch in product((baseline_url, url), days_events(200_000)):
            body = [vars(event) for event in batch if "new" not in event.actor]
            httpx.post(f"{address}/feedback", json=body, trust_env=False, timeout=60).raise_for_status()
        while not httpx.get(f"{url}/outcomes", trust_env=False, timeout=60).is_success:
            pass  # Until the totals have those events.
        _, cost = against(baseline_url, url, "/", 32, 3, 1, PEOPLE)
        print(f"Writes a second from 32 clients: {wrk(url, '/', 32, 3, 1, PEOPLE).per_second:.0f}, ", end="")
        print(f"and {1 / cost:.2f} of the baseline's")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["start", "heavy", "writes"])
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--postgres", nargs=2, default=[], metavar="URL")
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        built = (arguments.keep or Path(temporary)) / "models"
        if not built.exists():
            built.parent.mkdir(exist_ok=True)
            build(built.parent, arguments.rules)
        if "start" in arguments.parts:
            start(built, Path(temporary))
        if "heavy" in arguments.parts:
            heavy(built, Path(temporary))
        if "writes" in arguments.parts and arguments.baseline:
            writes(built, Path(temporary), arguments.baseline, arguments.postgres)
