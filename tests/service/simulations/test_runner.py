import json
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import httpx
import psutil
import pytest
import uvicorn
from fastapi import FastAPI

from requited.simulation import Simulation, simulate
from requited.snapshot import publish, snapshot_path
from requited_service.simulations import SimulationRunner, simulation_router
from requited_service.simulations.request import Job, SimulationRequest
from tests.support.fitted_model import fitted_model
from tests.support.servers import eventually, free_port

STREAM = {"Accept": "application/x-ndjson"}
LONG = {"n": 500, "repeats": 10}
WORKER = "requited_service.simulations.worker"


@contextmanager
def serving(timeout_seconds=280, snapshot=None):
    runner, app, port = SimulationRunner(timeout_seconds, 1), FastAPI(), free_port()
    app.include_router(simulation_router(runner, lambda: snapshot))
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as http:
            yield http, runner
    finally:
        runner.close()
        server.should_exit = True
        thread.join()


@contextmanager
def running(http):
    """Gives the rest of a long simulation's lines, and its process."""
    before = set(psutil.Process().children())
    with http.stream("POST", "/simulate", json=LONG, headers=STREAM) as response:
        lines = map(json.loads, response.iter_lines())
        assert next(lines) == {"progress": 0}
        (process,) = set(psutil.Process().children()) - before
        yield lines, process


def totals(report):
    return {method: result["matches"] for method, result in report["results"].items()}


def test_it_answers_what_python_does():
    settings = {"n": 20, "crowding": 0.25, "examination": "exp", "repeats": 2, "seed": 3}
    expected = simulate(Simulation(**settings)).model_dump()
    with serving() as (http, _):
        report = http.post("/simulate", json=settings).json()
    assert totals(report) == pytest.approx(totals(expected))
    assert report["results"]["tu"].keys() >= {"matches", "stderr", "gini_proactive", "gini_reactive"}


def test_it_streams_progress_and_then_the_report_on_the_served_model(tmp_path):
    model = fitted_model()
    expected = simulate(Simulation(side="job"), model).model_dump()
    with serving(snapshot=snapshot_path(tmp_path, publish(tmp_path, model))) as (http, _):
        response = http.post("/simulate", json={"market": "model", "side": "job"}, headers=STREAM)
        unknown = http.post("/simulate", json={"market": "model", "side": "cat"})
    *progress, report = map(json.loads, response.iter_lines())
    assert response.headers["content-type"] == "application/x-ndjson"
    assert progress == [{"progress": share} for share in (0, 0.25, 0.5, 0.75, 1)]
    assert totals(report) == pytest.approx(totals(expected))
    assert "the model's own estimates" in report["note"]
    assert unknown.status_code == 422
    assert "unknown side 'cat'" in unknown.json()["detail"]


@pytest.mark.parametrize(
    "body", [{"n": 200, "repeats": 10}, LONG, {"market": "model"}, {"repeats": 1, "monte_carlo_runs": 10_000}]
)
def test_the_limit_admits(body):
    SimulationRequest(**body).check_work()


def test_refusals_start_no_process():
    refusals = [
        ({"n": 1000, "repeats": 10}, 422, "the limit is 400,000,000"),
        ({"n": 2500, "repeats": 1, "methods": ["naive"]}, 422, "9,375,000 pairs"),
        ({"monte_carlo_runs": 1_000_000}, 422, "units of work"),
        ({"market": "model", "sample": 5000}, 422, "lower sample"),
        ({"market": "model", "n": 50}, 422, "n applies only"),
        ({"crowding": 2}, 422, "crowding"),
        ({"size": 2}, 422, "size"),
        ({"market": "model"}, 409, "no model"),
    ]
    with serving() as (http, runner):
        runner.start = None
        for body, status, cause in refusals:
            response = http.post("/simulate", json=body)
            assert (response.status_code, cause in response.text) == (status, True), body


def test_one_that_runs_out_of_time_is_gone_when_the_answer_comes():
    before = set(psutil.Process().children())
    with serving(timeout_seconds=0.2) as (http, _):
        for _ in range(2):  # the second finds the slot free
            response = http.post("/simulate", json=LONG)
            assert response.status_code == 408
            assert "over 0.2 seconds" in response.json()["detail"]
            assert set(psutil.Process().children()) <= before


def test_workers_share_the_limit_and_a_client_that_leaves_frees_it():
    with serving() as (http, _), serving(timeout_seconds=0.01) as (other_worker, _):
        with running(http) as (_, process):
            assert process.nice() >= 10
            for client in (http, other_worker):
                busy = client.post("/simulate", json={})
                assert (busy.status_code, busy.headers["retry-after"]) == (429, "5")
        eventually(lambda: not process.is_running(), seconds=8)
        eventually(lambda: other_worker.post("/simulate", json={}).status_code == 408)


def test_a_client_that_gives_up_on_plain_json_stops_the_work():
    before = set(psutil.Process().children())
    with serving() as (http, _):
        with pytest.raises(httpx.ReadTimeout):
            http.post("/simulate", json=LONG, timeout=0.5)
        eventually(lambda: set(psutil.Process().children()) <= before, seconds=8)


def test_closing_kills_it():
    with serving() as (http, runner), running(http) as (lines, process):
        runner.close()
        assert list(lines)[-1] == {"detail": "the server is shutting down"}
        assert not process.is_running()


def test_a_process_that_dies_is_reported():
    with serving() as (http, _), running(http) as (lines, process):
        process.send_signal(signal.SIGKILL)
        assert "process died" in list(lines)[-1]["detail"]


def test_the_process_ends_when_its_server_is_gone():
    job = Job(request=SimulationRequest(**LONG), snapshot=None).model_dump_json() + "\n"
    ended = subprocess.run(
        [sys.executable, "-m", WORKER], input=job, capture_output=True, text=True, check=False
    )
    assert (ended.returncode, ended.stderr) == (1, "")
    assert "results" not in ended.stdout
