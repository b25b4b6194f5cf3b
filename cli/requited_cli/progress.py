"""How far a long command has got, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn

_SECONDS_BEFORE_A_BAR, _SECONDS_BETWEEN_LINES = 1, 20


@dataclass
class Meter:
    """Call it with how much is done, and of how much."""

    bar: Progress
    done: float = 0

    def __call__(self, done: float, total: float = 1) -> None:
        self.done = done
        self.bar.update(self.bar.task_ids[0], completed=done, total=total)


@contextmanager
def progress_bar(doing: str) -> Iterator[Meter]:
    """It draws only in a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        bar.add_task(doing, total=None)
        yield Meter(bar)


class ProgressBar:
    """A bar on a terminal, and a line now and then in a log.

    It is a `tracking.Listener`, which is called with a loop's name and the share done, from 0 to 1.
    """

    def __init__(self, console: Console) -> None:
        self._console = console
        self._started = self._last_line = time.monotonic()
        self._bar: Progress | None = None

    def __call__(self, doing: str, share: float) -> None:
        now = time.monotonic()
        if share in (0, 1):
            self._started = now
            if self._bar:
                self._bar.stop()
                self._bar = None
            return
        left = f"{timedelta(seconds=round((now - self._started) * (1 - share) / share))} left"
        if now - self._started < _SECONDS_BEFORE_A_BAR:
            return
        if not self._console.is_terminal:
            if now - self._last_line >= _SECONDS_BETWEEN_LINES:
                self._console.out(f"  {doing}: {share:.0%}, {left}")
                self._last_line = now
        else:
            bar = self._bar = self._bar or self._new_bar(doing)
            bar.update(bar.task_ids[0], completed=share, left=left, refresh=True)

    def _new_bar(self, doing: str) -> Progress:
        columns = f"  {doing}", BarColumn(), TaskProgressColumn(), "{task.fields[left]}"
        bar = Progress(*columns, console=self._console, transient=True, auto_refresh=False)
        bar.add_task(doing, total=1, left="")
        bar.start()
        return bar
