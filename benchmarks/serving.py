"""`GET /recommend` against `/healthz` on the same server, and feedback from many clients against one.

    python benchmarks/serving.py [--people 500000 1000000] [--seconds 1] [--postgres URL]
    python benchmarks/serving.py --latency       # one client's alone
    python benchmarks/serving.py --impressions   # what recording each list costs
    python benchmarks/serving.py --no-rules      # against a plain FastAPI route over IndexFlatIP
    python benchmarks/serving.py --baseline CHECKOUT [--no-rules]   # against another checkout's server

It needs wrk. The people to choose from live in 40 towns, under distance and age rules; 2,000 of them have
moved since the build, and 200 have joined. Requests are for k = 10 and one of 2,000 users, with d = 32.
Each of those has 50 ratings and five admirers in the snapshot, and five ratings more in the store.
The model has a second stage with every kind of term, and curves for distance and two gaps.
`--postgres` names an empty database, which is written to, and takes one size.
"""

import argparse
import os
import shutil
import sqlite3
import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path

import faiss
import numpy as np
import polars as pl
from fastapi import FastAPI
from load import ROUNDS, SERVE, USERS, against, copy_for_release, latencies, server, wrk
from similar import print_recall
from towns import RULES, townspeople

from requited.data.actions import Relation
from requited.data.rules import Rule
from requited.data.users import UserRecord
from requited.model import Model, Side
from requited.model.relations import PairTimes, Relations
from requited.model.rulebook import market_mask
from requited.model.scoring import Scoring
from requited.model.second_stage import Curve, DirectionTerms, PairMeasures, SecondStage
from requited.policies.live.features import BatchFeatures
from requited.shortlists import exact_shortlists
from requited.snapshot import open_current, publish
from requited.store import Event, Store, impressions, store_url
from requited_offline.inputs import Population
from requited_offline.stages.order import in_order_of_place

D, SHORTLIST, RATINGS, ADMIRERS, TOWNS = 32, 100, 50, 5, 40
MOVED, JOINED = 2000, 200
MIXES = {"reads": 0, "1 in 5 feedback": 5}
REQUESTS = {
    **{
        f"{policy}{case}": f"/recommend/{who}%d?policy={policy}{query}"
        for policy in ("tu", "live")
        for case, who, query in (
            ("", "a", ""),
            (", a filter that 1 in 20 pass", "a", "&filter=language=l3"),
            (", a newcomer", "new", ""),
            (", someone who has moved", "moved", ""),
        )
    },
    "naive": "/recommend/a%d?policy=naive",
    "reciprocal": "/recommend/a%d?policy=reciprocal",
}
NEWER_REQUESTS = {
    **{
        f"{policy}, {case}": f"/recommend/a%d?policy={policy}&{query}"
        for policy in ("tu", "live")
        for case, query in (
            ("among 200 ids", "among={among}"),
            ("among 200 ids, k = 200", "among={among}&k=200"),
            ("max_per", "max_per=language:1"),
        )
    },
    "similar": "/similar/b%d",
    "similar, a filter that 1 in 20 pass": "/similar/b%d?filter=language=l3",
    "similar, with a viewer": "/similar/{similar}?viewer=a%d",
}
"""41a50a8 has none of these. Each user has their own `among` and `similar`, from the people within reach."""


END_OF_LOG = 1.7e9
MEASURES = PairMeasures(distance=True, gaps={"age": "number", "max_km": "number"})
TERMS = DirectionTerms(
    curves=(
        Curve((1, 3, 6, 10, 15, 22, 50), (0.6, 0.3, 0.2, 0, -0.15, -0.2, -0.5)),
        Curve((-8, -5, -3, 0, 2, 4, 8), (-0.2, -0.1, 0.1, 0.2, 0, -0.1, -0.3)),
        Curve((-75, -50, -25, 0, 25, 50, 75), (-0.1, 0, 0.05, 0.1, 0.05, 0, -0.1)),
    ),
    viewed=0.5,
    viewed_by=0.2,
    slope=0.9,
    staleness=Curve((0, 1, 4, 16), (0.8, 0.4, 0, -0.4)),
    superlike=0.5,
)


def synthetic_model(people: int, rules: list[str]) -> Model:
    """Only side a has lists."""
    rng, scoring = np.random.default_rng(0), Scoring(D, beta=0.2, link="logistic")
    names = [f"{who}{n}" for who in ("a", "moved") for n in range(USERS)], [f"b{n}" for n in range(people)]
    users = np.repeat(np.arange(len(names[0]))[:, None], RATINGS + ADMIRERS, axis=1)
    others = np.array([rng.choice(people, RATINGS + ADMIRERS, replace=False) for _ in users])
    rated, admired = ((users[:, part].ravel(), others[:, part].ravel()) for part in np.s_[:RATINGS, RATINGS:])
    pairs = (
        [(Relation.LIKED, *rated), (Relation.LIKED_BY, *admired)],
        [(Relation.LIKED_BY, *rated[::-1]), (Relation.LIKED, *admired[::-1])],
    )

    def side(number: int) -> Side:
        name, size = "ab"[number], len(names[number])
        attributes = townspeople(size, TOWNS, number).cast(pl.String).to_dict()
        own = Population(
            name, pl.Series(names[number]), np.ones(size), *np.zeros((2, size), bool), attributes
        )
        vectors = scoring.vectors(
            number, rng.standard_normal((size, 2 * D), np.float32) / 2, -rng.random(size)
        )
        relations = Relations.of((size, len(names[1 - number])), pairs[number])
        flags, no_lists = (own.deactivated, own.closed), np.empty((size, 0), np.int32)
        built = Side(
            name, own.coded_ids, vectors, own.capacity, *flags, own.coded_attributes, relations, no_lists, {}
        )
        likes = relations.bits & Relation.LIKED != 0
        seconds = END_OF_LOG - rng.uniform(0, 30 * 86_400, likes.sum())
        quantities = pl.DataFrame(attributes).select(*MEASURES.attributes).cast(float).to_numpy()
        return replace(
            built,
            rating_times=PairTimes.of(relations.users()[likes], relations.others[likes], seconds),
            coordinates=MEASURES.coordinates(quantities),
        )

    def features(side: Side) -> dict[str, np.ndarray]:
        returning, price, follow_up = rng.random((3, len(side) + 1))
        as_reader, as_admirer = rng.normal(0, 0.3, (2, len(side) + 1))
        learnt = {
            "as_reader": as_reader,
            "as_admirer": as_admirer,
            "follow_up": 2 * follow_up,
            "success_rate": 0.2,
        }
        usual = BatchFeatures.usual(price >= 0)._replace(returning=returning, price=price / 2)
        return usual.with_second_stage(learnt)._asdict()

    types = dict.fromkeys(townspeople(1, TOWNS).columns, "number") | {"language": "category"}
    model = Model(scoring, (side(0), side(1)), 0, attribute_types=types, rules=list(map(Rule.parse, rules)))
    model = in_order_of_place(replace(model, second_stage=SecondStage((TERMS, TERMS), MEASURES, END_OF_LOG)))
    a, b = model.sides
    lists = exact_shortlists(
        a.vectors, b.vectors, SHORTLIST, a.relations.hidden(people), mask=market_mask(model)
    )
    a = replace(a, shortlists=lists, live_candidates=lists, features=features(a))
    return replace(model, sides=(a, replace(b, live_candidates=b.shortlists, features=features(b))))


def fill_store(url: str, model: Model) -> None:
    a, b = model.sides
    seen = [(a.ids[user], b.ids[other]) for user, row in enumerate(a.shortlists[:, :5]) for other in row]
    changed = [
        *((f"{who}{n}", "a") for who in ("moved", "new") for n in range(USERS)),
        *((f"b{n}", "b") for n in range(MOVED)),
        *((f"joined{n}", "b") for n in range(JOINED)),
    ]
    profiles = townspeople(len(changed), TOWNS, 2).cast(pl.String).to_dicts()
    records = [UserRecord(*user, attributes=own) for user, own in zip(changed, profiles, strict=True)]
    with Store(url) as store:
        store.record(
            [Event(*pair, "dislike", "a") for pair in seen], newcomers=records if model.rules else ()
        )


def newer_paths(model: Model) -> dict[str, list[str]]:
    (a, b), mask, rng = model.sides, market_mask(model), np.random.default_rng(0)
    paths, tiling = {name: [] for name in NEWER_REQUESTS}, mask.tiling()
    for user in range(USERS):
        row = np.array([a.ids.find(f"a{user}")])
        near = tiling.candidates(row)
        near = near[tiling.block(row, near)[0]]
        ids = [b.ids[other] for other in rng.choice(near if len(near) else len(b), 200)]
        for name, path in NEWER_REQUESTS.items():
            paths[name].append((path % user).format(among=",".join(ids), similar=ids[0]))
    return paths


def throughput(urls: dict[str, str], people: int, seconds: int) -> None:
    """Every case runs once in each round, so that a drift in the machine's speed meets them all."""
    for policy in ("tu", "live"):
        cases = list(product(urls, MIXES))
        for url in urls.values():
            wrk(url, REQUESTS[policy], 32, seconds)
        rounds = [
            [wrk(urls[store], REQUESTS[policy], 32, seconds, MIXES[mix], people) for store, mix in cases]
            for _ in range(ROUNDS)
        ]
        for number, case in enumerate(cases):
            _, p99, rate = np.median([timings[number] for timings in rounds], axis=0)
            share = np.median([timings[number].per_second / timings[0].per_second for timings in rounds])
            print(f"  {', '.join([policy, *case]):36}{rate:6.0f} a second, p99 {p99:.0f} ms: {share:.2f}")
    for store, url in urls.items():
        rates = [[wrk(url, "/", n, seconds, 1, people).per_second for n in (1, 32)] for _ in range(ROUNDS)]
        alone, together, ratio = np.median([(one, many, many / one) for one, many in rates], axis=0)
        print(f"  {store}, events a second: 32 clients {together:.0f}, one {alone:.0f}: {ratio:.1f}×")


def with_rules(models: Path, people: int, seconds: int, postgres: str | None, under_load: bool) -> None:
    model, urls = synthetic_model(people, RULES), {}
    publish(models, model)
    with ExitStack() as servers:
        for store, database in {"SQLite": store_url(models, None), "PostgreSQL": postgres}.items():
            if database:
                fill_store(database, model)
                urls[store] = servers.enter_context(server([*SERVE, "--database", database], models))
        latencies(urls["SQLite"], REQUESTS, seconds)
        latencies(urls["SQLite"], newer_paths(model), seconds)
        if under_load:
            throughput(urls, people, seconds)
    print_recall(models)


def copy_store_for_release(file: Path, copy: Path) -> None:
    """Schema 0003 only adds to that of 41a50a8, which is spared the indexes that it would have to keep up."""
    with closing(sqlite3.connect(shutil.copy(file, copy))) as database:
        database.executescript(
            "DROP INDEX events_by_actor; DROP INDEX events_successes; DROP INDEX events_views;"
            "UPDATE requited_version SET version_num = '0002'"
        )


def with_baseline(folder: Path, people: int, seconds: int, checkout: Path, rules: list[str]) -> None:
    """Both servers run at once, on copies of one snapshot and one SQLite store, and are asked in turns."""
    model, ours, theirs = synthetic_model(people, rules), folder / "ours", folder / "theirs"
    publish(ours, model)
    fill_store(store_url(ours, None), model)
    copy_store_for_release(ours / "events.sqlite", copy_for_release(ours, theirs) / "events.sqlite")
    with server(SERVE, theirs, checkout=checkout) as baseline_url, server(SERVE, ours) as url:
        for name in REQUESTS if rules else ("tu", "live", "naive"):
            for one in (baseline_url, url):
                wrk(one, REQUESTS[name], 8, 4 * seconds)  # so that each worker has folded in each newcomer
            latency, _ = against(baseline_url, url, REQUESTS[name], 1, seconds)
            print(f"  {name:36}latency {latency:.2f} of the baseline's", flush=True)
        for policy, mix in product(("tu", "live"), MIXES):
            _, cost = against(baseline_url, url, REQUESTS[policy], 32, seconds, MIXES[mix], people)
            print(f"  {f'{policy}, {mix}':36}throughput {1 / cost:.2f} of the baseline's", flush=True)


def with_impressions(models: Path, people: int, seconds: int) -> None:
    model = synthetic_model(people, RULES)
    publish(models, model)
    fill_store(store_url(models, None), model)
    command = [*SERVE, "--record-impressions"]
    with server(command, models) as url, Store(store_url(models, None)) as store:
        for policy, clients in product(("tu", "live"), (1, 32)):
            paths = [f"{REQUESTS[policy]}&record={flag}" for flag in ("false", "true")]
            rounds = []
            for _ in range(ROUNDS):
                # Otherwise these few users would soon have seen everyone on their shortlists five times.
                time.sleep(1)
                while impressions.forget(store, time.time()):
                    pass
                rounds.append([wrk(url, path, clients, seconds) for path in paths])
            latency = statistics.median(on.median_ms / off.median_ms for off, on in rounds)
            rate = statistics.median(on.per_second / off.per_second for off, on in rounds)
            print(f"  {policy}, {clients} clients: median {latency - 1:+.0%}, throughput {rate - 1:+.0%}")


def plain_app() -> FastAPI:
    """The baseline: no exclusions, no store and no metrics."""
    snapshot, app = open_current(Path(os.environ["REQUITED_MODELS"])), FastAPI()

    @app.get("/recommend/a{user}")
    def recommend(user: int, k: int = 10) -> list[dict[str, str | float]]:
        faiss.omp_set_num_threads(1)
        scores, labels = snapshot.indexes[1].search(snapshot.model.sides[0].vectors[user][None], k)
        return [
            {"id": f"b{i}", "score": s} for i, s in zip(labels[0].tolist(), scores[0].tolist(), strict=True)
        ]

    return app


def without_rules(models: Path, people: int, seconds: int) -> None:
    model = synthetic_model(people, [])
    publish(models, model)
    fill_store(store_url(models, None), model)
    with server(SERVE, models) as url:
        latencies(url, {policy: REQUESTS[policy] for policy in ("tu", "live", "naive")}, seconds)
        rate = wrk(url, REQUESTS["tu"], 32, seconds).per_second
    plain = ["uvicorn", "--factory", "serving:plain_app", "--app-dir", str(Path(__file__).parent)]
    with server([*plain, "--no-access-log"], models, "/recommend/a0") as url:
        plain_rate = wrk(url, REQUESTS["tu"], 32, seconds).per_second
    print(
        f"  tu, requests a second: {rate:.0f}, plain FAISS route {plain_rate:.0f}: {rate / plain_rate:.1f}×"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--people", type=int, nargs="+", default=[500_000, 1_000_000])
    parser.add_argument("--seconds", type=int, default=1)
    parser.add_argument("--postgres")
    parser.add_argument("--latency", action="store_true")
    parser.add_argument("--impressions", action="store_true")
    parser.add_argument("--no-rules", action="store_true")
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    for size in arguments.people:
        print(f"{size:,} people to choose from", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if arguments.baseline:
                rules = [] if arguments.no_rules else RULES
                with_baseline(Path(folder), size, arguments.seconds, arguments.baseline, rules)
            elif arguments.no_rules:
                without_rules(Path(folder), size, arguments.seconds)
            elif arguments.impressions:
                with_impressions(Path(folder), size, arguments.seconds)
            else:
                with_rules(Path(folder), size, arguments.seconds, arguments.postgres, not arguments.latency)
