"""A whole build from a generated CSV log, stage by stage, and then the service on it.

    python benchmarks/scale.py [--users 100000 1000000] [FLAGS OF THE BUILD]

Each size is the users of one side. The log has a little over 20 events for each of them.
"""

import argparse
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from serving import server

from requited.snapshot import open_current
from requited_offline.generated import GeneratedMarket


def write_log(users: int, path: Path) -> None:
    GeneratedMarket.of((users, users)).events(views=(8.5, 8.5)).write_csv(path)


def measure(users: int, folder: Path, flags: list[str]) -> None:
    # In a process of its own, because a child inherits its parent's peak memory.
    writer = multiprocessing.get_context("spawn").Process(target=write_log, args=(users, folder / "log.csv"))
    writer.start()
    writer.join()
    started = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "requited_cli",
        "build",
        "--models",
        folder,
        "--events",
        folder / "log.csv",
    ]
    subprocess.run([*command, *flags], check=True)
    seconds, snapshot = time.perf_counter() - started, open_current(folder)
    size = sum(path.stat().st_size for path in snapshot.path.iterdir())
    print(
        f"{users:,} a side: {seconds:,.0f} s in all, snapshot {size / 1e6:,.0f} MB, {snapshot.model.scoring}"
    )
    for stage in snapshot.report["stages"]:
        print(f"  {stage['name']:12}{stage['seconds']:8.1f} s  peak so far {stage['peak_megabytes']:,} MB")

    with server(["requited_cli", "serve"], folder, "/readyz") as url, httpx.Client(trust_env=False) as http:
        ids = snapshot.model.sides[0].ids
        answers = [
            http.get(f"{url}/recommend/{ids[n]}").raise_for_status()
            for n in range(0, len(ids), len(ids) // 500)
        ]
    assert all(len(answer.json()["items"]) == 10 for answer in answers)
    median = statistics.median(answer.elapsed.total_seconds() for answer in answers)
    print(f"  served {len(answers)} full lists, median {1000 * median:.1f} ms through httpx", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--users", type=int, nargs="+", default=[100_000, 1_000_000])
    arguments, build_flags = parser.parse_known_args()
    for size in arguments.users:
        with tempfile.TemporaryDirectory() as scratch:
            measure(size, Path(scratch), build_flags)
