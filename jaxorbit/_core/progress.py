"""A progress bar on the standard error stream."""

import contextlib
from collections.abc import Iterator
from typing import Any

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.tracing import staged


class Bar(workers.Watcher):
    """Shows a share of the work as done, and says so while that work waits for the compiler."""

    def __init__(self, display: Any, title: str) -> None:
        self._display = display
        self._title = title
        self._task = display and display.add_task(title, total=1.0)

    def show(self, share: float, remark: str = "") -> None:
        if self._display:
            title = f"{self._title} {remark}".strip()
            self._display.update(self._task, completed=share, description=title)

    def compiling(self, begins: bool) -> None:
        if self._display:
            self._display.update(self._task, description="Compiling" if begins else self._title)


class _Runs(workers.Watcher):
    """Moves a bar through several runs of a batch."""

    def __init__(self, bar: Bar, count: int) -> None:
        self._bar = bar
        self._count = count
        self._finished = 0

    def advanced(self, done: int, total: int) -> None:
        self._bar.show((self._finished + done / total) / self._count)
        self._finished += done == total


@contextlib.contextmanager
def progress_bar(title: str, wanted: bool, runs: int = 0) -> Iterator[Bar]:
    """A bar, which shows nothing unless it is ``wanted`` and the work is done here and now.

    Given ``runs``, it follows that many runs of a batch by itself.
    """
    with contextlib.ExitStack() as stack:
        display = None
        if wanted and not staged():
            from rich.console import Console
            from rich.progress import Progress, TimeElapsedColumn

            columns = *Progress.get_default_columns(), TimeElapsedColumn()
            display = stack.enter_context(Progress(*columns, console=Console(stderr=True)))
        bar = Bar(display, title)
        if display:
            stack.enter_context(workers.watching(bar))
        if display and runs:
            stack.enter_context(workers.watching(_Runs(bar, runs)))
        yield bar
        bar.show(1.0)
