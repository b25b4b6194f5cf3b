"""A made-up market with places and wishes, and its rules written out by hand."""

import math
import random

import polars as pl

RULES = ["other.age >= my.age_min", "distance <= my.max_km", "other.gender in my.seeking"]
TOWNS = [(-16.8, 179.95), (48.85, 2.35), (48.6, 2.9)]  # The first lies across the date line.


def profile(rng):
    lat, lon = rng.choice(TOWNS)
    person = {
        "lat": round(lat + rng.gauss(0, 0.1), 4),
        "lon": round((lon + rng.gauss(0, 0.1) + 180) % 360 - 180, 4),
        "max_km": rng.choice([20, 60, 100]),
        "age": rng.randrange(20, 50),
        "age_min": rng.randrange(18, 32),
        "gender": rng.choice("mwn"),
        "seeking": rng.choice(["w", "m|w", "m|n", "m|w|n"]),
    }
    return {name: None if rng.random() < 0.06 else value for name, value in person.items()}


def km(one, other):
    if None in (one["lat"], one["lon"], other["lat"], other["lon"]):
        return math.inf
    north, south, east = map(math.radians, (one["lat"], other["lat"], one["lon"] - other["lon"]))
    half = math.sin((north - south) / 2) ** 2 + math.cos(north) * math.cos(south) * math.sin(east / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(half))


def holding(me, other):
    return [
        me["age_min"] is None or (other["age"] or 0) >= me["age_min"],
        me["max_km"] is None or km(me, other) <= me["max_km"],
        me["seeking"] is None or other["gender"] in me["seeking"].split("|"),
    ]


class Town:
    def __init__(self, one_pool, users=150):
        self.rng, self.one_pool = random.Random(one_pool), one_pool
        self.people = {f"u{number}": profile(self.rng) for number in range(users)}
        self.people["u0"]["age_min"] = 99  # Nobody will do.
        self.sides = {
            user: "people" if one_pool else "ab"[number % 2] for number, user in enumerate(self.people)
        }
        pairs = {tuple(self.rng.sample(list(self.people), 2)) for _ in range(12 * users)}
        self.ratings = {
            pair: self.rng.choice(["like", "dislike"]) for pair in sorted(pairs) if self.face(*pair)
        }
        self.inactive = {"u3", "u4"}

    def face(self, one, other):
        return one != other and (self.one_pool or self.sides[one] != self.sides[other])

    def allowed(self, one, other, **wishes):
        me, them = self.people[one], self.people[other]
        return self.face(one, other) and all(holding(me | wishes, them)) and all(holding(them, me))

    def due(self, user, **wishes):
        return {
            other
            for other in self.people.keys() - self.inactive
            if self.allowed(user, other, **wishes)
            and (user, other) not in self.ratings
            and self.ratings.get((other, user)) != "dislike"
        }

    def inputs(self, **flags):
        events = pl.DataFrame(
            [(*pair, action) for pair, action in self.ratings.items()],
            ["actor", "target", "action"],
            orient="row",
        )
        users = pl.DataFrame(
            {
                "id": user,
                "side": self.sides[user],
                "capacity": 1 + len(user) % 2,
                "active": user not in self.inactive,
            }
            | known
            for user, known in self.people.items()
        )
        return {
            "events": events.write_csv(),
            "users": users.write_csv(),
            "reading": {"one_pool": self.one_pool},
            "rule": RULES,
        } | flags
