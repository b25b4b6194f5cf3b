"""Judges Requited on a log's future, independently of `requited backtest`, which is tested against it.

    replay.py EVENTS --cuts DAY... [--window DAYS] [--patience DAYS] [--users FILE] [--no-successes]

A cut is in days from the first event. A log without `side` is one pool, and a users table is learnt from.
Each figure is a pair: Requited's, then the simple rule's. The manual defines them. `level` is the
predicted reply rate, then the real one.
"""
# ruff: noqa: B023, B905, E731, SIM300

import argparse
import json
import warnings

import numpy as np
import polars as pl
from scipy.stats import rankdata

import requited_offline

DAY = pl.col("day")


def auc(happened, scores):
    return round(float((rankdata(scores)[happened].mean() - (happened.sum() + 1) / 2) / (~happened).sum()), 3)


def likes_of(log):
    """Each like, whether it came `first`, and the days of any like `back` and any success (`won`)."""
    likes = log.filter(action="like").unique(["actor", "target"], keep="first", maintain_order=True)
    back = likes.select(actor="target", target="actor", back="day", back_row="row")
    won = log.filter(action="success")
    won = pl.concat(
        [won.select("actor", "target", won="day"), won.select(actor="target", target="actor", won="day")]
    )
    likes = likes.join(back, on=["actor", "target"], how="left").join(
        won.unique(["actor", "target"]), on=["actor", "target"], how="left"
    )
    return likes.with_columns(first=(pl.col("back_row") > pl.col("row")).fill_null(True)).sort("row")


class Rules:
    def __init__(self, past, likes, cut, window, patience):
        self.cut, self.patience, asked = cut, patience, likes.filter("first", DAY < cut)
        self.last = dict(past.group_by("actor").agg(DAY.max()).rows())
        self.rated = {user: set(others) for user, others in past.group_by("actor").agg("target").rows()}
        self.admirers = dict(asked.reverse().group_by("target").agg("actor").rows())
        self.returned = dict(
            asked.group_by("target").agg(((pl.col("back") < cut).sum() + 1) / (pl.len() + 2.5)).rows()
        )
        busy = asked.group_by("target").agg(weight=(0.5 ** ((cut - DAY) / window)).sum())
        self.busiest = busy.sort("weight", "target", descending=True)["target"].to_list()

    def listed(self, user, k, admirers_first):
        people = dict.fromkeys(self.admirers.get(user, []) * admirers_first + self.busiest)
        return [other for other in people if other != user and other not in self.rated.get(user, ())][:k]

    def reply(self, user):
        return self.returned.get(user, 0.4) / (1 + (self.cut - self.last.get(user, -np.inf)) / self.patience)


def replay(log, cuts, window=2, patience=6, users=None, successes=True):
    log = log.sort("timestamp", maintain_order=True)
    columns, one_pool = log.columns, "side" not in log.columns
    log = log.with_row_index("row").with_columns(
        day=(pl.col("timestamp") - pl.col("timestamp").min()).dt.total_seconds() / 86_400
    )
    likes, asks, found = likes_of(log), [], []
    for cut in cuts:
        past = log.filter(DAY < cut, (pl.col("action") != "success") | successes)
        known = set(past["actor"]) | set(past["target"])
        profiles = (
            {} if users is None else {"users": users.filter(pl.col("id").is_in(known)), "learn_from": "all"}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            recommender = requited_offline.fit(past.select(columns), one_pool=one_pool, **profiles)
        rules = Rules(past, likes, cut, window, patience)
        coming = likes.filter(
            DAY >= cut, DAY < cut + window, pl.col("actor").is_in(known), pl.col("target").is_in(known)
        )
        for (actor,), theirs in coming.group_by("actor", maintain_order=True):
            ids = lambda k, policy: [
                item.id for item in recommender.recommend(actor, k=k, policy=policy).items
            ]
            for_matches, for_likes = (
                (ids(10, "live"), rules.listed(actor, 10, True)),
                (ids(20, "naive"), rules.listed(actor, 20, False)),
            )
            for target, day, first, back, won in theirs.select(
                "target", "day", "first", "back", "won"
            ).rows():
                matched = back is not None and back < (day + patience if first else cut)
                if matched:
                    found.append([target in one for one in for_matches])
                if first:
                    live = recommender.explain(actor, target).live
                    chances = (
                        live.p_liked_back * live.returning,
                        rules.reply(target),
                        getattr(live, "p_success", None) or 0,
                    )
                    asks.append((*(target in one for one in for_likes), matched, won is not None, *chances))
    listed, busy, answered, won, predicted, by_rule, success = map(np.array, zip(*asks))
    means = lambda *arrays: [round(float(one.mean()), 3) for one in arrays]
    return {
        "real_matches": len(found),
        "matches": np.sum(found, axis=0).tolist(),
        "first_likes": len(asks),
        "recall": means(listed, busy),
        "replies": [auc(answered, predicted), auc(answered, by_rule)],
        "level": means(predicted, answered),
        "success": auc(won[answered], success[answered]) if success.any() and won[answered].any() else None,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("events")
    parser.add_argument("--cuts", type=float, nargs="+", required=True)
    parser.add_argument("--window", type=float, default=2)
    parser.add_argument("--patience", type=float, default=6)
    parser.add_argument("--users")
    parser.add_argument("--no-successes", action="store_true", help="keep `success` events from the fit")
    args = parser.parse_args()
    log = pl.read_csv(
        args.events, schema_overrides={"actor": pl.String, "target": pl.String, "timestamp": pl.Datetime}
    )
    users = pl.read_csv(args.users, infer_schema=False) if args.users else None
    print(json.dumps(replay(log, args.cuts, args.window, args.patience, users, not args.no_successes)))


if __name__ == "__main__":
    main()
