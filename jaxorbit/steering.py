"""Steering laws for ``forces.Thrust``.

Pitch is the angle above the local horizontal and yaw the angle towards the orbit's normal, so that
the direction in RTN components is (sin pitch, cos pitch cos yaw, cos pitch sin yaw). Angles are in
rad, and every number may be an array over the batch.
"""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.closure import Closure, capture
from jaxorbit._core.backend.fusion import materialize
from jaxorbit._core.math import elementary, lanes
from jaxorbit._core.model import per_orbit, shared
from jaxorbit._core.typing import Numeric, Radians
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
]


def _from_angles(context: Context, pitch: Array, yaw: Array) -> Array:
    up, level = elementary.sincos(pitch)
    side, ahead = elementary.sincos(yaw)
    return context.from_rtn(*materialize((up, level * ahead, level * side)))


class Inertial(Steering):
    """A fixed ``direction`` ``(..., 3)`` in the frame of the states, of any length but zero."""

    direction: Numeric = per_orbit(1)

    def __post_init__(self) -> None:
        self._set(direction=validate.vectors(self.direction, 3, "direction"))
        validate.positive(abs(self.direction).max(axis=-1), "The length of direction")

    def _direction(self, context: Context, progress: Progress) -> Array:
        return lanes.unit(self.direction)


class LocalHorizontal(Steering):
    """Forwards, in the orbit's plane and at right angles to the radius."""

    def _direction(self, context: Context, progress: Progress) -> Array:
        return context.rtn[1]


class RTN(Steering):
    """Constant ``pitch`` and ``yaw`` (rad) in the RTN frame."""

    pitch: Radians = 0.0
    yaw: Radians = 0.0

    def __post_init__(self) -> None:
        self._set(pitch=validate.real(self.pitch, "pitch"), yaw=validate.real(self.yaw, "yaw"))

    def _direction(self, context: Context, progress: Progress) -> Array:
        return _from_angles(context, self.pitch, self.yaw)


class LinearPitch(Steering):
    """Pitch going evenly from ``initial`` to ``final`` over the burn, at constant ``yaw`` (rad)."""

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
    """Pitch and yaw (rad) and throttle (0 to 1), interpolated linearly between nodes.

    Each has shape ``(..., n)``: n values spread evenly from the burn's start to its end. A plain
    number is constant.
    """

    pitch: Radians = per_orbit(1, default=0.0)
    yaw: Radians = per_orbit(1, default=0.0)
    throttle: Numeric = per_orbit(1, default=1.0)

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
        return max(len(self.pitch), len(self.yaw), len(self.throttle), 2) - 1

    def _direction(self, context: Context, progress: Progress) -> Array:
        return _from_angles(
            context, progress.interpolate(self.pitch), progress.interpolate(self.yaw)
        )

    def _throttle(self, progress: Progress) -> Numeric:
        return progress.interpolate(self.throttle)


class Fourier(Steering):
    """A direction that repeats each revolution and changes slowly, for long spirals.

    It is the unit vector of c₀ + c₁ cos L + c₂ sin L + c₃ cos 2L + ..., in RTN components, where L
    is the true longitude. ``coefficients`` has shape ``(..., nodes, 1 + 2 * harmonics, 3)``, and
    is interpolated between nodes spread evenly over the burn. It fails near 180° of inclination.
    """

    coefficients: Numeric = per_orbit(3)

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
    """The direction ``function(t, state, mass)``, or ``function(t, state, mass, params)``.

    It is written for one point: ``t`` in seconds from the epoch, ``state`` ``(6,)``, and a result
    ``(3,)`` of any length in the frame of the states. The batch shares ``params``, any pytree.
    """

    _function: Closure = shared()

    def __init__(self, function: Callable[..., Any], params: Any = None) -> None:
        usage = "steering(t, state, mass[, params])"
        self._set(_function=capture(function, params, [(), (6,), ()], (3,), usage))

    def _direction(self, context: Context, progress: Progress) -> Array:
        return lanes.unit(context.call(self._function))
