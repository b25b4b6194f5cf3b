"""The kernel cache, in real processes on a copy of the source."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.errors import TypingError

import requited
from requited.numerics.selection import highest_places

KERNEL = """
from requited.numerics.compiled import compiled
from requited.step import STEP
from .scale import scaled

@compiled
def kernel(x):
    return scaled(x + STEP)
"""
SCALE = "from requited.numerics.compiled import in_kernel\nscaled = in_kernel(lambda x: {} * x)"


@pytest.fixture
def install(tmp_path):
    """The core, and a second package whose kernel imports a constant from it and a helper of its own."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(requited.__file__).parent, tmp_path / "requited", ignore=ignored)
    (tmp_path / "requited/step.py").write_text("STEP = 1")
    (tmp_path / "stage").mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "scale": SCALE.format(1)}.items():
        (tmp_path / f"stage/{name}.py").write_text(text)
    return tmp_path


def run(install, *arguments, **variables):
    """What the kernel gives for each argument, and then how many of its versions came from the cache."""
    script = f"from stage.kernel import kernel as k; print(*map(k, {arguments}), k.stats.cache_hits.total())"
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name} | variables
    process = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=install, env=environment, capture_output=True, text=True
    )
    assert not process.stderr
    return process.stdout.strip()


def test_a_changed_constant_or_helper_in_another_file_is_compiled_anew_and_old_files_go(install):
    assert run(install, 41) == "42 0"
    assert run(install, 41) == "42 1"
    (install / "requited/step.py").write_text("STEP = 2")
    assert run(install, 41) == "43 0"
    (install / "stage/scale.py").write_text(SCALE.format(2))
    assert run(install, 41) == "86 0"
    assert sorted(path.suffix for path in (install / "stage/__pycache__").iterdir()) == [".nbc", ".nbi"]


def test_a_file_that_holds_another_signature_is_not_run(install):
    assert run(install, 41, 0.5) == "42 1.5 0"
    for_integers, for_floats = sorted(install.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert run(install, 0.5) == "1.5 0"


def test_a_read_only_install_caches_elsewhere_or_not_at_all(install):
    (install / "stage/__pycache__").touch()  # Even root can make no folder there.
    assert run(install, 41, HOME=os.devnull) == "42 0"
    elsewhere = {"HOME": os.devnull, "NUMBA_CACHE_DIR": str(install / "cache")}
    assert [run(install, 41, **elsewhere) for _ in range(2)] == ["42 0", "42 1"]


def test_the_cycle_collector_runs_again_after_a_failed_compilation():
    with pytest.raises(TypingError):
        highest_places("no array", 1)
    assert gc.isenabled()
