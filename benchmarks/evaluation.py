"""Exact expected matches against the paper's 10,000 Monte Carlo runs, on one thread each.

    python benchmarks/evaluation.py [--n 100] [--runs 10000]

The baseline is the project's own Monte Carlo: it draws whole batches of runs with NumPy in float32, and
draws a reply only for the applications that were made.
"""

import argparse
import timeit

import numpy as np

from requited.evaluation import expected_matches, sampled_matches
from requited.simulation import synthetic_market


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--n", type=int, default=100)
    parser.add_argument("--runs", type=int, default=10_000)
    arguments = parser.parse_args()

    market = synthetic_market(arguments.n, crowding=0.5)
    pairs = market.pairs(np.argsort(-market.p * market.q, axis=1))
    ways = {
        "exact": lambda: expected_matches(pairs),
        f"{arguments.runs:,} Monte Carlo runs": lambda: sampled_matches(pairs, runs=arguments.runs),
    }
    seconds = []
    for name, evaluate in ways.items():
        total = evaluate().total  # this call also compiles
        seconds.append(min(timeit.repeat(evaluate, number=1, repeat=5)))
        print(f"{name:>26}  {total:9.3f} matches  {1000 * seconds[-1]:9.2f} ms")
    print(f"Exact is {seconds[1] / seconds[0]:.0f} times quicker at n = {arguments.n}.")


if __name__ == "__main__":
    main()
