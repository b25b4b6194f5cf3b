"""Seeded mixes of files, writes and builds, against a plain record of what was acknowledged."""

import random
import time

import numpy as np
import pytest

from tests.offline.reading.logs import as_csv
from tests.support.in_process import deployed
from tests.support.worlds import event

pytestmark = pytest.mark.slow

HOUR, NOW = 3600, round(time.time())
ACTIONS = ["like", "dislike", "block", "unblock"]
VALUES = {
    "age": [31, 31.0, "31.0", "3,5", "2 406,5", "NA", "\\N", "old", None, 10**30],
    "Verified": [True, False, "t", "f", "YES", 1, 0, "", None],
    "tags": [["go", "sql"], "go|c", "sql", "{c,go}", [], None],
    "only here": ["t", "f", "n", 31, "31.0", "a;b", "2024-01-31", None],
    "^odd$": ["x", "[", '"', "\n"],
}
FILTERS = ["age=31", "age>3", "age!=31", "verified=true", "verified!=t", "tags=go", "tags!=sql"]
FILTERS += ["only here=false", "only here=31", "only here!=a"]
ODD_TIMES = ["0001-01-01T00:00:00+01:00", "0000-00-00", -5, 1e9, "31 Jan 2024", 1e300, "soon", "9999-12-31"]


class Play:
    """Sixteen people, of whom four are in no file."""

    def __init__(self, platform, source, seed):
        self.platform, self.rng = platform, random.Random(f"{source} {seed}")
        self.sides = {str(10**10 + number): "ab"[number % 2] for number in range(16)}
        self.erased, self.blocks = set(), {}
        built = list(self.sides)[:12]
        cells = [
            {str(value) for value in VALUES[name] if isinstance(value, str)}
            for name in ("age", "Verified", "tags")
        ]
        users = [
            [user, self.sides[user], self.rng.choice("0112"), self.rng.choice("tttf")]
            + [self.rng.choice(sorted(values)) for values in cells]
            for user in built
        ]
        self.inputs = {
            "users": as_csv([["id", "side", "capacity", "active", "age", "Verified", "tags"], *users])
        }
        self.inputs |= getattr(self, f"_{source}")(built[0::2], built[1::2])

    def _log(self, a, b):
        rows = [[a[0], b[0], "like", "a", ""], [b[0], a[0], "like", "b", ""]]
        for _ in range(40):
            actor, target = self.rng.sample([self.rng.choice(a), self.rng.choice(b)], 2)
            when = self.rng.choice(["", NOW - 100 * HOUR, NOW - 10 * HOUR, NOW + 8 * HOUR])
            rows.append([actor, target, self.rng.choice(ACTIONS), self.sides[actor], when])
        return {"events": as_csv([["actor", "target", "action", "side", "timestamp"], *rows])}

    def _embeddings(self, a, b):
        factors = dict(
            zip(["phi1", "phi2", "psi1", "psi2"], np.random.default_rng(0).random((4, 6, 2)), strict=True)
        )
        np.savez(path := self.platform.folder / "e.npz", ids_a=np.array(a, int), ids_b=np.array(b), **factors)
        return {"embeddings": path}

    def _tables(self, a, b):
        rows = [["", *b], *([user, *(self.rng.random() for _ in b)] for user in a)]
        return {"preferences": [self.platform.file("p.csv", as_csv(rows))] * 2}

    def typed(self, user):
        return self.rng.choice([user, int(user), float(user), f" {user} ", {"$numberLong": user}])

    def feedback(self):
        actor = self.rng.choice(list(self.sides))
        target = self.rng.choice([other for other, side in self.sides.items() if side != self.sides[actor]])
        action, hours_ago = self.rng.choice(ACTIONS), self.rng.choice([200, 100, 20, 10, 1])
        when = self.rng.choice([None, NOW - hours_ago * HOUR, NOW - hours_ago * HOUR])
        if "like" in action and self.rng.random() < 0.3:
            when = self.rng.choice(ODD_TIMES)
        body = event(
            self.typed(actor), self.typed(target), action.title(), side=self.sides[actor], timestamp=when
        )
        answer = self.platform.post(body)
        assert answer.status_code == 200 or (answer.status_code == 422 and when in ODD_TIMES), answer.text
        if action == "block" and answer.json()["accepted"]:
            self.blocks[actor, target] = max(self.blocks.get((actor, target), 0), when or time.time())
        elif action == "unblock" and (when or time.time()) > self.blocks.get((actor, target), 0):
            self.blocks.pop((actor, target), None)

    def change(self):
        user, names = self.rng.choice(list(self.sides)), self.rng.sample(list(VALUES), 2)
        # The first four stay, so that neither side empties.
        if self.rng.random() < 0.25 and user not in self.erased and user not in list(self.sides)[:4]:
            self.sides[user] = "ab"[self.sides[user] == "a"]
        fields = self.rng.choice(
            [{}, {"active": True}, {"active": "f"}, {"capacity": self.rng.choice([0, 2, 1e-9, 1e9])}]
        )
        attributes = {name: self.rng.choice(VALUES[name]) for name in names}
        answer = self.platform.put(user, self.sides[user], attributes=attributes, **fields)
        assert answer.status_code == (409 if user in self.erased else 204), answer.text

    def erase(self):
        user = self.rng.choice(list(self.sides)[4:])
        self.platform.http.delete(
            f"/users/%20{user}", params={"side": self.rng.choice("ab")}
        ).raise_for_status()
        self.erased.add(user)

    def observe(self):
        present = {user: side for user, side in self.sides.items() if user not in self.erased}
        lists = {user: self.platform.sees(user, side=side) for user, side in present.items()}
        for user, seen in lists.items():
            assert all(present.get(other) not in (None, present[user]) for other in seen)
            assert not any((user, other) in self.blocks or (other, user) in self.blocks for other in seen)
        for side in "ab":
            for condition in FILTERS:
                answer = self.platform.http.get(
                    "/recommend/visitor", params={"side": side, "k": 99, "filter": condition}
                )
                lists[side, condition] = {item["id"] for item in answer.json().get("items", [])}
        return lists


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("source", ["log", "embeddings", "tables"])
def test_every_accepted_write_builds_and_a_build_changes_nobodys_standing(tmp_path, source, seed):
    with deployed(tmp_path) as platform:
        play = Play(platform, source, seed)
        platform.build(**play.inputs)
        for _ in range(3):
            for write in play.rng.choices([play.feedback, play.change, play.erase], [30, 12, 1], k=30):
                write()
            before = play.observe()
            assert any(before.values())
            platform.build(**play.inputs, force=False)
            assert play.observe() == before
