"""When to stop interpreting a program, and compile it.

Interpreting costs something at every call, and compiling a lot once. With no knowledge of the calls
to come, the safe rule is to compile once the first has cost a fixed share of the second.
"""

from collections.abc import Callable

from jaxorbit._core.backend.compile.interpreter import Tape
from jaxorbit._core.backend.machine import threads

_COMPILER_OVERHEAD = 0.1  # s
_COMPILER_SECONDS = 4.5e-3  # for each operation of a tape
SHARE = 1 / 3  # of the time to compile, for which one process interprets
_FEWEST_CALLS = 3  # a program that could not be called this often in that time is compiled at once
_WORTH_SAVING = 0.25  # s


def allowance(tape: Tape) -> float:
    """The seconds for which one process interprets a tape."""
    return SHARE * (_COMPILER_OVERHEAD + _COMPILER_SECONDS * tape.size)


def is_worth_interpreting(tape: Tape) -> bool:
    return _FEWEST_CALLS * tape.forecast < allowance(tape)


class Account:
    """The time that a tape has been interpreted for."""

    def __init__(self, tape: Tape, earlier: float, save: Callable[[float], None]) -> None:
        """``earlier`` is the time of other processes, and ``save`` keeps the total for them."""
        self.allowance = allowance(tape)
        self._spent = 0.0
        self._latest = tape.forecast
        self._earlier = self._saved = earlier
        self._save = save

    def charge(self, seconds: float) -> None:
        self._spent += seconds
        self._latest = seconds
        if (total := self._earlier + self._spent) > self._saved + _WORTH_SAVING:
            self._saved = total
            self._save(total)

    @property
    def is_due(self) -> bool:
        """Whether compiling should begin."""
        return self._spent >= self.allowance

    def is_exhausted(self, calls: int) -> bool:
        """Whether these next calls should wait for the compiler."""
        # With a core to spare, it goes on for a while beside the compiler.
        most = self.allowance * (2 if threads() > 1 else 1)
        return (
            self._spent >= most
            or calls * self._latest > self.allowance
            or SHARE * self._earlier >= self.allowance
        )
