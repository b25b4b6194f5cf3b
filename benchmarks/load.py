"""A server on loopback, and wrk against it."""

import hashlib
import json
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import httpx

USERS, ROUNDS = 2000, 5
PACKAGES = ("core", "offline", "service", "cli")
SERVE = ["requited_cli", "serve", "--policy", "live"]
SETTLE_SECONDS = 15
"""For the other workers to start, once one answers."""
SCRIPT = """
function init(arguments)
  others, every, sent, reads = arguments[2], tonumber(arguments[3]), 0, {}
  math.randomseed(os.time())
  for path in io.lines(arguments[1]) do reads[#reads + 1] = wrk.format("GET", path) end
end
function request()
  sent = sent + 1
  if every == 0 or sent % every ~= 0 then return reads[math.random(#reads)] end
  local event = '[{"actor": "a%d", "target": "b%d", "action": "dislike"}]'
  local body = string.format(event, math.random(#reads) - 1, math.random(others) - 1)
  return wrk.format("POST", "/feedback", {["Content-Type"] = "application/json"}, body)
end
function done(summary, latency)
  local errors, rate = summary.errors, summary.requests / summary.duration * 1e6
  print(latency:percentile(50) / 1000, latency:percentile(99) / 1000, rate, errors.status + errors.read)
end
"""


class Timing(NamedTuple):
    median_ms: float
    p99_ms: float
    per_second: float


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def copy_for_release(models: Path, copy: Path) -> Path:
    """The snapshot alone, marked as format 2 for 41a50a8. Format 3 only adds to that format."""
    shutil.copytree(models, copy, ignore=shutil.ignore_patterns("events.sqlite*"))
    for path in copy.glob("snapshots/*/manifest.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
        path.with_suffix(".sha256").write_text(hashlib.sha256(path.read_bytes()).hexdigest())
    return copy


@contextmanager
def server(
    module: list[str], models: Path, ready: str = "/readyz", checkout: Path | None = None
) -> Iterator[str]:
    """With a worker for each core. `checkout` is a folder of other source to run, such as a release's."""
    port = free_port()
    command = [sys.executable, "-m", *module, "--port", str(port), "--workers", str(os.cpu_count())]
    url = f"http://127.0.0.1:{port}"
    environment = os.environ | {"REQUITED_MODELS": str(models)}
    if checkout:
        environment["PYTHONPATH"] = os.pathsep.join(str(checkout.resolve() / name) for name in PACKAGES)
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with suppress(httpx.TransportError):
                    if httpx.get(url + ready, trust_env=False).is_success:
                        break
                time.sleep(0.2)
            time.sleep(SETTLE_SECONDS)
            yield url
        finally:
            process.terminate()


def wrk(
    url: str, path: str | list[str], clients: int, seconds: int, feedback_every: int = 0, others: int = 1
) -> Timing:
    """A request is for a random user below USERS: `path` has %d for their number, or is a list of each one's.

    Feedback is such a user's dislike of one of `others`.
    """
    if not shutil.which("wrk"):
        sys.exit("wrk is not installed")
    paths = [path.replace("%d", str(user)) for user in range(USERS)] if isinstance(path, str) else path
    with tempfile.TemporaryDirectory() as folder:
        script, lines = Path(folder, "script.lua"), Path(folder, "paths")
        script.write_text(SCRIPT)
        lines.write_text("\n".join(paths))
        options = ["-t1", f"-c{clients}", f"-d{seconds}", "--timeout=30", "-s", script]
        command = ["wrk", *options, url, "--", lines, *map(str, (others, feedback_every))]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    *timing, errors = map(float, output.splitlines()[-1].split())
    if errors or not timing[-1]:
        sys.exit(f"{paths[0]}: {errors:.0f} requests failed, and {timing[-1]:.0f} a second finished")
    return Timing(*timing)


def latencies(url: str, requests: Mapping[str, str | list[str]], seconds: int) -> None:
    for name, path in requests.items():
        wrk(url, path, 8, seconds)  # to touch the snapshot's pages
        rounds = [[wrk(url, one, 1, seconds).median_ms for one in ("/healthz", path)] for _ in range(ROUNDS)]
        health, ours = map(statistics.median, zip(*rounds, strict=True))
        ratio = statistics.median(full / empty for empty, full in rounds)
        print(f"  {name:36}{ours:6.2f} ms, /healthz {health:.2f} ms: {ratio:.1f}×", flush=True)


def against(baseline_url: str, url: str, path: str, clients: int, seconds: int, *mix: int) -> list[float]:
    """The median latency and the time a request, each as a multiple of the baseline's. `mix` is for `wrk`."""
    ratios = []
    for turn in range(3 * ROUNDS + 1):
        order = (url, baseline_url) if turn % 2 else (baseline_url, url)
        timings = {one: wrk(one, path, clients, seconds, *mix) for one in order}
        ours, theirs = timings[url], timings[baseline_url]
        ratios.append((ours.median_ms / theirs.median_ms, theirs.per_second / ours.per_second))
    return [statistics.median(column) for column in zip(*ratios[1:], strict=True)]  # The first warms them up.
