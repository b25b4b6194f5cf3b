import time

import sqlalchemy as sa

from requited.data.experiments import Arm, Experiment
from requited.snapshot import publish
from requited.store import Event, Store, deleting, experiments, impressions, schema, store_url, totals
from requited.store.records import Impression
from tests.support.in_process import serving_in_process
from tests.support.servers import eventually
from tests.support.worlds import World

DAY = 86_400


def test_a_worker_counts_erases_and_forgets_without_being_asked(tmp_path):
    publish(tmp_path, World.random(events=0).model())
    with Store(store_url(tmp_path, None)) as store:
        experiments.start(store, Experiment("e", (Arm("x", "tu", 0.5), Arm("y", "tu", 0.5)), "viewer"))
        experiments.stop(store, "e")
        actions = {"b0": "like", "b1": "like", "b2": "view", "b3": "block"}
        store.record(
            [Event("a0", other, action, "a", time.time() - DAY) for other, action in actions.items()]
        )
        with store.writing() as (connection, _):
            connection.execute(schema.progress.update().values(revision=0))
            aged = schema.events.c.revision - 91 * DAY * 10**6
            connection.execute(schema.events.update().values(revision=aged))
        impressions.append(
            store, [Impression("r", "a1", 0, "a", ["b0"], time.time() - 200 * DAY, "tu")], False
        )
        deleting.erase_user(store, "b1", "b", seconds=0)

        def is_done():
            with store.transaction() as connection:
                targets = set(connection.scalars(sa.select(schema.events.c.target)))
            days = totals.summaries(store, 0, totals.today())
            is_summarised = [row.summarised == row.changes for row in days] == [True]
            return targets == {"b0", "b3"} and is_summarised and experiments.final_report(store, "e")

        with serving_in_process(tmp_path, history_days=90) as http:
            eventually(is_done)
            assert [row["likes"] for row in http.get("/outcomes").json()["days"]] == [1]
        assert not list(impressions.newest_first(store))
