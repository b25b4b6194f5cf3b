import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from requited.errors import InputError
from requited.numerics.cores import cores
from requited_cli.commands.build import run_build

_DEMO_FILE = re.compile(rb"(actor,target|id,side),.*\n([cj]\d{1,3},.*(candidates|jobs).*\n){1000,}+")


def demo(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to serve on.")] = 8000,
    write_to: Annotated[
        Path | None,
        typer.Option(help="Only write the market's events.csv and users.csv here.", metavar="DIR"),
    ] = None,
) -> None:
    """Generate a small job market with places, rules and profiles, build a model of it and serve that."""
    if write_to:
        _write_market(write_to)
        typer.echo(f"Wrote events.csv and users.csv in {write_to}")
        return
    with tempfile.TemporaryDirectory(prefix="requited-demo-") as scratch:
        with _compiling_ahead(Path(scratch)):
            from requited_service.server import serve
            from requited_service.settings import ServiceSettings

            models = _build(Path(scratch))
        address = f"http://127.0.0.1:{port}"
        typer.echo(
            f"\nTry:  curl '{address}/recommend/c7?k=3'\nOr open {address}/ for the console. Ctrl-C stops."
        )
        # Spelt out, so that the variables of a real deployment cannot point the demo at its database.
        serve(
            ServiceSettings(
                models=models,
                host="127.0.0.1",
                port=port,
                database=None,
                read_key=None,
                write_key=None,
                serve_policy="live",
            )
        )


def _build(folder: Path) -> Path:
    from requited_offline.generated import PROFILE, RULES
    from requited_offline.reading import ReadOptions
    from requited_offline.settings import BuildSettings

    _write_market(folder)
    settings = {"events": [folder / "events.csv"], "users": folder / "users.csv", "rule": RULES}
    run_build(
        folder / "models",
        BuildSettings.of(settings | {"learn_from": PROFILE, "tune_seconds": 0}),
        ReadOptions(),
    )
    return folder / "models"


@contextmanager
def _compiling_ahead(folder: Path) -> Iterator[None]:
    """Have a second core compile the kernels of the later stages while this process is still fitting.

    Numba compiles on one thread a process, so another process builds a toy model and leaves the kernels in
    the disk cache. If it fails or is late, the demo's build compiles them itself.
    """
    if cores() == 1:
        yield
        return
    command = [sys.executable, "-P", "-c", f"import {__name__} as demo; demo._build_toy({str(folder)!r})"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()  # Not waited for: on a busy machine, its low priority makes even its exit slow.


def _build_toy(folder: str) -> None:
    """From embeddings and without rules, so that it starts on the kernels that the demo needs last."""
    os.nice(19)  # It must take only a core that would be idle.
    import numpy as np

    from requited_offline.reading import ReadOptions
    from requited_offline.settings import BuildSettings

    path, factors = Path(folder, "toy.npz"), np.random.default_rng(0).random((4, 8, 2)) / 2
    np.savez(path, phi1=factors[0], phi2=factors[1], psi1=factors[2], psi2=factors[3])
    run_build(Path(folder, "toy"), BuildSettings.of({"embeddings": path, "threads": 1}), ReadOptions())


def _write_market(folder: Path) -> None:
    """Another release's demo may differ. Its files are kept beside the new ones, in case they were edited."""
    from requited_offline.generated import GeneratedMarket

    market = GeneratedMarket.of((600, 400))
    tables = {
        "events.csv": market.events(views=(60, 60)),
        "users.csv": market.users().hstack(market.profiles()),
    }
    texts = {folder / name: table.write_csv().encode() for name, table in tables.items()}
    others = [path for path, text in texts.items() if path.exists() and path.read_bytes() != text]
    for path in others:
        if not _DEMO_FILE.fullmatch(path.read_bytes()):
            raise InputError(f"{path} exists and is not the demo's: choose another folder")
    for path in others:
        path.rename(f"{path}.{int(path.stat().st_mtime)}.old")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_bytes(text)
