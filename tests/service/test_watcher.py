"""A running server and the snapshots that come and go under it."""

import json
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import polars as pl
import psutil
import pytest

from requited.model import Model, Side
from requited.model.relations import Relations
from requited.model.scoring import Scoring
from requited.model.texts import Texts
from requited.snapshot import current_name, open_current, publish, snapshot_path
from requited.state.serving import ServingState
from requited.store import Event, Store, existing_store
from requited_offline.generated import GeneratedMarket
from tests.offline.builds import built
from tests.support.environment import ROOT
from tests.support.in_process import deployed, serving_in_process
from tests.support.servers import eventually, serving
from tests.support.towns import Town
from tests.support.worlds import World, event, ids_of


def served(http):
    return http.get("/model").json().get("name")


def logged_causes(caplog):
    return " ".join(getattr(line, "cause", "") for line in caplog.records)


def large_model():
    """Large enough that a snapshot that is kept shows in memory."""
    rng, sides = np.random.default_rng(0), []
    for name, size in [("a", 2), ("b", 50_000)]:
        ids, ones = Texts.of(f"{name}{n}" for n in range(size)), np.ones(size)
        vectors, no_lists = rng.random((size, 18), np.float32), np.empty((size, 0), np.int32)
        sides.append(
            Side(name, ids, vectors, ones, ones < 0, ones < 0, {}, Relations.of((size, 1)), no_lists, {})
        )
    return Model(Scoring(8, 1.0, "linear"), tuple(sides), seed=0)


@pytest.mark.skipif(not hasattr(psutil.Process, "memory_maps"), reason="needs the memory map of a process")
@pytest.mark.slow
def test_twenty_swaps_under_load_fail_no_request_and_keep_no_memory(tmp_path):
    model = large_model()
    publish(tmp_path, model)
    stop, resident = threading.Event(), []
    with serving(tmp_path, "--poll-seconds", 0.02) as server, ThreadPoolExecutor(2) as pool:

        def load(policy):
            seen = set()
            while not stop.wait(0.005):
                response = server.http.get(f"/recommend/a0?policy={policy}")
                assert response.status_code == 200
                assert server.http.get("/recommend/nobody").status_code == 404
                seen.add(response.json()["model"])
            return seen

        process, loads = psutil.Process(server.process.pid), [pool.submit(load, p) for p in ("tu", "naive")]
        try:
            for _ in range(20):
                name = publish(tmp_path, model)
                eventually(lambda name=name: served(server.http) == name)
                resident.append(process.memory_info().rss)
        finally:
            stop.set()
        assert all(len(running.result()) > 1 for running in loads)
        mapped = [region.path for region in process.memory_maps() if "/snapshots/" in region.path]
        assert any(path.endswith("b.faiss") for path in mapped)
        assert all(name in path for path in mapped)
    assert min(resident[-4:]) - max(resident[2:6]) < 4 * model.sides[1].vectors.nbytes


def test_the_service_waits_for_a_first_snapshot_and_refuses_bad_ones(tmp_path, caplog):
    models, elsewhere, world = tmp_path / "models", tmp_path / "elsewhere", World.random(events=0)
    best = world.ranking(0, "a0")
    with serving_in_process(models) as http:
        eventually(lambda: "no model yet" in http.get("/readyz").text)
        assert http.get("/recommend/a0").status_code == 503
        for side, status in [(None, 422), (" ", 422), ("A", 200), ("a", 200)]:
            assert http.post("/feedback", json=[event("a0", best[0], side=side)]).status_code == status
        assert http.put("/users/b0?side=b", json={}).status_code == 204
        assert "third" in http.put("/users/c0?side=c", json={}).text
        good = publish(models, world.model())
        eventually(lambda: served(http) == good)

        newer = json.dumps({"format": 99})
        for file, text, cause in [("b.vectors.npy", "", "checksum"), ("manifest.json", newer, "format 99")]:
            name = publish(elsewhere, world.model())
            (snapshot_path(elsewhere, name) / file).write_text(text)
            snapshot_path(elsewhere, name).rename(snapshot_path(models, name))
            (elsewhere / "CURRENT").replace(models / "CURRENT")
            eventually(
                lambda cause=cause: any(cause in vars(line).get("cause", "") for line in caplog.records)
            )
            answer = http.get("/recommend/a0").json()
            assert (answer["model"], ids_of(answer)) == (good, best[1:11])
        assert "requited_refused_snapshots_total 2.0" in http.get("/metrics").text
    with serving_in_process(models) as restarted:
        assert served(restarted) == good


def test_a_real_builds_checkpoint_reaches_the_service(tmp_path):
    log = pl.DataFrame(
        [
            ("a0", "b0", "like", "a", 1.6e9),
            ("b2", "a0", "like", "b", 1.6e9),
            ("a0", "b1", "block", "a", 1.7e9),
        ],
        ["actor", "target", "action", "side", "timestamp"],
        orient="row",
    )
    models = tmp_path / "models"
    with serving_in_process(models) as http:
        eventually(lambda: "no model yet" in http.get("/readyz").text)
        earlier = event("a0", "b1", "unblock", side="a", timestamp=1.65e9)
        http.post("/feedback", json=[earlier]).raise_for_status()
        with existing_store(models, None) as store:
            # Before the build: once the service has a model, its counting of events takes revisions too.
            checkpoint = store.checkpoint()
            built(tmp_path, log, factors=0, beta=1)
            eventually(lambda: http.get("/readyz").is_success)
            assert ServingState(open_current(models), store).built_at == checkpoint.revision
        assert http.get("/model").json()["report"]["store_checkpoint"] == str(checkpoint)
        assert ids_of(http.get("/recommend/a0").json()) == ["b2"]
        http.post("/feedback", json=[event("a0", "b1", "unblock")]).raise_for_status()
        assert set(ids_of(http.get("/recommend/a0").json())) == {"b1", "b2"}


@pytest.mark.slow
def test_no_acknowledged_write_is_lost_while_builds_read_the_store_and_snapshots_swap(tmp_path):
    market = GeneratedMarket.of((30, 400))
    inputs = {"log": market.events((5, 1)), "table": market.users(), "factors": 0, "beta": 1, "force": True}
    built(tmp_path, **inputs)
    stop = threading.Event()
    with serving_in_process(tmp_path / "models") as http, ThreadPoolExecutor(2) as pool:

        def hide_one_after_another(user, hide):
            hidden, models = set(), set()
            while not stop.wait(0.03):
                answer = http.get(f"/recommend/{user}?k=1000").json()
                assert not hidden & set(ids_of(answer))
                models.add(answer["model"])
                if len(hidden) < 150:
                    hide(ids_of(answer)[0]).raise_for_status()
                    hidden.add(ids_of(answer)[0])
            return models

        def block(other):
            return http.post("/feedback", json=[event(other, "c0", "block")])

        def deactivate(other):
            return http.put(f"/users/{other}", json={"active": False})

        writers = [pool.submit(hide_one_after_another, *job) for job in (("c0", block), ("c1", deactivate))]
        try:
            for _ in range(4):
                built(tmp_path, **inputs)
                eventually(lambda: served(http) == current_name(tmp_path / "models"))
        finally:
            stop.set()
        assert all(len(writer.result()) >= 4 for writer in writers)


def test_no_request_waits_for_a_kernel_to_compile(tmp_path):
    """In a process of its own, since this one has compiled them all."""
    town = Town(one_pool=False)
    with deployed(tmp_path) as platform:
        platform.build(**town.inputs(factors=2))
        platform.post(*(event("u2", other) for other in sorted(town.due("u2"))[:2])).raise_for_status()
    script = f"""
import pathlib, numba, gc
from requited.state import index
from tests.support.environment import ROOT
from tests.support.in_process import deployed, serving_in_process
from tests.support.towns import Town
index.MOST_SELECTED = 0
def signatures():
    kernels = (one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher)
    return {{(one.__name__, str(kind)) for one in kernels for kind in one.signatures}}
with serving_in_process(pathlib.Path({str(platform.models)!r})) as http:
    ready = signatures()
    for policy in ("live", "tu", "welfare", "reciprocal", "naive"):
        for user in ("u2?", "u1?filter=age>20&", "u1?wish=max_km=900&", "new?side=b&"):
            http.get(f"/recommend/{{user}}k=2&policy={{policy}}").raise_for_status()
    http.get("/explain/u2?other=u1").raise_for_status()
    assert signatures() == ready, signatures() - ready
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, timeout=200)


def copy_database(source, target):
    with closing(sqlite3.connect(source)) as read, closing(sqlite3.connect(target)) as written:
        read.backup(written)


PEOPLE = "id,side\n" + "".join(f"{side}{n},{side}\n" for side in "ab" for n in range(5))
LOG = "actor,target,action\na4,b4,like\nb4,a4,dislike\n"


def test_writes_hold_after_a_fast_clock_a_build_and_a_restore(tmp_path, monkeypatch):
    file, backup = tmp_path / "models" / "events.sqlite", tmp_path / "backup.sqlite"
    with deployed(tmp_path) as platform:
        platform.build(LOG, PEOPLE)
        copy_database(file, backup)
        with monkeypatch.context() as patch:
            patch.setattr(time, "time_ns", lambda: int((time.time() + 7200) * 1e9))
            platform.post(event("a3", "b3"))
        platform.build(LOG, PEOPLE)
    copy_database(backup, file)
    with deployed(tmp_path) as platform:
        platform.post(event("a0", "b0", "block")).raise_for_status()
        platform.http.delete("/users/b1").raise_for_status()
        platform.put("b2", active=False).raise_for_status()
        assert platform.sees("a0") == {"b3", "b4"}
    with deployed(tmp_path) as platform:
        assert platform.sees("a0") == {"b3", "b4"}


def test_a_running_worker_follows_a_restore_even_if_a_write_comes_first(tmp_path):
    file, backup = tmp_path / "models" / "events.sqlite", tmp_path / "backup.sqlite"
    with deployed(tmp_path) as platform:
        platform.build(LOG, PEOPLE)
        copy_database(file, backup)
        with Store(f"sqlite:///{backup}") as restored:
            platform.put("b0", active=False)
            platform.put("late", "b")
            assert platform.sees("a0") == {"b1", "b2", "b3", "b4", "late"}
            time.sleep(0.2)
            restored.record([Event("a0", "b1", "block", "a")])
        copy_database(backup, file)
        expected = {"b0", "b2", "b3", "b4"}
        eventually(lambda: set(ids_of({"items": []} | platform.http.get("/recommend/a0").json())) == expected)
