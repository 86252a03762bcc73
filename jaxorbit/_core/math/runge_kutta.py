"""The classical Runge-Kutta step, for the few places that need no error control."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.typing import Numeric

_STAGES = (0.0, 0.5, 0.5, 1.0)


def rk4_step(rates: Callable[[Array], Array], y: Array, step: Numeric) -> Array:
    """One step of ``y' = rates(y)``. The stages are a loop, so that ``rates`` is compiled once."""

    def stage(last: Array, fraction: Array) -> tuple[Array, Array]:
        slope = rates(y + fraction * step * last)
        return slope, slope

    k = lax.scan(stage, jnp.zeros_like(y), jnp.array(_STAGES))[1]
    return y + step / 6 * (k[0] + 2 * k[1] + 2 * k[2] + k[3])
