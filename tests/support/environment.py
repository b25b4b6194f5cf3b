"""What the tests need from the machine."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
REQUITED = [sys.executable, "-m", "requited_cli"]

running_test = None
"""Set by tests/conftest.py."""


def slow_tests_only(what):
    """Fail a test that would bring `what` into `make test`."""
    if running_test and not running_test.get_closest_marker("slow"):
        pytest.fail(f"a test that needs {what} must be marked with pytest.mark.slow")


def real_data(name):
    """A file of the public data sets, which are not part of the repository."""
    slow_tests_only("real data")
    if not (folder := os.environ.get("REAL_DATA")):
        pytest.skip(f"{name} is absent: set REAL_DATA to the folder of the public data sets")
    return Path(folder) / name


def missing(what):
    """Skip for want of a program on a user's machine; in CI that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed")


def requited(*arguments, **options):
    """Run the command in a process of its own."""
    command = [*REQUITED, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)
