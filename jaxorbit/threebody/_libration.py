"""Periodic orbits about L1 and L2 of a given size, continued from Richardson's series."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit, repeat
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.results import nan_unless, statuses
from jaxorbit._core.typing import Numeric
from jaxorbit.status import Status
from jaxorbit.threebody._flight import propagate, stm
from jaxorbit.threebody._periodic import PeriodicOrbit
from jaxorbit.threebody._potential import jacobi, lagrange_points, ratio_of

_STRIDE = 0.025  # of the point's distance from the smaller body, between continuation steps
_MOST_STRIDES = 200
_ON_FAMILY = 1e-6  # the most by which a stride's orbit may fail to close


def _richardson(
    c2: Array, c3: Array, c4: Array, size: Array, side: float, planar: bool
) -> tuple[Array, ...]:
    """x, the rate of y and the frequency by Richardson's (1980) series,
    in units of that distance.
    """
    lam = jnp.sqrt((2 - c2 + jnp.sqrt(9 * c2 * c2 - 8 * c2)) / 2)
    k = (lam * lam + 1 + 2 * c2) / (2 * lam)
    l2 = lam * lam
    if planar:
        return side * size, -side * k * lam * size, lam
    k2, d1, d2 = k * k, *(m * l2 / k * (k * (n * l2 - 1) - 2 * lam) for m, n in ((3, 6), (8, 11)))
    a22 = 0.75 * c3 / (1 + 2 * c2)
    d21 = -c3 / (2 * l2)
    share = 3 * c3 * lam / d1
    a21 = a22 * (k2 - 2)
    a24 = -share / (4 * k) * (2 + 3 * k * lam)
    a23 = -share / (4 * k) * (3 * k * k2 * lam - 6 * k * (k - lam) + 4)
    b21 = -share / 2 * (3 * k * lam - 4)
    b22 = share
    turn = 2 * lam * (lam * (1 + k2) - 2 * k)
    s1 = (
        1.5 * c3 * (2 * a21 * (k2 - 2) - a23 * (k2 + 2) - 2 * k * b21)
        - 0.375 * c4 * (3 * k2 * k2 - 8 * k2 + 8)
    ) / turn
    s2 = (
        1.5 * c3 * (2 * a22 * (k2 - 2) + a24 * (k2 + 2) + 2 * k * b22 + 5 * d21)
        + 0.375 * c4 * (12 - k2)
    ) / turn
    in_plane = -1.5 * c3 * (2 * a21 + a23 + 5 * d21) - 0.375 * c4 * (12 - k2) + 2 * l2 * s1
    z2 = size * size
    x2 = (c2 - l2 - (1.5 * c3 * (a24 - 2 * a22) + 1.125 * c4 + 2 * l2 * s2) * z2) / in_plane
    p = (4 * c3 * (k * a23 - b21) + k * c4 * (4 + k2)) * x2 - (
        4 * c3 * (k * a24 - b22) + k * c4
    ) * z2
    q = (c3 * (2 * a23 - k * b21) + c4 * (2 / 3 + k2)) * x2 + (
        c3 * (k * b22 + d21 - 2 * a24) - c4
    ) * z2
    third_x = (1.5 * (9 * l2 + 1 - c2) * q - 2.25 * lam * p) / d2
    third_y = (0.375 * (9 * l2 + 1 + 2 * c2) * p - 9 * lam * q) / d2
    ax = -side * jnp.sqrt(x2)
    frequency = lam * (1 + s1 * x2 + s2 * z2)
    x = (a21 + a23) * x2 + (a22 - a24) * z2 + ax * (third_x - 1)
    return x, frequency * (ax * (k + 3 * third_y) + 2 * (b21 * x2 - b22 * z2)), frequency


@jit(static=["side", "planar"])
def series_guess(m: Array, gap: Array, size: Array, side: float, planar: bool) -> Array:
    """The unknowns x, the rate of y and half the period."""
    c2, c3, c4 = (
        ((-side) ** n * m + (-1) ** n * (1 - m) * (gap / (1 + side * gap)) ** (n + 1)) / gap**3
        for n in (2, 3, 4)
    )
    x, speed, frequency = _richardson(c2, c3, c4, size / gap, side, planar)
    return safe.stack(1 - m + gap * (side + x), gap * speed, jnp.pi / frequency)


def _family(mass_ratio: Numeric, point: int, size: Array, planar: bool) -> PeriodicOrbit:
    if point not in (1, 2):
        raise ValueError(f"point must be 1 or 2, for L1 or L2; got {point!r}.")
    m, size = validate.reals(ratio_of(mass_ratio), size)
    side = 2.0 * point - 3
    center = lagrange_points(m)[..., point - 1, 0]
    gap = abs(center - 1 + m)

    def state(x: Array, size: Array, center: Array) -> Array:
        place = (center + side * size, 0.0, 0.0) if planar else (x[..., 0], 0.0, size)
        return safe.stack(*place, 0.0, x[..., 1], 0.0)

    def skew(x: Array, size: Array, center: Array, m: Array) -> Array:
        """Zero for a flight that crosses the xz plane squarely again, and so is periodic."""
        return propagate(state(x, size, center), x[..., 2:], m, rtol=1e-13, max_steps=500).states[
            ..., 0, 1::2
        ]

    fixed = jax.lax.stop_gradient((size, center, m, gap))
    steps = jnp.ceil(abs(fixed[0]) / (_STRIDE * fixed[3]))

    def grow(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        k, x, last = carry
        now = fixed[0] * jnp.minimum(k / steps, 1.0)
        guess = jnp.where(
            k <= 2,
            series_guess(*fixed[2:], now, side, planar),
            jnp.where((k <= steps)[..., None], 2 * x - last, x),
        )
        guess = nan_unless(guess, jnp.isfinite(x[..., 0]))
        fit = gauss_newton(skew, guess, now, *fixed[1:3], tolerance=1e-9, limit=12)
        # A member that has left its family becomes NaN, which costs the later strides nothing.
        return k + 1, nan_unless(fit.x, safe.norm(fit.residuals) < _ON_FAMILY), x

    def goes_on(carry: tuple[Array, ...]) -> Array:
        k, x, _ = carry
        return ((k <= jnp.minimum(steps, _MOST_STRIDES)) & jnp.isfinite(x[..., 0])).any()

    empty = jnp.zeros((*m.shape, 3))
    guess = repeat(goes_on, grow, (jnp.array(1), empty, empty), fixed)[1]
    fit = gauss_newton(skew, guess, size, center, m, tolerance=1e-12)
    closed = (safe.norm(fit.residuals) < 1e-10) & (fit.x[..., 2] > 0.1)
    start = nan_unless(state(fit.x, size, center), closed)
    period = nan_unless(2 * fit.x[..., 2], closed)
    monodromy = stm(
        start, period[..., None] + jnp.zeros((1, 1)), m, rtol=1e-13, max_steps=500
    ).reshape(*m.shape, 6, 6)
    status = statuses(jnp.where(closed, Status.OK, Status.NO_CONVERGENCE), m, size)
    return PeriodicOrbit(start, period, jacobi(start, m), monodromy, status)


@public
def lyapunov(mass_ratio: Numeric, point: int, amplitude: Numeric) -> PeriodicOrbit:
    """A periodic orbit in the plane.

    Args:
        mass_ratio: the smaller body's share of the whole mass.
        point: 1 or 2, for L1 or L2.
        amplitude: the scaled distance from the point at which it crosses the x axis.

    Returns:
        Its state, period and monodromy matrix.
    """
    return _family(mass_ratio, point, validate.positive(amplitude, "amplitude"), True)


@public
def halo(mass_ratio: Numeric, point: int, height: Numeric) -> PeriodicOrbit:
    """A halo orbit, by continuation in its height.

    Args:
        mass_ratio: the smaller body's share of the whole mass.
        point: 1 or 2, for L1 or L2.
        height: the scaled z that it reaches; negative is southern.

    Returns:
        Its state, period and monodromy matrix.

    References:
        Richardson, Celest. Mech. 22 (1980), for the first guess.
    """
    return _family(
        mass_ratio,
        point,
        validate.checked(height, "height", lambda z: z != 0, "other than zero"),
        False,
    )
