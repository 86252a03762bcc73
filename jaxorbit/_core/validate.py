"""Argument conversion and the checks that raise at once."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core import units
from jaxorbit._core.backend.machine import host_memory
from jaxorbit._core.backend.tracing import concrete, is_tracer, traced
from jaxorbit._core.typing import Convertible
from jaxorbit.exceptions import JaxorbitWarning


def real(value: Convertible, name: str = "value") -> Any:
    """A float64 array. Host values stay on the host, so they remain checkable under ``jit``."""
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "jaxorbit needs float64, and JAX has it switched off. Unset JAX_ENABLE_X64 or call "
            "jax.config.update('jax_enable_x64', True)."
        )
    if isinstance(value, jax.Array):
        plain = value.dtype == np.float64 and not value.weak_type
        if is_tracer(value):
            return value if plain else jax.lax.convert_element_type(value, np.float64)
        # Under jit, arithmetic on it would hide a known value. But a sharded one is not gathered.
        if plain and not (traced() and value.is_fully_replicated):
            return value
    value = units.magnitude(value, name)
    try:
        if value is None:
            raise TypeError
        return np.asarray(value, dtype=np.float64)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value, dtype=jnp.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.") from None


def reals(*values: Convertible) -> list[jax.Array]:
    """Float64 JAX arrays of one broadcast shape."""
    return list(jnp.broadcast_arrays(*(real(value) for value in values)))


def vectors(value: Convertible, size: int, name: str) -> Any:
    """A float64 array with ``size`` components on its last axis."""
    array = real(value, name)
    if array.ndim == 0 or array.shape[-1] != size:
        raise ValueError(
            f"{name} must have shape (..., {size}), with the components on the last axis; "
            f"got {array.shape}."
        )
    return array


def checked(value: Convertible, name: str, test: Callable[[np.ndarray], Any], wanted: str) -> Any:
    """``real(value)``, refusing a known value that fails ``test``. NaN members pass."""
    array = real(value, name)
    known = concrete(array)
    if known is not None:
        bad = ~np.asarray(test(known)) & ~(np.isnan(known) & (known.ndim > 0))
        if bad.any():
            shown = np.broadcast_to(known, bad.shape)[bad].flat[0]
            raise ValueError(f"{name} must be {wanted}; got {shown:g}.")
    return array


def positive(value: Convertible, name: str) -> Any:
    return checked(value, name, lambda x: x > 0, "positive")


def non_negative(value: Convertible, name: str) -> Any:
    return checked(value, name, lambda x: x >= 0, "zero or more")


def whole(value: Convertible, name: str) -> Any:
    return checked(value, name, lambda n: (n >= 0) & (n % 1 == 0), "whole, and 0 or more")


def angle(value: Convertible, name: str, low: float, high: float) -> Any:
    """An angle in a range, which catches most degrees given for radians."""
    wanted = f"in radians, from {low:.4g} to {high:.4g} (convert degrees with np.radians)"
    return checked(value, name, lambda x: (x >= low - 1e-12) & (x <= high + 1e-12), wanted)


def latitude(value: Convertible, name: str = "latitude") -> Any:
    return angle(value, name, -np.pi / 2, np.pi / 2)


def inclination(value: Convertible, name: str = "inclination") -> Any:
    return angle(value, name, 0.0, np.pi)


def choice(value: str, options: Collection[str], name: str) -> str:
    """The option that ``value`` names, in any letter case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"Unknown {name} {value!r}; choose from {', '.join(options)}.")


def readable_size(size: float) -> str:
    """Bytes, to three digits in the unit that suits them."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def room_for(needed: float, what: str, cure: str, available: float | None = None) -> None:
    """Refuse work that needs more bytes than there are, before any of it is done."""
    available = host_memory() if available is None else available
    if needed > available:
        raise MemoryError(
            f"{what} would need about {readable_size(needed)} of memory, and there is "
            f"{readable_size(available)}. {cure}"
        )


def count(value: Any, name: str, least: int = 0, *, bytes_each: float = 0) -> int:
    """A plain integer, as needed for anything that sets a shape."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a plain integer, {least} or more; got {value!r}.")
    room_for(float(value) * bytes_each, f"{name} = {value:,}", "Ask for fewer.")
    return int(value)


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Broadcast named batch shapes, naming them if they clash."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"These batch shapes do not broadcast: {listed}. Give each value once, or once for "
            "every member of the batch."
        ) from None


_NOT_THE_USERS = ("jaxorbit.", "functools", "contextlib")


def warn(message: str, category: type[JaxorbitWarning] = JaxorbitWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def closed(e: Convertible, name: str = "e") -> Any:
    """The eccentricity of an ellipse."""
    return checked(e, name, lambda x: (x >= 0) & (x < 1), "from 0 to under 1")


def require(holds: Any, message: str) -> None:
    """Refuse a request that is known to be impossible. Under ``jit`` its result is NaN."""
    known = concrete(holds)
    if known is not None and not known.all():
        where = f" (first at index {np.argwhere(~known)[0].tolist()})" if known.ndim else ""
        raise ValueError(f"{message}{where}.")
