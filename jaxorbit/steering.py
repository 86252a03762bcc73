"""Steering laws for ``forces.Thrust``.

Pitch is the angle above the local horizontal and yaw the angle towards the orbit's normal, so that
the direction in RTN components is (sin pitch, cos pitch cos yaw, cos pitch sin yaw). Angles are in
rad, and every number may be an array over the batch.
"""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.vectors import (
    combine,
    cross,
    dot,
    inverse_norm,
    join,
    norm,
    rtn_axes,
    split,
    unit,
    vnb_axes,
)
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.typing import Arrays, KmPerSecond, Listed, Numeric, Radians, Radius, Unit
from jaxorbit.elements import axes
from jaxorbit.forces import AlongVelocity, BurnPoint, Steering, even_knots, two_rows

__all__ = [
    "RTN",
    "AlongVelocity",
    "Custom",
    "Fourier",
    "Inertial",
    "LinearPitch",
    "LocalHorizontal",
    "Nodes",
    "QLaw",
    "Vectors",
]

_TILT = 1e-9  # rad, so that an equatorial orbit has a node to turn about


def _from_angles(point: BurnPoint, pitch: Numeric, yaw: Numeric) -> Array:
    up, level = elementary.sincos(pitch)
    side, ahead = elementary.sincos(yaw)
    radial, transverse, normal = rtn_axes(point.r, point.v)
    return up * radial + level * ahead * transverse + level * side * normal


class Inertial(Steering):
    """A fixed direction.

    Args:
        direction: ``(..., 3)`` in the frame of the states, of any length but zero.
    """

    direction: Numeric | Listed = per_orbit(1)

    def __post_init__(self) -> None:
        self._set(direction=validate.vectors(self.direction, 3, "direction"))
        validate.positive(
            abs(validate.real(self.direction)).max(axis=-1), "The length of direction"
        )

    def _direction(self, point: BurnPoint) -> Array:
        return jnp.asarray(self.direction)


class LocalHorizontal(Steering):
    """Forwards, in the orbit's plane and at right angles to the radius."""

    def _direction(self, point: BurnPoint) -> Array:
        return rtn_axes(point.r, point.v)[1]


class RTN(Steering):
    """A constant direction in the RTN frame.

    Args:
        pitch: rad.
        yaw: rad.
    """

    pitch: Radians = 0.0
    yaw: Radians = 0.0

    def __post_init__(self) -> None:
        self._set(pitch=validate.real(self.pitch, "pitch"), yaw=validate.real(self.yaw, "yaw"))

    def _direction(self, point: BurnPoint) -> Array:
        return _from_angles(point, self.pitch, self.yaw)


class LinearPitch(Steering):
    """A pitch that changes evenly over the burn.

    Args:
        initial: the pitch at its start, rad.
        final: that at its end, rad.
        yaw: held constant, rad.
    """

    initial: Radians
    final: Radians
    yaw: Radians = 0.0

    def __post_init__(self) -> None:
        self._set(**{name: validate.real(value, name) for name, value in vars(self).items()})

    @property
    def _follows_progress(self) -> bool:
        return True

    def _direction(self, point: BurnPoint) -> Array:
        pitch = self.initial + (self.final - self.initial) * point.progress
        return _from_angles(point, pitch, self.yaw)


class Nodes(Steering):
    """Pitch, yaw and throttle, interpolated linearly between nodes.

    The n values of each are spread evenly from the burn's start to its end. A plain number is
    constant.

    Args:
        pitch: ``(..., n)``, rad.
        yaw: ``(..., n)``, rad.
        throttle: ``(..., n)``, from 0 to 1.
    """

    pitch: Radians | Listed = per_orbit(1, default=0.0)
    yaw: Radians | Listed = per_orbit(1, default=0.0)
    throttle: Numeric | Listed = per_orbit(1, default=1.0)

    def __post_init__(self) -> None:
        tables = {name: validate.real(value, name) for name, value in vars(self).items()}
        self._set(**{name: table if table.ndim else table[None] for name, table in tables.items()})
        validate.non_negative(self.throttle, "throttle")
        counts = {table.shape[-1] for table in vars(self).values()}
        if len(counts - {1}) > 1 or 0 in counts:
            raise ValueError(
                f"pitch, yaw and throttle need the same number of nodes; got {counts}."
            )

    @property
    def _follows_progress(self) -> bool:
        return any(np.shape(table)[-1] > 1 for table in jax.tree.leaves(self))

    @property
    def _knots(self) -> Arrays:
        return even_knots(max(map(len, jax.tree.leaves(self))))

    def _direction(self, point: BurnPoint) -> Array:
        pitch, yaw = (point.interpolate(jnp.asarray(x)) for x in (self.pitch, self.yaw))
        return _from_angles(point, pitch, yaw)

    def _throttle(self, point: BurnPoint) -> Numeric:
        return point.interpolate(jnp.asarray(self.throttle))


class Vectors(Steering):
    """Thrust vectors and throttles, interpolated linearly between nodes.

    Unlike angles, vectors cannot wind up or meet a pole, so they are the better ones to optimise.

    Args:
        direction: ``(..., n, 3)``, of any length but zero; or ``(3,)`` for a constant one.
        throttle: ``(..., n)`` from 0 to 1, or a plain number.
        at: ``(..., n)`` where the nodes are, as rising shares of the burn from 0 to 1. By default
            they are spread evenly. Two nodes close together make a switch.
        frame: "RTN", "VNB" or "inertial", as for ``forces.Impulse``.
    """

    direction: Array = per_orbit(2)
    throttle: Array = per_orbit(1)
    at: Array = per_orbit(1)
    frame: str = static()

    def __init__(
        self,
        direction: Numeric | Listed,
        throttle: Numeric | Listed = 1.0,
        *,
        at: Numeric | None = None,
        frame: str = "RTN",
    ) -> None:
        direction = validate.vectors(direction, 3, "direction")
        direction = direction if direction.ndim > 1 else direction[None]
        validate.positive(abs(direction).max(axis=-1), "The length of direction")
        throttle = validate.non_negative(throttle, "throttle")
        throttle = throttle if throttle.ndim else throttle[None]
        counts = {direction.shape[-2], throttle.shape[-1]}
        at = np.linspace(0, 1, max(*counts, 2)) if at is None else validate.real(at, "at")
        if at.ndim == 0 or at.shape[-1] < 2 or counts - {1, at.shape[-1]}:
            raise ValueError(
                "direction, throttle and at need the same number of nodes; "
                f"got shapes {direction.shape}, {throttle.shape} and {at.shape}."
            )
        wrong = (at[..., 0] > 0) | (at[..., -1] < 1) | (at[..., 1:] < at[..., :-1]).any(axis=-1)
        validate.require(~wrong, "at must rise from 0 to 1")
        frame = validate.choice(frame, ("RTN", "VNB", "inertial"), "frame")
        self._set(direction=direction, throttle=throttle, at=at, frame=frame)

    @property
    def _follows_progress(self) -> bool:
        return max(self.direction.shape[-2], self.throttle.shape[-1]) > 1

    @property
    def _knots(self) -> Arrays:
        return self.at[1:-1]

    def _interpolate(self, table: Array, point: BurnPoint) -> Array:
        row = jnp.sum(self._knots <= lax.stop_gradient(point.step_progress), dtype=jnp.int32)
        first, last = two_rows(self.at, row)
        low, high = two_rows(table, row)
        return low + (high - low) * safe.divide(point.progress - first, last - first)

    def _direction(self, point: BurnPoint) -> Array:
        parts = self._interpolate(self.direction, point)
        if self.frame == "inertial":
            return parts
        return combine(parts, (rtn_axes if self.frame == "RTN" else vnb_axes)(point.r, point.v))

    def _throttle(self, point: BurnPoint) -> Numeric:
        return self._interpolate(self.throttle, point)


class QLaw(Steering):
    """Feedback towards an ellipse, after Petropoulos's Q-law (AAS 05-162).

    Q sums the squares of each element's error over the most that a unit impulse can change that
    element, so its root is about the delta-v still needed. The thrust points down Q's slope.

    Args:
        a: the goal's semi-major axis, km. None leaves an element free.
        e: its eccentricity.
        i: its inclination, rad.
        weights: ``(..., 3)`` on the errors in a, e and i.
        fade: km/s. The engine throttles down once the slope is this small, so that it settles on
            the goal instead of chattering.
    """

    a: Array | None
    e: Array | None
    i: Array | None
    weights: Array = per_orbit(1)
    fade: Array

    def __init__(
        self,
        *,
        a: Radius | None = None,
        e: Numeric | None = None,
        i: Radians | None = None,
        weights: Numeric | Listed = (1.0, 1.0, 1.0),
        fade: KmPerSecond = 1e-3,
    ) -> None:
        if a is None and e is None and i is None:
            raise ValueError("QLaw needs at least one of a=, e= and i=.")
        self._set(
            a=None if a is None else validate.positive(a, "a"),
            e=None if e is None else validate.closed(e),
            i=None if i is None else validate.inclination(i, "i"),
            weights=validate.non_negative(validate.vectors(weights, 3, "weights"), "weights"),
            fade=validate.positive(fade, "fade"),
        )

    def _direction(self, point: BurnPoint) -> Array:
        """Down the slope of Q/2 by the velocity, in km/s."""
        r, mu = point.r, point.mu

        def elements(v: Array) -> tuple[Array, Array, Array]:
            h = cross(r, v)
            x, y, z = split(unit(h))
            a = 1 / (2 * inverse_norm(r) - dot(v, v) / mu)
            e = norm(cross(v, h) / mu - unit(r))
            return a, e, elementary.atan2(safe.hypot(x, y - _TILT), z)

        (a, e, i), vjp = jax.vjp(elements, point.v)
        h_over_mu = jnp.sqrt(a * (1 - e * e) / mu)
        greatest_rates = 2 * a * h_over_mu / (1 - e), 2 * h_over_mu, h_over_mu / (1 - e)
        rows = zip((self.a, self.e, self.i), (a, e, i), greatest_rates, self.weights, strict=True)
        seeds = tuple(
            jnp.zeros_like(now) if goal is None else weight * (goal - now) / rate**2
            for goal, now, rate, weight in rows
        )
        return vjp(seeds)[0]

    def _throttle(self, point: BurnPoint) -> Numeric:
        descent = self._direction(point)
        square = dot(descent, descent)[0]
        return safe.sqrt(square / (square + self.fade**2))


class Fourier(Steering):
    """A direction that repeats each revolution and changes slowly, for long spirals.

    It is the unit vector of c₀ + c₁ cos L + c₂ sin L + c₃ cos 2L + ..., in RTN components, where L
    is the true longitude. It fails near 180° of inclination.

    Args:
        coefficients: ``(..., nodes, 1 + 2 * harmonics, 3)``, interpolated between nodes that are
            spread evenly over the burn.
    """

    coefficients: Annotated[Arrays, Unit()] = per_orbit(3)

    def __post_init__(self) -> None:
        self._set(coefficients=validate.vectors(self.coefficients, 3, "coefficients"))
        if self.coefficients.ndim < 3 or self.coefficients.shape[-2] % 2 == 0:
            raise ValueError(
                "coefficients must have shape (..., nodes, 1 + 2 * harmonics, 3); "
                f"got {self.coefficients.shape}."
            )

    @property
    def _follows_progress(self) -> bool:
        return self.coefficients.shape[-3] > 1

    @property
    def _knots(self) -> Arrays:
        return even_knots(len(self.coefficients))

    def _direction(self, point: BurnPoint) -> Array:
        rtn = rtn_axes(point.r, point.v)
        x, y, z = split(rtn[2])
        first, second, _ = axes(-y / (1 + z), x / (1 + z), 1.0)
        cos_l, sin_l = (dot(rtn[0], join(*axis)) for axis in (first, second))
        terms = point.interpolate(self.coefficients)
        total = terms[0]
        cosine, sine = cos_l, sin_l
        for k in range(1, len(terms), 2):
            total = total + terms[k] * cosine + terms[k + 1] * sine
            cosine, sine = cosine * cos_l - sine * sin_l, sine * cos_l + cosine * sin_l
        return combine(total, rtn)


class Custom(Steering):
    """A direction from your own function.

    Args:
        function: ``function(t, state, mass)`` or ``function(t, state, mass, params)``. It is
            written for one point: ``t`` in seconds from the epoch, ``state`` ``(6,)``, and a result
            ``(3,)`` of any length in the frame of the states.
        params: any pytree, which the whole batch shares.
    """

    _function: Closure = shared()

    def __init__(self, function: Callable[..., Any], params: Any = None) -> None:
        usage = "steering(t, state, mass[, params])"
        self._set(_function=capture(function, params, [(), (6,), ()], (3,), usage))

    def _arguments(self) -> dict[str, Any]:
        return self._function.given

    def _direction(self, point: BurnPoint) -> Array:
        return self._function(point.t, point.state, point.mass)
