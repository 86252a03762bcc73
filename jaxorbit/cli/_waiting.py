"""Tell the user what does the work, and of a long compilation."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

import jax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.compile import cache
from jaxorbit.config import threads

_NOTICEABLE = 0.5  # s


def device_summary() -> str:
    devices = jax.local_devices()
    if devices[0].platform == "cpu":
        return f"CPU, {threads()} cores"
    return f"{len(devices)} x {devices[0].device_kind}"


class CompilerClock(workers.Watcher):
    """Adds up the seconds spent compiling."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def compiling(self, begins: bool) -> None:
        now = time.perf_counter()
        self.seconds += now - self._since if self._depth else 0.0
        self._since = now
        self._depth += 1 if begins else -1


class _Notice(workers.Watcher):
    def __init__(self) -> None:
        self._timer: threading.Timer | None = None
        self._said = False

    def _say(self) -> None:
        self._said = True
        later = "; later runs reuse the result" if cache.folder() else ""
        print(f"Compiling{later}.", file=sys.stderr)

    def compiling(self, begins: bool) -> None:
        if self._timer:
            self._timer.cancel()
        if begins and not self._said:
            self._timer = threading.Timer(_NOTICEABLE, self._say)
            self._timer.start()


@contextlib.contextmanager
def one_answer() -> Iterator[None]:
    """Compile as suits a process that answers one question and ends."""
    with workers.watching(_Notice()):
        yield
