"""One log built with and without distance and age rules.

    python benchmarks/rules.py [--users 200000] [--towns 100] [FLAGS OF THE BUILD]

The size is the users of one side. The log has a little over 20 events for each of them.
"""

import argparse
import tempfile
from pathlib import Path

from scale import timed_build, write_apart, write_log
from towns import RULES, write_users


def measure(users: int, towns: int, folder: Path, flags: list[str]) -> None:
    write_apart(write_log, users, folder / "log.csv")
    write_apart(write_users, users, towns, folder / "users.csv")
    plain = ["--events", folder / "log.csv", "--users", folder / "users.csv", *flags]
    ruled, with_rules = timed_build(
        "with rules", folder / "ruled", [*plain, *(f"--rule={rule}" for rule in RULES)]
    )
    _, without = timed_build("without rules", folder / "plain", plain)
    peak = 1e6 * ruled.report.stages[-1].peak_megabytes
    print(f"Rules take {with_rules / without:.2f} of the time, and {peak / users**2:.3f} bytes for each pair")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--users", type=int, default=200_000)
    parser.add_argument("--towns", type=int, default=100)
    arguments, build_flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(arguments.users, arguments.towns, Path(scratch), build_flags)
