"""What each part of `live` is worth: a season of season.py or life.py, played in this process without it.

    python benchmarks/live.py dating|pool|hiring|app|board [--seed N] [--without PART[,PART] ...]

Each entry is a season of its own, and `nothing` is the whole policy. To be quick, the builds fix the
settings that a real one would search for.
"""

import argparse
import json
import tempfile
from contextlib import ExitStack
from unittest.mock import patch

import life
import numpy as np
import season

from requited.policies.live import score
from requited.policies.live.features import BatchFeatures
from requited.recommend import Recommender
from requited.snapshot import open_current
from requited.state import writes
from requited.state.serving import ServingState
from requited.store import Store, store_url
from requited_offline import build, fit
from requited_offline.stages import prices

FLAGS = {"factors": 8, "beta": 0.3, "force": True, "learn_from": "all"}
_terms, _second_stage = BatchFeatures.terms, build.with_second_stage
_record = life.Platform.record


def without_term(name: str, value: float) -> object:
    """In requests alone: the nightly prices stay as they were."""

    def terms(features, counts):
        whole = _terms(features, counts)
        return whole._replace(**{name: np.full_like(getattr(whole, name), value)})

    return patch.object(BatchFeatures, "terms", terms)


PARTS = {
    "nothing": ExitStack(),
    "second-stage": patch.object(build, "with_second_stage", lambda model, *_: (model, [])),
    "pair-terms": patch.object(
        build, "with_second_stage", lambda model, fit, _: _second_stage(model, fit, [])
    ),
    "successes": patch.object(
        life.Platform, "record", lambda *event: event[3] == "success" or _record(*event)
    ),
    "admirers": patch.object(score, "is_waiting", lambda bits: np.zeros(len(bits), bool)),
    "visits": patch.object(prices, "calendar_of", lambda model: None),
    "prices": without_term("price", 0),
    "need": without_term("need", 1),
    "exploration": without_term("novelty", 0),
    "online-features": patch.object(Store, "first_events_since", lambda store, revision, most: []),
    "profiles": patch.dict(FLAGS, learn_from=None),
}


class InProcess(season.Service):
    def __init__(self, policy: str, folder: str) -> None:
        super().__init__(None, policy, folder)
        self.models, self.state = self.folder / "models", None
        self.models.mkdir()
        self.store = Store(store_url(self.models, None))

    def night(self, platform):
        if not self.state:
            self.export(platform)
        world, files = platform.world, (self.folder / "events.csv", self.folder / "users.csv")
        fit(*files, models=self.models, rule=world.rules, one_pool=len(set(world.side)) == 1, **FLAGS).close()
        self.state = ServingState(open_current(self.models), self.store)

    def ids(self, route, i, **query):
        return [int(item.id[1:]) for item in getattr(Recommender(self.state), route)(f"u{i}", **query).items]

    def call(self, method, path, json, params=None):
        if method == "POST":
            writes.record_feedback(self.store, self.state, [writes.Reported(**event) for event in json], None)
        else:
            side = str(params["side"]) if params else None
            writes.update_user(self.store, self.state, path.removeprefix("/users/"), side, **json)


class InProcessLife(InProcess, life.Service):
    pass


def play(world: str, seed: int, folder: str) -> dict[str, float]:
    lists = (InProcessLife if world in life.WORLDS else InProcess)("live", folder)
    with lists.store:
        if world in life.WORLDS:
            return life.play(*life.WORLDS[world](seed), lists)
        return season.season(season.WORLDS[world](seed), lists)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("world", choices=season.WORLDS | life.WORLDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without", nargs="+", default=list(PARTS), help=", ".join(PARTS))
    arguments = parser.parse_args()
    for parts in arguments.without:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
            for part in parts.split(","):
                patches.enter_context(PARTS[part])
            print(json.dumps({"without": parts} | play(arguments.world, arguments.seed, folder)), flush=True)
