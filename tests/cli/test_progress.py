import io

from rich.console import Console

from requited.numerics.tracking import listening, tracked
from requited_cli import progress


def test_a_long_loop_says_how_much_time_is_left(monkeypatch):
    clock, screens = [0], {is_terminal: io.StringIO() for is_terminal in (False, True)}
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    for is_terminal, screen in screens.items():
        with listening(progress.ProgressBar(Console(file=screen, force_terminal=is_terminal))):
            for _ in tracked(range(4), 4, "outer"):
                for _ in tracked(range(3), 3, "inner"):
                    clock[0] += 5
    assert screens[False].getvalue() == "  outer: 50%, 0:00:30 left\n"
    assert "0:00:45 left" in screens[True].getvalue()
    assert "inner" not in screens[True].getvalue()
