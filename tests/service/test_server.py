"""What needs a real server: bytes on the wire, logs, workers, signals and durability."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection
from itertools import count

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from requited.snapshot import publish
from requited.store import existing_store
from requited_service import Client, limits
from tests.support.servers import eventually, serving
from tests.support.worlds import World, event, ids_of

ODD_IDS = ["007", "NA", "a/b", "/", "山田", "..", "a b+c", "50%2F?#&", "two\nlines\n", "<b>", "x" * 256]
READ, WRITE = "reading-secret", "writing-secret"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(models, World.random(ids=[["a0", "a1", *ODD_IDS], ["b0", "b1"]], events=0).model())
    keys = {"REQUITED_READ_KEY": READ, "REQUITED_WRITE_KEY": WRITE}
    with serving(models, "--access-log", "--root-path", "/match/", env=keys) as started:
        started.http.headers["Authorization"] = f"Bearer {WRITE}"
        yield started


@pytest.fixture
def client(server):
    with Client(server.url, WRITE) as opened:
        yield opened


def listed(client, user, **options):
    return [item.id for item in client.recommend(user, 100, **options).items]


@pytest.fixture
def models(tmp_path):
    publish(tmp_path, World.random(events=0).model())
    return tmp_path


@pytest.mark.parametrize("user", ODD_IDS, ids=range(len(ODD_IDS)))
def test_ids_come_back_as_they_went_in(client, user):
    assert client.recommend(user).user_id == client.applicants(user).user_id == user
    assert client.explain("b0", user).other == user
    assert set(listed(client, "b0")) - set(listed(client, "b0", exclude=[user])) == {user}


def test_oversized_requests_are_refused(server):
    too_many = server.http.post("/feedback", json=[event("a1", "b1")] * (limits.MAX_EVENTS + 1))
    assert (too_many.status_code, "10000" in too_many.text) == (422, True)
    huge = b" " * (limits.MAX_BODY_BYTES + 1)
    for content in (huge, iter([huge])):
        response = server.http.post(
            "/feedback", content=content, headers={"Content-Type": "application/json"}
        )
        assert (response.status_code, "limit" in response.json()["detail"]) == (413, True)


def test_logs_are_json_and_hold_no_key_or_id(server):
    server.http.get(f"/recommend/private-id?key={READ}")
    server.http.get("/healthz")
    lines = list(map(json.loads, server.log().splitlines()))
    assert any(line.get("route") == "/recommend/{user_id}" and line["status"] == 422 for line in lines)
    assert not any(secret in server.log() for secret in (READ, WRITE, "private-id"))


@pytest.mark.slow
def test_probes_answer_head_on_a_connection_that_has_idled(server):
    connection = HTTPConnection("127.0.0.1", server.port)
    for path, pause in (("/healthz", 0), ("/readyz", 6)):  # uvicorn's own limit is five seconds
        time.sleep(pause)
        connection.request("HEAD", path)
        with connection.getresponse() as answer:
            assert (answer.status, answer.read()) == (200, b"")
    connection.close()


def test_the_api_docs_send_requests_through_the_prefix(server):
    assert server.http.get("/openapi.json").json()["servers"] == [{"url": "/match"}]


def test_kill_9_loses_no_acknowledged_event_and_splits_no_batch(models):
    acknowledged, numbers = [], count()
    with serving(models) as server, ThreadPoolExecutor(3) as pool:

        def write():
            with suppress(httpx.TransportError):
                for number in numbers:
                    batch = [event(f"a{actor}", f"t{number}") for actor in range(5)]
                    server.http.post("/feedback", json=batch).raise_for_status()
                    acknowledged.append(f"t{number}")

        writers = [pool.submit(write) for _ in range(3)]
        eventually(lambda: len(acknowledged) >= 60 or any(writer.done() for writer in writers))
        server.kill()
    assert [writer.result() for writer in writers] == [None] * 3
    with existing_store(models, None) as store:
        [events] = store.events()
    assert len(acknowledged) >= 60
    assert set(acknowledged) <= set(events["target"])
    assert set(events["target"].value_counts()["count"]) == {5}


@pytest.mark.slow
def test_shutdown_finishes_the_request_in_progress(models):
    body = json.dumps([event("a0", "b0", "block")]).encode()
    head = "POST /feedback HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nExpect: 100-continue"
    with serving(models) as server, socket.create_connection(("127.0.0.1", server.port), 60) as connection:
        connection.sendall(f"{head}\r\nContent-Length: {len(body)}\r\n\r\n".encode())
        assert b"100 Continue" in connection.recv(1000)
        server.process.terminate()
        eventually(lambda: "Shutting down" in server.log())
        connection.sendall(body)
        assert b'"accepted":1' in connection.makefile("rb").read()
        assert server.process.wait(60) == 0


@pytest.mark.slow
def test_several_workers_ask_a_client_to_reconnect_now_and_then(models):
    with serving(models, "--workers", 2) as server:
        answers = [server.http.get("/recommend/a0") for _ in range(150)]
    assert all(answer.is_success for answer in answers)
    assert sum(answer.headers.get("connection") == "close" for answer in answers) in (2, 3, 4)


@pytest.mark.slow
def test_two_workers_share_writes_and_metrics(models):
    with serving(models, "--workers", 2) as server:
        eventually(lambda: server.log().count("startup complete") == 2)
        children = psutil.Process(server.process.pid).children()
        workers = [child for child in children if "spawn_main" in " ".join(child.cmdline())]

        def ask(worker, method, path, **options):
            """Only `worker` can accept the connection, since the other is stopped."""
            [other] = set(workers) - {worker}
            other.suspend()
            try:
                eventually(lambda: other.status() == psutil.STATUS_STOPPED)
                return server.http.request(method, path, headers={"Connection": "close"}, **options)
            finally:
                other.resume()

        server.http.get("/healthz", headers={"Connection": "close"})
        for writer, reader in (workers, workers[::-1]):
            blocked, leaver, *rest = ids_of(ask(reader, "GET", "/recommend/a0?k=5").json())
            ask(writer, "POST", "/feedback", json=[event(blocked, "a0", "block")])
            ask(writer, "DELETE", f"/users/{leaver}")
            assert ids_of(ask(reader, "GET", "/recommend/a0?k=3").json()) == rest
        for worker in workers:
            families = text_string_to_metric_families(ask(worker, "GET", "/metrics").text)
            values = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
            assert values["requited_recommendations_total", "shortlist", "tu"] == 4
            assert values["requited_request_seconds_count", "/recommend/{user_id}", "200"] == 4
            assert values["requited_events_total",] == 2
            assert values["requited_snapshot_age_seconds",] > 0
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert not any(worker.is_running() for worker in workers)
