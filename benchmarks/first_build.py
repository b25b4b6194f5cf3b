"""How long `requited demo` takes to build its model from an empty kernel cache, and from a warm one.

    python benchmarks/first_build.py [--baseline CHECKOUT] [--repeats 3]

The clock runs from the command's start until it prints its address. Python's bytecode is left as it is.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median


def demo_seconds(checkout: Path, scratch: str) -> float:
    packages = os.pathsep.join(str(checkout / name) for name in ("core", "offline", "service", "cli"))
    environment = os.environ | {"PYTHONPATH": packages, "NUMBA_CACHE_DIR": scratch, "TMPDIR": scratch}
    command, started, output = [sys.executable, "-m", "requited_cli", "demo"], time.perf_counter(), ""
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as demo:
        for line in demo.stdout or ():
            if line.startswith("Try:"):
                demo.kill()
                return time.perf_counter() - started
            output += line
    sys.exit(f"The demo of {checkout} failed:\n{output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    checkouts = {"this": Path(__file__).resolve().parents[1]}
    if arguments.baseline:
        checkouts["baseline"] = arguments.baseline.resolve()
    cold: dict[str, list[float]] = {name: [] for name in checkouts}
    warm: dict[str, list[float]] = {name: [] for name in checkouts}
    for _ in range(arguments.repeats):
        for name, checkout in checkouts.items():
            with tempfile.TemporaryDirectory() as scratch:
                cold[name].append(demo_seconds(checkout, scratch))
                warm[name].append(demo_seconds(checkout, scratch))
    for name in checkouts:
        print(f"{name:>8}  empty cache {median(cold[name]):5.1f} s  warm {median(warm[name]):5.1f} s")
    if arguments.baseline:
        ratio = median(cold["this"]) / median(cold["baseline"])
        print(f"The first build takes {ratio:.2f} of the baseline's time.")


if __name__ == "__main__":
    main()
