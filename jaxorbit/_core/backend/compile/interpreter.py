"""Run a traced program in NumPy, which for a few orbits is done long before XLA has compiled.

A ``Tape`` is plain data, so it can be stored, and then not even the tracing is repeated.
"""

import contextlib
import contextvars
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]


class TooLong(Exception):
    """A run has used up its time."""


class Meter:
    """The time that a run has taken, less its waits for the tracer and the compiler."""

    def __init__(self, limit: float) -> None:
        self.began = time.perf_counter()
        self._limit = limit

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def check(self) -> None:
        if time.perf_counter() - self.began > self._limit:
            raise TooLong


_UNLIMITED = Meter(math.inf)
_meter = contextvars.ContextVar("meter", default=_UNLIMITED)


def is_running() -> bool:
    """Whether this call comes from a tape."""
    return _meter.get() is not _UNLIMITED


@contextlib.contextmanager
def metered(limit: float) -> Iterator[Meter]:
    """For running tapes. Their loops raise TooLong after ``limit`` seconds."""
    token = _meter.set(meter := Meter(limit))
    try:
        with np.errstate(all="ignore"):
            yield meter
    finally:
        _meter.reset(token)


@contextlib.contextmanager
def unmetered() -> Iterator[None]:
    """For work that a tape asks for only once."""
    meter, began = _meter.get(), time.perf_counter()
    token = _meter.set(_UNLIMITED)
    try:
        yield
    finally:
        _meter.reset(token)
        meter.began += time.perf_counter() - began


Picker = Callable[[list[Any]], Sequence[Any]]
# A function, its operands, and the slot for its result, or the slots if it returns several. Python
# unpacks a plain tuple faster than a named one.
Step = tuple[Callable[..., Any], Picker, int | slice]


@dataclass(frozen=True)
class Tape:
    """Steps on numbered slots. The arguments take the first slots, and ``constants`` the rest."""

    constants: list[Any]
    steps: list[Step]
    results: Picker
    notes: list[Any]  # for each step, what is needed to copy it into another tape
    size: int  # its operations, with those of the programs inside it
    forecast: float  # the seconds that a run may take

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        """The results, which may be views of the arguments."""
        slots = [*arguments, *self.constants]
        for function, operands, target in self.steps:
            slots[target] = function(*operands(slots))
        return self.results(slots)


@dataclass(frozen=True)
class While:
    """Its operands are the carry, the ``tested`` others that the test reads, and the body's."""

    test: Tape
    body: Tape
    carried: int
    tested: int

    def __call__(self, *operands: Any) -> Sequence[Any]:
        edge = self.carried + self.tested
        carry: Sequence[Any] = operands[: self.carried]
        for_test, for_body = operands[self.carried : edge], operands[edge:]
        meter = _meter.get()
        while np.count_nonzero(more := self.test(*carry, *for_test)[0]):
            meter.check()
            new = self.body(*carry, *for_body)
            carry = _where_more(more, new, carry) if more.ndim else new
        return carry


def _where_more(more: np.ndarray, new: Sequence[Any], old: Sequence[Any]) -> list[np.ndarray]:
    """Under ``vmap`` a loop has a test for each member, and the members are on the first axes."""
    return [np.where(more.T, a.T, b.T).T for a, b in zip(new, old, strict=True)]


@dataclass(frozen=True)
class Scan:
    """Its operands are the carry, the ``scanned`` arrays, and the others that the body reads."""

    body: Tape
    carried: int
    scanned: int
    order: range
    stacks: list[tuple[Shape, np.dtype]]

    def __call__(self, *operands: Any) -> Sequence[Any]:
        edge = self.carried + self.scanned
        carry: Sequence[Any] = operands[: self.carried]
        rows, others = operands[self.carried : edge], operands[edge:]
        stacks = [np.empty(*kind) for kind in self.stacks]
        meter = _meter.get()
        for k in self.order:
            meter.check()
            results = self.body(*carry, *[x[k] for x in rows], *others)
            carry = results[: self.carried]
            for stack, row in zip(stacks, results[self.carried :], strict=True):
                stack[k] = row
        return [*carry, *stacks]


@dataclass(frozen=True)
class Switch:
    """Its operands are the branch's index, and what each branch reads, one after another."""

    branches: list[Tape]
    edges: list[int]

    def __call__(self, index: Any, *operands: Any) -> Sequence[Any]:
        k = min(max(int(index), 0), len(self.branches) - 1)
        return self.branches[k](*operands[self.edges[k] : self.edges[k + 1]])
