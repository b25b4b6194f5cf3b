"""How far an experiment's report can be trusted.

    python benchmarks/experiments.py coverage [--runs 200]
    python benchmarks/experiments.py season [--split market] [--command PATH]

`coverage` plays small platforms, sends their ratings to a real store and reads the real report. In an A/A run
both arms rank alike. In a planted one the second shows admirers first, and the truth is from whole runs.
`season` tries `live` against `tu` over HTTP, in the dating world of season.py.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from platforms import KINDS, TOWNS, USERS, SmallPlatform
from season import DAY, HISTORY, WORLDS, Service, season

from requited.data.experiments import Arm, Experiment
from requited.evidence.experiments import report
from requited.measurements import Lift
from requited.snapshot import open_current
from requited.state.serving import ServingState
from requited.store import Event, Store, experiments, schema, store_url
from requited_offline import fit

SPLITS = ("market", "viewer", "attribute:town")
IDS = [[f"{side}{n}" for n in range(USERS)] for side in "ab"]
ARMS = (Arm("old", "tu", 0.5), Arm("new", "tu", 0.5))


def prepare(models: Path, platform: SmallPlatform) -> None:
    """A model that knows the users and their towns, and no like."""
    events = pl.DataFrame({"actor": IDS[0], "target": IDS[1], "action": "dislike", "side": "a"})
    sides = ["a"] * USERS + ["b"] * USERS
    users = pl.DataFrame({"id": IDS[0] + IDS[1], "side": sides, "town": platform.towns.ravel()})
    fit(events, users, models=models, factors=0, beta=1).close()


def measured(state: ServingState, platform: SmallPlatform, name: str, split: str, is_planted: bool) -> Lift:
    store, planned = state.store, Experiment(name, ARMS, split)
    experiment = experiments.start(
        store, planned.with_balanced_groups(map(str, range(TOWNS))) if planned.attribute else planned
    )
    units = platform.towns.astype(str) if experiment.attribute else IDS
    arms = np.array([list(map(experiment.arm_number, side)) for side in units])
    likes = platform.play(arms == 1 if is_planted else arms < 0, apart=arms if split == "market" else None)
    events = [
        Event(IDS[side][actor], IDS[1 - side][target], "like", "ab"[side])
        for side in (0, 1)
        for actor, target in np.argwhere(likes[side]).tolist()
    ]
    store.record(events)
    lift = report(store, state, experiment).lift
    experiments.stop(store, name)
    with store.writing() as (connection, _):
        for table in ("events", "ledger", "experiments", "experiment_users", "experiment_groups"):
            connection.exec_driver_sql(f"DELETE FROM {table}")
    return lift


def coverage(runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder), SmallPlatform("swiping", 0))
        with Store(store_url(Path(folder), None)) as store:
            state = ServingState(open_current(Path(folder)), store)
            for kind in KINDS:
                whole = [
                    sum(
                        SmallPlatform(kind, seed).matches(np.full((2, USERS), new)).sum()
                        for seed in range(20)
                    )
                    for new in (False, True)
                ]
                print(f"{kind}: the planted lift is {whole[1] / whole[0] - 1:+.0%}")
                for split in SPLITS:
                    same, planted = (
                        [
                            measured(
                                state, SmallPlatform(kind, run), f"{kind}-{split}-{count}-{run}", split, new
                            )
                            for run in range(count)
                        ]
                        for count, new in ((runs, False), (runs // 10, True))
                    )
                    holding = np.mean([lift.low is not None and lift.low <= 0 <= lift.high for lift in same])
                    found = np.mean([lift.low is not None and lift.low > 0 for lift in planted])
                    median = np.median([lift.estimate for lift in planted])
                    print(
                        f"  {split:16}A/A holds 0: {holding:.1%}; planted: found {found:.0%}, {median:+.0%}",
                        flush=True,
                    )


class Experimenting(Service):
    def __init__(self, command: str, folder: str, split: str) -> None:
        super().__init__(command, None, folder)
        self.plan = Experiment("trial", (Arm("old", "tu", 0.5), Arm("new", "live", 0.5)), split)

    def serve(self, models):
        # The season is dated in the past, and a report counts only the events after its start.
        with Store(store_url(models, None)) as store:
            experiments.start(store, self.plan)
            with store.writing() as (connection, _):
                connection.execute(schema.experiments.update().values(started=self.epoch + HISTORY * DAY))
        super().serve(models)

    def ids(self, route, i, **query):
        return super().ids(route, i, **{name: value for name, value in query.items() if value is not None})


def in_a_season(command: str, split: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        service = Experimenting(command, folder, split)
        try:
            print(json.dumps(season(WORLDS["dating"](0), service)))
            while (answer := service.call("GET", "/experiments/trial")).json()["counting"]:
                time.sleep(1)
            print(answer.text)
        finally:
            service.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["coverage", "season"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--split", choices=["market", "viewer"], default="market")
    parser.add_argument("--command", default="requited")
    arguments = parser.parse_args()
    if arguments.what == "coverage":
        coverage(arguments.runs)
    else:
        in_a_season(arguments.command, arguments.split)
