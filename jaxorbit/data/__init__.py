"""Bundled public data, credited in README.md beside this file. Nothing here is public API."""

import functools
from importlib import resources

import numpy as np


@functools.cache
def arrays(name: str) -> dict[str, np.ndarray]:
    with (resources.files(__name__) / f"{name}.npz").open("rb") as file:
        loaded = dict(np.load(file))
    for array in loaded.values():
        array.flags.writeable = False
    return loaded
