"""What a stage leaves behind."""

import gc
import platform
import subprocess
import sys
import weakref

import numpy as np
import pytest

from requited_offline.progress import Progress

# In a process of its own, whose heap no other test has shaped.
SCRIPT = """
from pathlib import Path
from requited_offline.progress import Progress

def resident_pages():
    return int(Path("/proc/self/statm").read_text().split()[1])

before = resident_pages()
with Progress().stage("work", "working"):
    parts = [b"x" * 100_000 for _ in range(2000)]
    parts = parts[::-100]  # Those that stay keep the heap from shrinking by itself.
    held = resident_pages()
print((resident_pages() - before) / (held - before))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has to be asked")
def test_what_a_stage_has_freed_goes_back_to_the_system():
    assert float(subprocess.check_output([sys.executable, "-c", SCRIPT])) < 0.2


def test_an_array_that_only_a_cycle_holds_does_not_outlive_a_long_stage(monkeypatch):
    monkeypatch.setattr("requited_offline.progress._SECONDS_WORTH_A_COLLECTION", 0)
    with Progress().stage("work", "working"):
        cycle = [np.zeros(10)]
        cycle.append(cycle)
        array = weakref.ref(cycle[0])
        gc.collect()  # Whatever survives is old, and is hardly ever looked at again.
        del cycle
    assert array() is None
