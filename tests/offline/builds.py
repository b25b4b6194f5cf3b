"""Builds in this process, and their matches under a generated market's true preferences."""

from types import SimpleNamespace

import numpy as np

from requited.evaluation import Pairs, expected_matches
from requited.snapshot import open_current
from requited.store import Store, store_url
from requited_offline.build import build
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.settings import BuildSettings
from requited_offline.stages import order


def built(folder, log=None, table=None, **settings):
    """The model and the report, from a frame of events and one of users, or from `settings` alone."""
    folder.mkdir(exist_ok=True)
    if log is not None:
        log.write_csv(folder / "events.csv")
        settings["events"] = [folder / "events.csv"]
    if table is not None:
        table.write_csv(folder / "users.csv")
        settings["users"] = folder / "users.csv"
    _, report = build(folder / "models", BuildSettings(**settings), ReadOptions(), Progress())
    return open_current(folder / "models").model, report


def write_embeddings(path, n_a, n_b, d=3, seed=0):
    rng = np.random.default_rng(seed)
    sizes = {"phi1": n_a, "phi2": n_a, "psi1": n_b, "psi2": n_b}
    arrays = {name: rng.random((users, d)) / d**0.5 for name, users in sizes.items()}
    np.savez(path, **arrays)
    return arrays


def true_matches(market, model):
    """Side a's expected matches under each policy, and under random lists."""
    a, b = model.sides
    at = np.ix_(*([int(name[1:]) for name in side.ids] for side in model.sides))
    p, q, hidden = market.likes(0)[at], market.likes(1).T[at], a.relations.hidden(len(b)).toarray()
    fitted_p, fitted_q = (
        model.scoring.probability(a.vectors[:, part] @ b.vectors[:, part].T)
        for part in map(model.scoring.liking, (0, 1))
    )
    scores = {
        "naive": fitted_p,
        "reciprocal": fitted_p * fitted_q,
        "random": np.random.default_rng(0).random(p.shape),
    }
    lists = {name: np.argsort(np.where(hidden, 1, -score), axis=1)[:, :20] for name, score in scores.items()}
    lists |= {"tu": a.shortlists[:, :20], "welfare": a.policy_lists["welfare"]}
    rows = np.arange(len(a))[:, None]
    return {
        name: expected_matches(
            Pairs(np.array(people, np.int32), p[rows, people], q[rows, people], len(b))
        ).total
        for name, people in lists.items()
    }


def in_reverse_order(monkeypatch):
    """Has a build with rules renumber its users, as it does in a large market."""
    backwards = SimpleNamespace(of=lambda rows, _: SimpleNamespace(ranks=np.arange(len(rows))[::-1]))
    monkeypatch.setattr(order, "_USERS_IN_CACHE", 0)
    monkeypatch.setattr(order, "Neighbourhoods", backwards)


def store_in(folder):
    (folder / "models").mkdir(parents=True, exist_ok=True)
    return Store(store_url(folder / "models", None))
