"""What the lists earn under true preferences that the build never sees, and how well real logs are predicted.

python benchmarks/matches.py markets          generated markets of several kinds, built with no flags
python benchmarks/matches.py logs FILE...     held-out quality, time and memory, and what tuning costs
python benchmarks/matches.py solvers          the matches that the sampled solver loses
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import polars as pl
from load import server
from scipy.special import expit

from requited.data.actions import Relation
from requited.evaluation import Pairs, expected_matches
from requited.snapshot import open_current
from requited_offline.generated import SIDES, GeneratedMarket

SIZES, LENGTH = (1500, 1000), 20
MARKETS = {
    "plain": ({}, (80, 80)),
    "clusters": ({"clusters": 8}, (80, 80)),
    "thin": ({}, (12, 12)),
    "heavy crowding": ({"fame": 2.0, "taste": 0.8}, (80, 80)),
    "popularity alone": ({"taste": 0.0}, (80, 80)),
    "likes only": ({}, (80, 80)),
    "one side only answers": ({}, (80, 0)),
}


def requited(*arguments: object) -> float:
    """Run the command, as a user would. Gives its seconds."""
    started = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-m", "requited_cli", *map(str, arguments)], capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - started


def true_matches(market: GeneratedMarket, lists: np.ndarray) -> float:
    p = expit(np.einsum("ik,ijk->ij", market.wants[0], market.offers[1][lists]))
    q = expit(np.einsum("ik,ijk->ij", market.offers[0], market.wants[1][lists]))
    return expected_matches(Pairs(lists.astype(np.int32), p, q, len(market.wants[1]))).total


def exported(folder: Path, policy: str) -> np.ndarray:
    out = folder / "lists.parquet"
    requited(
        "export", "--models", folder, "--side", SIDES[0], "--k", LENGTH, "--policy", policy, "--out", out
    )
    rows = pl.read_parquet(out).with_columns(pl.col("user", "id").str.slice(1).cast(int)).sort("user", "rank")
    return rows["id"].to_numpy().reshape(-1, LENGTH)


def build(folder: Path, market: GeneratedMarket, events: pl.DataFrame, *flags: object) -> dict:
    events.write_parquet(folder / "log.parquet")
    market.users().write_parquet(folder / "users.parquet")
    requited(
        "build",
        "--models",
        folder,
        "--events",
        folder / "log.parquet",
        "--users",
        folder / "users.parquet",
        *flags,
    )
    return open_current(folder).report.model_dump()


def markets() -> None:
    print("| market | ratings | fit | β | random | naive | reciprocal | tu | welfare |")
    for seed, (name, (structure, views)) in enumerate(MARKETS.items()):
        market = GeneratedMarket.of(SIZES, seed, **structure)
        events = market.events(views)
        events = events.filter(action="like") if name == "likes only" else events
        with tempfile.TemporaryDirectory() as folder:
            report = build(Path(folder), market, events)
            lists = [exported(Path(folder), policy) for policy in ("naive", "reciprocal", "tu", "welfare")]
        random = np.random.default_rng(seed).random(SIZES).argsort(axis=1)[:, :LENGTH]
        figures = (f"{true_matches(market, one):,.0f}" for one in (random, *lists))
        print(
            "",
            name,
            f"{len(events):,}",
            report["fit"]["chosen"]["engine"],
            report["solver"]["beta"],
            *figures,
            "",
            sep=" | ",
            flush=True,
        )


def lists_without_a_like(folder: Path) -> str:
    side = open_current(folder).model.sides[0]
    users = [n for n in range(len(side)) if not (side.relations.row(n)[1] & Relation.LIKED).any()][:200]
    with server(["requited_cli", "serve"], folder, "/readyz") as url, httpx.Client(trust_env=False) as http:
        lists = [
            http.get(f"{url}/recommend/{side.ids[n]}", params={"side": side.name}).json()["items"]
            for n in users
        ]
    full, firsts = sum(len(items) == 10 for items in lists), {items[0]["id"] for items in lists}
    return f"over HTTP, {len(users)} users with no like: {full} full lists, {len(firsts)} different firsts"


def logs(files: list[Path]) -> None:
    for file in files:
        with tempfile.TemporaryDirectory() as folder:
            fixed = requited(
                "build", "--models", f"{folder}/fixed", "--events", file, "--factors", 8, "--beta", 0.2
            )
            tuned = requited("build", "--models", folder, "--events", file)
            report, answers = (
                open_current(Path(folder)).report.model_dump(),
                lists_without_a_like(Path(folder)),
            )
        print(
            f"{file.name}: {tuned:.0f} s, {report['stages'][-1]['peak_megabytes']:,} MB; "
            f"{tuned / fixed:.1f}× the {fixed:.0f} s with fixed settings"
        )
        print(
            " ",
            report["fit"]["chosen"],
            report["solver"],
            {s["name"]: s["seconds"] for s in report["stages"]},
        )
        print(" ", answers)
        for direction in report["fit"]["directions"]:
            print(" ", direction, flush=True)


def solvers() -> None:
    market = GeneratedMarket.of((40_000, 30_000))
    events = market.events((30, 30))
    for solver in ("exact", "sampled"):
        with tempfile.TemporaryDirectory() as folder:
            report = build(Path(folder), market, events, "--solver", solver, "--tune-seconds", 0)
            figures = {
                policy: round(true_matches(market, exported(Path(folder), policy)))
                for policy in ("tu", "welfare")
            }
        print(report["solver"], "recall", [lists["recall"] for lists in report["lists"]], figures, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["markets", "logs", "solvers"])
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()
    {"markets": markets, "logs": lambda: logs(arguments.files), "solvers": solvers}[arguments.what]()
