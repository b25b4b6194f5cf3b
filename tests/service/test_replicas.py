"""Two servers on one real PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from requited.snapshot import publish
from tests.support.postgres import PASSWORD, running_postgres
from tests.support.servers import eventually, serving
from tests.support.worlds import World, event, ids_of

pytestmark = pytest.mark.slow

psycopg = pytest.importorskip("psycopg")


def test_replicas_see_each_others_writes_and_outlast_the_database(tmp_path):
    world = World.random(events=0)
    publish(tmp_path, world.model())
    best = world.ranking(0, "a0")
    with running_postgres() as postgres:
        url = postgres.new_database()
        options = ("--database", url, "--poll-seconds", 0.1)
        with serving(tmp_path, *options) as first:
            first.http.post("/feedback", json=[event(best[0], "a0", "block")]).raise_for_status()
            postgres.stop()
            with serving(tmp_path, *options, "--store-timeout", 3, wait_for="/healthz") as second:
                for server in (first, second):
                    paths = ("/recommend/a0", "/applicants/a0", "/readyz")
                    assert [server.http.get(path).status_code for path in paths] == [503] * 3
                    assert server.http.post("/feedback", json=[event("a0", "b0")]).status_code == 503
                    assert server.answers("/healthz")
                postgres.start()
                eventually(lambda: first.answers("/readyz") and second.answers("/readyz"))

                assert ids_of(second.http.get("/recommend/a0").json()) == best[1:11]
                second.http.post("/feedback", json=[event("a0", best[1], "block")]).raise_for_status()
                second.http.put(f"/users/{best[2]}", json={"active": False}).raise_for_status()
                assert ids_of(first.http.get("/recommend/a0").json()) == best[3:13]

                def block_one_by_one(user):
                    for policy in 3 * ["tu", "live"]:
                        ask = partial(second.http.get, f"/recommend/{user}", params={"policy": policy})
                        blocked = ids_of(ask().json())[0]
                        first.http.post("/feedback", json=[event(user, blocked, "block")]).raise_for_status()
                        assert blocked not in ids_of(ask().json())

                users = [f"a{number}" for number in range(1, 9)]
                with ThreadPoolExecutor(len(users)) as pool:  # Their reads share queries.
                    list(pool.map(block_one_by_one, users))
                batch = second.http.post("/recommend", json={"user_ids": users}).json()["results"]
                assert list(map(ids_of, batch)) == [
                    ids_of(first.http.get(f"/recommend/{user}").json()) for user in users
                ]

                with psycopg.connect(url) as connection, ThreadPoolExecutor(12) as pool:
                    connection.execute("LOCK TABLE events")  # Now every read hangs.
                    hung = [pool.submit(second.http.get, "/recommend/a0") for _ in range(12)]
                    assert [request.result().status_code for request in hung] == [503] * 12
                    assert second.answers("/healthz")
                eventually(lambda: second.answers("/recommend/a0"))
                assert "store unavailable" in second.log()
                assert PASSWORD not in first.log() + second.log()
