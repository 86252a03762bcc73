"""Threads for work that Ctrl-C cannot reach, and word of that work for whoever watches it."""

import concurrent.futures
import contextlib
import contextvars
import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxorbit._core.backend.machine import threads

T = TypeVar("T")
_POLL = 0.2  # s; on Windows a wait with no limit is deaf to Ctrl-C


class Watcher:
    """Is told of compilations and of a batch's progress, from the thread that asked for them."""

    def compiling(self, begins: bool) -> None:
        pass

    def advanced(self, done: int, total: int) -> None:
        pass


watchers: list[Watcher] = []


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.remove(watcher)


@contextlib.contextmanager
def compiling(by_default: Sequence[Watcher] = ()) -> Iterator[None]:
    """Tell the watchers of a wait for the compiler; or, if there are none, these others."""
    told = list(watchers or by_default)
    for watcher in told:
        watcher.compiling(True)
    try:
        yield
    finally:
        for watcher in told:
            watcher.compiling(False)


class OutOfTime(Exception):
    """A program that is not yet compiled was needed, and the deadline has passed."""


_deadline = contextvars.ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def compiling_until(deadline: float) -> Iterator[None]:
    """Raise OutOfTime in place of a wait for the compiler past this ``time.monotonic()``."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def time_to_compile() -> float:
    """The seconds that are left for that wait."""
    if (left := _deadline.get() - time.monotonic()) < 0:
        raise OutOfTime
    return left


job_size = contextvars.ContextVar("job_size", default=0)


@contextlib.contextmanager
def in_job_of(lanes: int) -> Iterator[None]:
    """Say that the batches to come are parts of a larger one, which may be worth compiling for."""
    token = job_size.set(lanes)
    try:
        yield
    finally:
        job_size.reset(token)


@functools.cache
def _pool(purpose: str, size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, f"jaxorbit-{purpose}")


def submit(purpose: str, function: Callable[..., T], *args: Any) -> Future[T]:
    """Start ``function`` outside any transformation. Each purpose has threads of its own."""
    x64 = jax.config.read("jax_enable_x64")

    def call() -> T:
        with jax.enable_x64(x64):
            return function(*args)

    return _pool(purpose, threads()).submit(call)


def wait(future: Future[T], patience: float = math.inf) -> T:
    """The result, or a TimeoutError after ``patience`` seconds. Ctrl-C ends the wait at once."""
    deadline = time.monotonic() + patience
    while not future.done():
        if time.monotonic() > deadline:
            raise TimeoutError
        concurrent.futures.wait([future], _POLL)
    return future.result()
