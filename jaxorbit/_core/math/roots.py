"""Scalar root finding, element by element, differentiated by the implicit function theorem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.autodiff.implicit import Residual, implicit as implicit
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.typing import Arrays, Numbers

_SETTLED = 1e-14  # relative
_ROUNDING = 1e-16
_LEAST_SHRINKING = (
    0.6  # a step that is longer than this share of the last does worse than bisection
)
_MOST_ITERATIONS = 200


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


def narrowed(
    x: Arrays, value: Arrays, proposal: Arrays, low: Arrays, high: Arrays
) -> tuple[Arrays, Arrays, Arrays]:
    """One safeguarded step, for a ``value`` at x that is negative below the root.

    The next x is the ``proposal``, or the middle of the bracket if that is outside or NaN. The new
    bracket follows it.
    """
    where = namespace(x, value, proposal, low, high).where
    low, high = where(value < 0, x, low), where(value < 0, high, x)
    return where((proposal >= low) & (proposal <= high), proposal, 0.5 * (low + high)), low, high


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_step: Array
    moving: Array
    iterations: Array


def search(
    step: Callable[[Array], tuple[Array, Array]],
    x: Array,
    low: Numbers,
    high: Numbers,
    tolerance: Callable[[Array], Numbers],
) -> tuple[Array, Array]:
    """A root, and whether it was found. It bisects where a step leaves the bracket or stalls.

    Args:
        step: from x to a value that is negative below the root, and a move towards the root.
        x: the start. An element that is NaN is not searched.
        low: the least that the root can be.
        high: the most, which may be infinite.
        tolerance: from x to the size of a move that is the last.
    """

    def iterate(last: _Search) -> _Search:
        value, move = materialize(step(last.x))
        move = jnp.where(value == 0, 0.0, move)
        is_settled = abs(move) <= tolerance(last.x)
        is_stalled = (abs(move) > _LEAST_SHRINKING * last.last_step) & jnp.isfinite(last.high)
        proposal = jnp.where(is_stalled, jnp.nan, last.x + move)
        x, low, high = narrowed(last.x, value, proposal, last.low, last.high)
        x = jnp.where(last.moving, jnp.where(is_settled, last.x + move, x), last.x)
        moving = last.moving & ~is_settled & (abs(x - last.x) > _ROUNDING * abs(last.x))
        return _Search(x, low, high, abs(x - last.x), moving, last.iterations + 1)  # type: ignore[arg-type]

    def goes_on(last: _Search) -> Array:
        return last.moving.any() & (last.iterations < _MOST_ITERATIONS)

    x, low, high = (array.astype(float) for array in jnp.broadcast_arrays(x, low, high))
    first = _Search(x, low, high, high - low, jnp.isfinite(x), jnp.array(0))
    end = lax.while_loop(goes_on, iterate, first)
    return end.x, ~end.moving & jnp.isfinite(end.x)


def bracketed(
    residual: Residual,
    low: Numbers,
    high: Numbers,
    *args: Any,
    guess: Numbers | None = None,
    correction: Residual | None = None,
    absolute: float = 0.0,
) -> Array:
    """The root in ``[low, high]`` of a residual that goes from negative to positive.

    The steps are Newton's, or ``correction(x, *args)``. They go on to the rounding of x, or until
    one is under ``absolute``.
    """
    low, high, guess, fixed = lax.stop_gradient((low, high, guess, args))
    start = 0.5 * (low + high) if guess is None else jnp.clip(guess, low, high)
    start = jnp.broadcast_to(start, jax.eval_shape(residual, start, *fixed).shape)

    def step(x: Array) -> tuple[Array, Array]:
        value, rate = slope(lambda x: residual(x, *fixed), x)
        return value, -value / rate if correction is None else correction(x, *fixed)

    root, _ = search(step, start, low, high, lambda x: absolute + _SETTLED * abs(x))
    return implicit(residual, root, *args)


def danby_step(f: Array, first: Array, second: Array, third: Array) -> Array:
    """Danby's fourth-order correction, from a residual and three of its derivatives."""
    step = -f / first
    step = -f / (first + step * second / 2)
    return -f / (first + step * second / 2 + step * step * third / 6)
