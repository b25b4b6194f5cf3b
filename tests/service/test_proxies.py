"""The service behind a proxy, in a pod, and under a hung database."""

import asyncio
import gc
import os
import socket
import subprocess
import sys
import threading
import time
import weakref
from http.client import HTTPConnection

import pytest
import typer

from requited.snapshot import publish
from requited_cli import main
from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError
from requited_service.settings import ServiceSettings
from tests.support.environment import ROOT
from tests.support.servers import serving
from tests.support.worlds import World


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(models, World.random(events=0).model())
    with serving(models, "--root-path", "/match/") as running:
        yield running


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


def test_the_variable_that_kubernetes_sets_is_no_port(tmp_path, monkeypatch):
    monkeypatch.setenv("REQUITED_PORT", "tcp://127.0.0.1:80")
    assert ServiceSettings(models=tmp_path).port == 8000
    started = []
    monkeypatch.setattr("requited_service.server.serve", started.append)
    monkeypatch.setattr(sys, "argv", ["requited", "serve", "--models", str(tmp_path)])
    with pytest.raises((SystemExit, typer.Exit)):
        main.main()
    assert [settings.port for settings in started] == [8000]


def test_the_health_check_finds_a_service_on_ipv6():
    try:
        listener = socket.create_server(("::1", 0), family=socket.AF_INET6)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    variables = os.environ | {"REQUITED_HOST": "::", "REQUITED_PORT": str(listener.getsockname()[1])}
    with listener, subprocess.Popen([sys.executable, ROOT / "docker/healthcheck.py"], env=variables) as check:
        listener.settimeout(30)
        with listener.accept()[0] as asking:
            asking.recv(1000)
            asking.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
    assert check.returncode == 0


def test_requests_that_expire_behind_a_hung_database_hold_no_memory():
    class Body: ...

    async def expire(threads, hung, bodies):
        with pytest.raises(NotReadyError):
            await threads.run(hung.wait)
        for _ in range(20):
            body = Body()
            bodies.add(body)
            with pytest.raises(NotReadyError):
                await threads.run(print, body)
            del body

    hung, bodies = threading.Event(), weakref.WeakSet()
    with StoreThreads(1, timeout=0.01) as threads:
        asyncio.run(expire(threads, hung, bodies))
        gc.collect()
        assert not bodies
        hung.set()
