"""What a stored result was made with, so that it is not served to other code."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import sys
import types
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.sharding import Mesh, NamedSharding

from jaxorbit._core import edits
from jaxorbit._core.backend.machine import processor

_OURS = ("jaxorbit", "builtins", "jax", "numpy")
_VARIABLES = (
    "XLA_FLAGS",
    "JAXORBIT_TUNING",
    "JAXORBIT_BRANCHES",
    "JAXORBIT_CUDA_GRAPHS",
    "JAXORBIT_LEAP_SECONDS",
)
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_disable_most_optimizations",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)


class Foreign(Exception):
    """Something holds a user's code, which no name of ours vouches for."""


@functools.cache
def source_digest() -> str:
    """Of all our code and data, which change more often than the version number."""
    digest = hashlib.sha256()
    for name in sorted(edits.files()):
        digest.update(name.encode() + b"\0")
        with contextlib.suppress(OSError):  # ``edits`` notices a file that has gone
            digest.update(Path(edits.PACKAGE, name).read_bytes())
    return digest.hexdigest()


def installation() -> tuple[str, ...]:
    """Our code, and the versions of the packages whose code or data decide a result."""
    import astropy_iers_data
    import erfa

    packages = (jax, jaxlib, np, erfa, astropy_iers_data)
    return source_digest(), sys.version, *(package.__version__ for package in packages)


@functools.cache
def _surroundings() -> str:
    device = jax.local_devices()[0]
    hardware = processor(), device.device_kind, device.client.platform_version, device.id
    variables = [os.environ.get(name) for name in _VARIABLES]
    if variables[-1]:  # a table of leap seconds becomes a constant of programs
        variables.append(Path(variables[-1]).read_text("latin-1"))
    return repr((installation(), hardware, jax.device_count(), variables))


def _named(thing: Any) -> str:
    name = f"{thing.__module__}.{thing.__qualname__}"
    if name.partition(".")[0] not in _OURS or "<" in name:
        raise Foreign(name)
    return name


class Description:
    """Text that is the same in any process for things that lead to the same program.

    Attributes:
        objects: the dataclasses met on the way, by their text. A stored result refers to these by
            that text, so that it gets back the live objects and not copies.
    """

    def __init__(self) -> None:
        self.objects: dict[str, Any] = {}

    def of(self, thing: object) -> str:
        if isinstance(thing, enum.Enum):
            return f"{_named(type(thing))}.{thing.name}"
        if thing is None or isinstance(thing, bool | int | float | str | bytes | np.dtype):
            return repr(thing)
        if isinstance(thing, tuple | list):
            return f"{_named(type(thing))}({','.join(map(self.of, thing))})"
        if isinstance(thing, type | types.FunctionType):
            return _named(thing)
        if isinstance(thing, np.ndarray | np.generic):
            return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
        if isinstance(thing, jax.tree_util.PyTreeDef):
            return self.of((thing.node_data(), thing.children()))
        if isinstance(thing, Mesh):
            return f"{thing.abstract_mesh}{[(x.platform, x.id) for x in thing.devices.flat]}"
        if isinstance(thing, NamedSharding):
            return f"{self.of(thing.mesh)}{thing.spec}{thing.memory_kind}"
        if dataclasses.is_dataclass(thing):
            values = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
            text = _named(type(thing)) + hashlib.sha256(self.of(values).encode()).hexdigest()
            self.objects[text] = thing
            return text
        raise Foreign(type(thing).__name__)


def key_for(*texts: str) -> str:
    """A name for what these describe, as made by this code, JAX, processor and settings."""
    settings = [getattr(jax.config, name, None) for name in _SETTINGS]
    return hashlib.sha256(repr((_surroundings(), settings, texts)).encode()).hexdigest()
