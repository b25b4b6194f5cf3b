"""Against a real scheduler and worker processes on loopback."""

import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import asdict

import numpy as np
import pytest

from requited import Factors, RequitedError
from requited.equilibrium.problem import Problem
from requited.equilibrium.solve import solve_exactly
from requited_offline.cluster import DaskWorkers, workers_at
from tests.offline.builds import built, write_embeddings
from tests.support.servers import eventually, free_port, is_listening


@contextmanager
def dask(program, *arguments):
    command = [
        sys.executable,
        "-m",
        f"distributed.cli.dask_{program}",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    command += ["--dashboard-address", "127.0.0.1:0", *arguments]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", str(port)))
        workers = [
            stack.enter_context(dask("worker", address, "--no-nanny", "--nthreads", "1")) for _ in range(2)
        ]
        client = stack.enter_context(Client(address, timeout=90, set_as_default=False))
        client.wait_for_workers(2, timeout=90)
        yield address, client, workers


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", "sampled"])
def test_a_build_on_the_cluster_equals_a_local_one(cluster, tmp_path, solver):
    address, client, _ = cluster
    write_embeddings(tmp_path / "e.npz", 300, 200)
    settings = {"embeddings": tmp_path / "e.npz", "beta": 0.2, "solver": solver}

    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_run()
    remote, _ = built(tmp_path / "remote", cluster=address, **settings)
    assert tasks_run() > before
    np.testing.assert_equal(asdict(remote), asdict(built(tmp_path / "local", **settings)[0]))


@pytest.mark.slow
def test_factors_are_sent_once_and_a_killed_worker_changes_nothing(cluster, monkeypatch):
    _, client, workers = cluster
    rng, sent, results = np.random.default_rng(0), [], []
    problem = Problem.of(Factors(rng.normal(size=(4000, 4)), rng.normal(size=(3000, 4))), 1)
    scatter = client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **how: sent.append(type(data[0]).__name__) or scatter(data, **how)
    )

    class Unlucky(DaskWorkers):
        def map(self, function, jobs):
            for result in super().map(function, jobs):
                results.append(result)
                if len(results) == len(jobs) + 1:
                    assert sent.count("Kernel") == 1
                    workers[0].kill()
                yield result

    remote = solve_exactly(problem, 1e-4, workers=Unlucky(client))
    assert workers[0].wait(10) == -9
    np.testing.assert_equal(asdict(remote), asdict(solve_exactly(problem, 1e-4)))


@pytest.mark.slow
def test_data_that_the_cluster_lost_is_sent_again(cluster):
    workers = DaskWorkers(cluster[1])
    shared = workers.share(np.arange(5))
    assert list(workers.map(np.sum, [(shared,)])) == [10]
    shared.future.cancel()
    eventually(shared.future.cancelled)
    assert list(workers.map(np.sum, [(shared,)])) == [10]


def test_a_bad_address_is_a_clear_error():
    with (
        pytest.raises(RequitedError, match="cannot reach a Dask scheduler"),
        workers_at("nonsense://127.0.0.1"),
    ):
        pass


@pytest.mark.slow
def test_a_pause_between_sweeps_drops_no_copy_and_a_lost_scheduler_is_named():
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with (
        dask("scheduler", "--port", str(port)) as scheduler,
        dask("worker", address, "--no-nanny", "--nthreads", "1"),
        dask("worker", address, "--no-nanny", "--nthreads", "1"),
    ):
        eventually(lambda: is_listening(port))
        with workers_at(address) as workers:
            client, shared = workers._client, workers.share(np.arange(5))
            client.wait_for_workers(2, timeout=90)
            assert list(workers.map(np.sum, [(shared,)] * 4)) == [10] * 4
            time.sleep(2.5)
            assert len(client.who_has([shared.future])[shared.future.key]) == 2
        with pytest.raises(RequitedError, match="scheduler has stopped"), workers_at(address) as workers:
            list(workers.map(np.sum, [(workers.share(scheduler.kill() or np.arange(5)),)]))
