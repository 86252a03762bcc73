"""Say once that a wait is for the compiler."""

import sys
import threading

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.compile import cache

_LONG_WAIT = 3.0  # s


class Notice(workers.Watcher):
    """Writes to the standard error stream once a compilation has taken ``delay`` seconds."""

    def __init__(self, delay: float, subject: str = "Compiling") -> None:
        self._delay = delay
        self._subject = subject
        self._timer: threading.Timer | None = None
        self._said = False

    def _say(self) -> None:
        self._said = True
        later = "; later runs reuse the result" if cache.folder() else ""
        print(f"{self._subject}{later}.", file=sys.stderr)

    def compiling(self, begins: bool) -> None:
        if self._timer:
            self._timer.cancel()
        if begins and not self._said:
            self._timer = threading.Timer(self._delay, self._say)
            self._timer.daemon = True
            self._timer.start()


_FOR_CALLS = Notice(_LONG_WAIT, "jaxorbit is compiling")


def on_terminal() -> list[workers.Watcher]:
    """The watcher of a Python call: none where a log or a pipe would catch its words."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    return [_FOR_CALLS] if is_terminal else []
