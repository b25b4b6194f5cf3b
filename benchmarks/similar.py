"""How many of the ten most similar people a first page of `/similar` holds, on a model's second side.

python benchmarks/similar.py MODELS
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from requited.recommend import Recommender
from requited.snapshot import open_current
from requited.state.serving import ServingState

SAMPLE = 100


def print_recall(models: Path) -> None:
    """Against the exact search, which a snapshot without the approximate index gets."""
    snapshot = open_current(models)
    versions = snapshot, replace(snapshot, cosine_indexes=(None, None))
    served, exact = (Recommender(ServingState(one, store=None)) for one in versions)
    side, found = snapshot.model.sides[1], []
    for row in np.random.default_rng(0).integers(len(side), size=SAMPLE).tolist():
        pages = (one.similar(side.ids[row], side=side.name).items for one in (served, exact))
        found.append(len(set.intersection(*({item.id for item in page} for page in pages))))
    print(f"  similar: recall@10 {np.mean(found) / 10:.2f}", flush=True)


if __name__ == "__main__":
    print_recall(Path(sys.argv[1]))
