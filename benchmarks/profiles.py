"""What `--learn-from all` earns and costs. DATA is the folder of the public data sets.

python benchmarks/profiles.py jobs DATA      recall@10 on the job board, with one view a candidate held out
python benchmarks/profiles.py dating DATA    AUC on speed dating, with whole events held out
python benchmarks/profiles.py noise          the matches that attributes of pure noise cost
python benchmarks/profiles.py scale          the fit's time and memory at one and ten times the users
"""

import argparse
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from matches import LENGTH, SIZES, true_matches
from scipy.stats import mannwhitneyu

import requited_offline
from requited.numerics.workers import one_blas_thread
from requited_offline.fitting.learn import learn
from requited_offline.generated import SIDES, GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings

FLAGS = {"without": {}, "with": {"learn_from": "all"}}
FOLDS = 5


def tables(data: Path, name: str) -> list[pl.DataFrame]:
    return [pl.read_csv(data / f"{name}{end}.csv.gz", infer_schema=False) for end in ("", "_users")]


def jobs(data: Path, seed: int) -> None:
    events, users = tables(data, "job_views")
    events = events.unique(["actor", "target"], maintain_order=True).sample(
        fraction=1, shuffle=True, seed=seed
    )
    is_held_out = (pl.len().over("actor") > 1) & (pl.int_range(pl.len()).over("actor") == 0)
    held_out = events.filter(is_held_out).select(user="actor", id="target")
    # A job with no view left is always somebody's answer, which flatters a model that favours such jobs.
    viewed = held_out.filter(pl.col("id").is_in(events.remove(is_held_out)["target"].implode()))
    print(f"{len(held_out):,} views held out, {len(viewed):,} of jobs with another view")
    print("| profiles | naive | tu | naive, of those jobs | tu, of those jobs | build, s |")
    for label, flags in FLAGS.items():
        started = time.perf_counter()
        recommender = requited_offline.fit(events.remove(is_held_out), users, **flags)
        seconds = time.perf_counter() - started
        lists = [recommender.lists("candidates", 10, policy) for policy in ("naive", "tu")]
        recalls = (
            f"{len(answers.join(one, ['user', 'id'])) / len(answers):.3f}"
            for answers in (held_out, viewed)
            for one in lists
        )
        print("", label, *recalls, f"{seconds:.0f}", "", sep=" | ", flush=True)


def dating(data: Path) -> None:
    """Both people of a held-out pair are known by their profiles alone."""
    events, users = tables(data, "speed_dating")
    print("| profiles | AUC | least in a fold | most |")
    for label, flags in FLAGS.items():
        folds = []
        for fold in range(FOLDS):
            absent = users.filter(pl.col("wave").cast(int) % FOLDS == fold)["id"].implode()
            is_held_out = pl.col("actor").is_in(absent)
            recommender = requited_offline.fit(events.remove(is_held_out), users, **flags)
            pairs = events.filter(is_held_out)
            chances = [recommender.explain(*pair).p_like for pair in pairs.select("actor", "target").rows()]
            folds.append(pairs.with_columns(chance=pl.Series(chances)))
        each = [auc(fold) for fold in folds]
        figures = (f"{figure:.3f}" for figure in (auc(pl.concat(folds)), min(each), max(each)))
        print("", label, *figures, "", sep=" | ", flush=True)


def auc(pairs: pl.DataFrame) -> float:
    liked, disliked = (pairs.filter(action=action)["chance"] for action in ("like", "dislike"))
    return mannwhitneyu(liked, disliked).statistic / (len(liked) * len(disliked))


def prose(rng: np.random.Generator, users: int, length: int, vocabulary: int) -> list[str]:
    """Half of the words follow Zipf's law. Half are drawn evenly, so that most of the vocabulary is used."""
    common = (vocabulary ** rng.random((users, length // 2))).astype(int)
    words = np.hstack([common, rng.integers(vocabulary, size=common.shape)])
    return [" ".join(map("w{}".format, row)) for row in words.tolist()]


def with_noise(users: pl.DataFrame, seed: int) -> pl.DataFrame:
    rng, count = np.random.default_rng([seed, 9]), len(users)
    return users.with_columns(
        *(pl.Series(f"number{n}", rng.normal(size=count)) for n in range(5)),
        *(pl.Series(f"one_of_{n}", [f"c{k}" for k in rng.integers(n, size=count)]) for n in (3, 30, 1000)),
        tags=pl.Series(["|".join(f"t{k}" for k in row) for row in rng.integers(50, size=(count, 4))]),
        bio=pl.Series(prose(rng, count, 30, 5000)),
        photo=pl.Series(rng.normal(size=(count, 32))).arr.to_list(),
    )


def telling(market: GeneratedMarket) -> pl.DataFrame:
    """Ids and sides, with each user's fame and two of their traits as attributes."""
    offers = np.vstack(market.offers)
    return market.users().select("id", "side", fame=offers[:, 0], first=offers[:, 2], second=offers[:, 3])


def noise(seeds: list[int]) -> None:
    print("| seed | views | no flag | noise | kept | three true attributes | those and noise |")
    for seed in seeds:
        market, views = GeneratedMarket.of(SIZES, seed), (12, 40)[seed % 2]
        events, true = market.events((views, views)), telling(market)
        bare = true.select("id", "side")
        builds = [
            requited_offline.fit(events, bare),
            *(
                requited_offline.fit(events, users, learn_from="all")
                for users in (with_noise(bare, seed), true, with_noise(true, seed))
            ),
        ]
        figures = []
        for recommender in builds:
            rows = recommender.lists(SIDES[0], LENGTH).with_columns(
                pl.col("user", "id").str.slice(1).cast(int)
            )
            figures.append(
                f"{true_matches(market, rows.sort('user', 'rank')['id'].to_numpy().reshape(-1, LENGTH)):,.0f}"
            )
        kept = builds[1].report.fit.profiles.kept
        print("", seed, views, *figures[:2], kept, *figures[2:], "", sep=" | ", flush=True)


def timed_fit(users: int) -> tuple[int, int, float, float]:
    """Ratings, distinct words, seconds and the peak in MB. Fixed factors keep the work alike.

    Memory is traced, since the resident size would hide whatever reuses the room left by making the log.
    """
    one_blas_thread()
    for size in (300, users):  # The first loads the compiled kernels.
        market = GeneratedMarket.of((size // 2, size // 2))
        bio = pl.Series(prose(np.random.default_rng(0), size, 60, 15 * size))
        events = market.events((10, 10))
        log = read_log([events], telling(market).with_columns(bio=bio))
        tracemalloc.stop()
        tracemalloc.start()
        started = time.perf_counter()
        learnt = learn(log, BuildSettings(events=[events], learn_from="all", factors=4), lambda _: None)
    seconds, megabytes = time.perf_counter() - started, tracemalloc.get_traced_memory()[1] / 1e6
    assert learnt.profiles
    return learnt.report.ratings, bio.str.split(" ").explode().n_unique(), seconds, megabytes


def scale(users: int) -> None:
    print("| users | ratings | distinct words | seconds | peak of arrays and objects, MB |")
    for size in (users, 10 * users):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            figures = fresh_process.submit(timed_fit, size).result()
        print("", *(f"{figure:,.0f}" for figure in (size, *figures)), "", sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    parsers = {run: commands.add_parser(run.__name__) for run in (jobs, dating, noise, scale)}
    for run, own in parsers.items():
        own.set_defaults(run=run)
    for run in (jobs, dating):
        parsers[run].add_argument("data", type=Path)
    parsers[jobs].add_argument("--seed", type=int, default=0, help="of the choice of views to hold out")
    parsers[noise].add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3])
    parsers[scale].add_argument("--users", type=int, default=10_000)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)
