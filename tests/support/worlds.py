"""Small made-up snapshots, and a brute-force account of what they should serve."""

from dataclasses import dataclass, field

import numpy as np

from requited.data.actions import Relation
from requited.model import Attribute, Model, Side
from requited.model.relations import Relations
from requited.model.scoring import Scoring
from requited.model.texts import Texts

SIDES = ("a", "b")
REGIONS = ("north", "south", "east")
_BITS = {
    "like": (Relation.LIKED, Relation.LIKED_BY),
    "dislike": (Relation.DISLIKED, Relation.DISLIKED_BY),
    "block": (Relation.BLOCKED, Relation.BLOCKED_BY),
}


@dataclass
class World:
    """A market in plain dictionaries. Users are (side, id), with sides 0 and 1."""

    scoring: Scoring
    vectors: dict
    attributes: dict
    ratings: dict = field(default_factory=dict)
    blocks: set = field(default_factory=set)
    inactive: set = field(default_factory=set)

    @classmethod
    def random(cls, sizes=(12, 80), *, seed=0, events=200, link="logistic", ids=None, distinct=None):
        """`distinct` limits the number of different vectors on a side, to make ties."""
        rng = np.random.default_rng(seed)
        world = cls(Scoring(d=4, beta=0.5, link=link, spread_width=1), {}, {})
        ids = ids or [[f"{name}{n}" for n in range(size)] for name, size in zip(SIDES, sizes, strict=True)]
        for side, names in enumerate(ids):
            rows = world.scoring.vectors(side, rng.normal(0, 0.8, (len(names), 8)), -rng.random(len(names)))
            for number, name in enumerate(names):
                world.vectors[side, name] = rows[number % (distinct or len(names))]
                known = {"region": REGIONS[number % 3], "age": str(20 + number % 40)}
                world.attributes[side, name] = {} if number % 11 == 10 else known
        for _ in range(events):
            side = int(rng.integers(2))
            actor, target = (ids[s][rng.integers(len(ids[s]))] for s in (side, 1 - side))
            world.act(side, actor, target, str(rng.choice(["like", "like", "dislike", "block"])))
        world.inactive = {user for user in world.vectors if events and rng.random() < 0.08}
        return world

    def ids(self, side):
        return [name for own, name in self.vectors if own == side]

    def act(self, side, actor, target, action):
        if action == "block":
            self.blocks.add((side, actor, target))
        elif action == "unblock":
            self.blocks.discard((side, actor, target))
        else:
            self.ratings[side, actor, target] = action

    def may_see(self, side, user, other, show_turned_down=False):
        there, back = (side, user, other), (1 - side, other, user)
        turned_down = self.ratings.get(back) == "dislike" and not show_turned_down
        blocked = there in self.blocks or back in self.blocks
        return not (there in self.ratings or turned_down or blocked or (1 - side, other) in self.inactive)

    def key_and_score(self, side, user, other, policy):
        products = self.vectors[side, user].astype(float) * self.vectors[1 - side, other]
        dots = [products[:3].sum(), products[4:7].sum()]
        chances = [1 / (1 + np.exp(-x)) if self.scoring.link == "logistic" else max(x, 0) for x in dots]
        if policy == "naive":
            return dots[side], chances[side]
        return (chances[0] * chances[1] if policy == "reciprocal" else products.sum(),) * 2

    def ranking(self, side, user, policy="tu", show_turned_down=False):
        people = [other for other in self.ids(1 - side) if self.may_see(side, user, other, show_turned_down)]
        return sorted(people, key=lambda other: -self.key_and_score(side, user, other, policy)[0])

    def model(self, shortlist=12, missing=()):
        """`missing` are ranks that the shortlists leave out, as an approximate search would."""
        return Model(self.scoring, tuple(self._side(side, shortlist, missing) for side in (0, 1)), seed=0)

    def _side(self, side, length, missing):
        ids = self.ids(side)
        own, others = ({name: n for n, name in enumerate(self.ids(s))} for s in (side, 1 - side))
        shortlists = np.full((len(ids), length), -1, np.int32)
        for row, user in zip(shortlists, ids, strict=True):
            best = [others[o] for rank, o in enumerate(self.ranking(side, user)) if rank not in missing]
            row[: len(best)] = best[:length]
        pairs = []
        for (by, actor, target), action in [
            *self.ratings.items(),
            *((pair, "block") for pair in self.blocks),
        ]:
            user, other = (actor, target) if by == side else (target, actor)
            pairs.append((_BITS[action][by != side], np.array([own[user]]), np.array([others[other]])))
        welfare = shortlists[:, [5, 0, 3]].copy()
        return Side(
            name=SIDES[side],
            ids=Texts.of(ids),
            vectors=np.array([self.vectors[side, user] for user in ids]),
            capacity=np.ones(len(ids)),
            deactivated=np.array([(side, user) in self.inactive for user in ids]),
            closed=np.zeros(len(ids), bool),
            attributes={name: self._attribute(side, name) for name in ("region", "age")},
            relations=Relations.of((len(own), len(others)), pairs),
            shortlists=shortlists,
            policy_lists={
                "welfare": np.take_along_axis(welfare, np.argsort(welfare < 0, axis=1, kind="stable"), axis=1)
            },
        )

    def _attribute(self, side, name):
        texts = [self.attributes[side, user].get(name) for user in self.ids(side)]
        values = sorted(set(texts) - {None})
        codes = [-1 if text is None else values.index(text) for text in texts]
        return Attribute(np.array(codes, np.int32), Texts.of(values))


def ids_of(answer):
    return [item["id"] for item in answer["items"]]


def event(actor, target, action="like", **fields):
    return {"actor": actor, "target": target, "action": action, **fields}
