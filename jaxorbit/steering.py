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
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.typing import Arrays, KmPerSecond, Listed, Numeric, Radians, Radius, Unit
from jaxorbit.elements import axes
from jaxorbit.forces import AlongVelocity, Context, Progress, Steering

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

_AT_KNOT = 1e-11  # of the burn
_TILT = 1e-9  # rad, so that an equatorial orbit has a node to turn about


def _from_angles(context: Context, pitch: Numeric, yaw: Numeric) -> Array:
    up, level = elementary.sincos(pitch)
    side, ahead = elementary.sincos(yaw)
    return context.from_rtn(*materialize((up, level * ahead, level * side)))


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

    def _direction(self, context: Context, progress: Progress) -> Array:
        return lanes.unit(jnp.asarray(self.direction))


class LocalHorizontal(Steering):
    """Forwards, in the orbit's plane and at right angles to the radius."""

    def _direction(self, context: Context, progress: Progress) -> Array:
        return context.rtn[1]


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

    def _direction(self, context: Context, progress: Progress) -> Array:
        return _from_angles(context, self.pitch, self.yaw)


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

    def _direction(self, context: Context, progress: Progress) -> Array:
        return _from_angles(
            context, self.initial + (self.final - self.initial) * progress.now, self.yaw
        )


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
    def _intervals(self) -> int:
        return max(2, *map(len, jax.tree.leaves(self))) - 1

    def _direction(self, context: Context, progress: Progress) -> Array:
        return _from_angles(
            context, *(progress.interpolate(jnp.asarray(x)) for x in (self.pitch, self.yaw))
        )

    def _throttle(self, context: Context, progress: Progress) -> Numeric:
        return progress.interpolate(jnp.asarray(self.throttle))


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

    direction: Any = per_orbit(2)
    throttle: Any = per_orbit(1)
    at: Any = per_orbit(1)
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
    def _intervals(self) -> int:
        return len(self.at) - 1

    def _to_knot(self, share: Array, direction: Array) -> Numeric:
        ahead = direction * (self.at[1:-1] - share)
        return jnp.min(jnp.where(ahead > _AT_KNOT, ahead, jnp.inf), axis=0)

    def _interpolate(self, table: Array, progress: Progress) -> Array:
        row = jnp.sum(self.at[1:-1] <= lax.stop_gradient(progress.mid), axis=0, dtype=jnp.int32)
        first, last = (lanes.pick(self.at, row + k) for k in (0, 1))
        low, high = (lanes.pick(table, row + k) for k in (0, 1))
        return low + (high - low) * safe.divide(progress.now - first, last - first)

    def _direction(self, context: Context, progress: Progress) -> Array:
        unit = lanes.unit(materialize(self._interpolate(self.direction, progress)))
        if self.frame == "inertial":
            return unit
        return (context.from_rtn if self.frame == "RTN" else context.from_vnb)(*lanes.split(unit))

    def _throttle(self, context: Context, progress: Progress) -> Numeric:
        return self._interpolate(self.throttle, progress)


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

    a: Any
    e: Any
    i: Any
    weights: Any = per_orbit(1)
    fade: Any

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

    def _descent(self, context: Context) -> Array:
        """Down the slope of Q/2 by the velocity, in km/s."""
        r, mu = context.r, context.mu

        def shape(v: Array) -> tuple[Array, Array, Array]:
            h = lanes.cross(r, v)
            vector = lanes.cross(v, h) / mu - lanes.unit(r)
            x, y, z = lanes.split(lanes.unit(h))
            a = 1 / (2 * lanes.inverse_norm(r) - lanes.dot(v, v) / mu)
            e = safe.sqrt(lanes.dot(vector, vector))
            return materialize((a, e, elementary.atan2(safe.hypot(x, y - _TILT), z)))

        (a, e, i), pull = jax.vjp(shape, context.v)
        slow = jnp.sqrt(a * (1 - e * e) / mu)
        best = 2 * a * slow / (1 - e), 2 * slow, slow / (1 - e)
        rows = zip((self.a, self.e, self.i), (a, e, i), best, self.weights, strict=True)
        seeds = [
            jnp.zeros_like(now) if goal is None else weight * (goal - now) / most**2
            for goal, now, most, weight in rows
        ]
        return materialize(pull(tuple(materialize(seeds)))[0])

    def _direction(self, context: Context, progress: Progress) -> Array:
        descent = self._descent(context)
        return safe.divide(descent, safe.sqrt(lanes.dot(descent, descent)))

    def _throttle(self, context: Context, progress: Progress) -> Numeric:
        descent = self._descent(context)
        square = lanes.dot(descent, descent)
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
    def _intervals(self) -> int:
        return max(len(self.coefficients), 2) - 1

    def _direction(self, context: Context, progress: Progress) -> Array:
        x, y, z = lanes.split(context.rtn[2])
        first, second, _ = axes(-y / (1 + z), x / (1 + z), 1.0)
        turn = [lanes.dot(context.rtn[0], lanes.join(*axis)) for axis in (first, second)]
        terms = [progress.interpolate(table) for table in self.coefficients.swapaxes(0, 1)]
        total = terms[0]
        cosine, sine = turn
        for k in range(1, len(terms), 2):
            total = total + terms[k] * cosine + terms[k + 1] * sine
            cosine, sine = cosine * turn[0] - sine * turn[1], sine * turn[0] + cosine * turn[1]
        return context.from_rtn(*lanes.split(lanes.unit(materialize(total))))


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

    def _direction(self, context: Context, progress: Progress) -> Array:
        return lanes.unit(context.call(self._function))
