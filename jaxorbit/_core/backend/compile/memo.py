"""Small results that are costly to find, kept from one process to the next."""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

from jaxorbit._core.backend.compile import cache
from jaxorbit._core.backend.compile.identity import Description, Foreign, key_for

T = TypeVar("T")


def stored(function: Callable[..., T]) -> Callable[..., T]:
    """Like ``functools.cache``, and on disk too unless an argument holds a user's code."""

    @functools.lru_cache(maxsize=512)
    @functools.wraps(function)
    def call(*args: Hashable) -> T:
        description = Description()
        try:
            key = key_for("result", description.of((function, args)))
        except Foreign:
            return function(*args)
        if (found := cache.load(key, description.objects)) is None:
            found = function(*args)
            cache.store(key, found, description.objects)
        return found

    return call
