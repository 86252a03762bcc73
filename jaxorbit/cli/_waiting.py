"""Tell the user what does the work, and of a long compilation."""

import contextlib
import time
from collections.abc import Iterator

import jax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.notice import Notice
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


@contextlib.contextmanager
def one_answer() -> Iterator[None]:
    """For a command that shows no progress bar: say so if it waits for the compiler."""
    with workers.watching(Notice(_NOTICEABLE)):
        yield
