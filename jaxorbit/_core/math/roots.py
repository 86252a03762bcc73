"""Scalar root finding, element by element, differentiated by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.autodiff.implicit import Residual, implicit as implicit


def slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Value and derivative of an element-by-element function."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def iterate(update: Callable[[Array], Array], x: Array, limit: int = 60) -> Array:
    """Repeat a fast-converging ``update``. Each element stops by itself."""

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, moving, count = carry
        new = jnp.where(moving, update(x), x)
        return new, abs(new - x) > 1e-13 * abs(new), count + 1

    start = (x, jnp.ones(x.shape, bool), jnp.array(0))
    return lax.while_loop(lambda c: c[1].any() & (c[2] < limit), step, start)[0]


def bracketed(
    residual: Residual,
    low: Any,
    high: Any,
    *args: Any,
    guess: Any = None,
    correction: Residual | None = None,
) -> Array:
    """The root in ``[low, high]`` of a residual that goes from negative to positive.

    Newton's method, or ``correction(x, *args)``, with bisection when a step leaves the bracket or
    stalls.
    """
    low, high, guess, fixed = lax.stop_gradient((low, high, guess, args))
    start = 0.5 * (low + high) if guess is None else jnp.clip(guess, low, high)
    shape = jax.eval_shape(residual, start, *fixed).shape
    low, high, start = (jnp.broadcast_to(v, shape).astype(float) for v in (low, high, start))

    def step(carry: Any) -> Any:
        x, low, high, last, moving, count = carry
        value, rate = slope(lambda x: residual(x, *fixed), x)
        low = jnp.where(value < 0, x, low)
        high = jnp.where(value < 0, high, x)
        move = -value / rate if correction is None else correction(x, *fixed)
        newton = jnp.where(value == 0, x, x + move)
        change = abs(newton - x)
        settled = change <= 1e-14 * abs(x)
        useful = (newton >= low) & (newton <= high) & (change <= 0.6 * last)
        new = jnp.where(moving, jnp.where(settled | useful, newton, 0.5 * (low + high)), x)
        moving &= ~settled & (abs(new - x) > 1e-16 * abs(x))
        return new, low, high, abs(new - x), moving, count + 1

    first = (start, low, high, high - low, jnp.ones(shape, bool), jnp.array(0))
    root = lax.while_loop(lambda c: c[4].any() & (c[5] < 200), step, first)[0]
    return implicit(residual, root, *args)


def danby_step(f: Array, first: Array, second: Array, third: Array) -> Array:
    """Danby's fourth-order correction, from a residual and three of its derivatives."""
    step = -f / first
    step = -f / (first + step * second / 2)
    return -f / (first + step * second / 2 + step * step * third / 6)
