"""Progress on standard error, for work that takes long enough to need it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 2.0  # seconds of silence before progress appears
_showing = threading.Lock()


@contextmanager
def track(title: str, total: int | None = None, *, show: bool | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1, note="")`. With `show=None`, only a terminal or a notebook sees progress.

    Work inside tracked work shows none of its own.
    """
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show or not _showing.acquire(blocking=False):
        yield lambda steps=1, note="": None
        return
    display = _Display(title, total)
    timer = threading.Timer(PATIENCE, display.open)
    timer.daemon = True
    timer.start()
    try:
        yield display.advance
    finally:
        timer.cancel()
        timer.join()
        display.close()
        _showing.release()


class _Display:
    """A bar on a terminal; in a log file, a line for each note or each tenth of the work."""

    def __init__(self, title: str, total: int | None) -> None:
        self.title, self.total, self.done, self.note = title, total, 0, ""
        self.bar: Any = None
        self.logged: object = None

    def open(self) -> None:
        from rich import progress
        from rich.console import Console

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
        )
        self.task = bar.add_task(self.title, total=self.total)
        if bar.console.is_terminal or bar.console.is_jupyter:
            bar.start()
        self.bar = bar
        self.advance(0)

    def advance(self, steps: int = 1, note: str = "") -> None:
        self.done, self.note = self.done + steps, note or self.note
        if self.bar is None:
            return
        count = f" {self.done}/{self.total}" if self.total else ""
        text = f"{self.title}{count}" + (f": {self.note}" if self.note else "")
        stage = 10 * self.done // self.total if self.total else self.note
        if self.bar.live.is_started:
            self.bar.update(self.task, completed=self.done, description=text)
        elif stage != self.logged:
            self.logged = stage
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.bar is not None and self.bar.live.is_started:
            self.bar.stop()
