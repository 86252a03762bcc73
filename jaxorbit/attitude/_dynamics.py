"""Euler's equations, with wheels."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import Closure, capture, capture_method, captured
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, per_orbit, shared
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, DEFAULT_RTOL, integrate
from jaxorbit._core.ode.system import Mode
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import (
    Inertia,
    Listed,
    NewtonMetres,
    NewtonMetreSeconds,
    Numeric,
    RadPerSecond,
    Seconds,
)
from jaxorbit.attitude._inertia import inertias
from jaxorbit.attitude._rotations import product, quaternions


class Trajectory(Outcome):
    """The result of ``attitude.propagate``.

    Attributes:
        quaternions: ``(..., T, 4)`` from body to inertial axes.
        rates: ``(..., T, 3)`` on body axes, rad/s.
        wheel_momentum: ``(..., T, 3)`` on body axes, N m s.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    quaternions: Array
    rates: Array
    wheel_momentum: Array
    status: Array
    _rows = ("quaternions", 1), "rates", "wheel_momentum"


class Torque(Model):
    """Base of the torque laws, which are called as ``law(t, quaternion, rate)``."""

    def __call__(self, t: Numeric, quaternion: Numeric, rate: Numeric) -> Array:
        raise NotImplementedError

    def _with_wheels(
        self, t: Numeric, quaternion: Numeric, rate: Numeric, wheels: Numeric
    ) -> Array:
        """For a law that also watches what the wheels hold."""
        return self(t, quaternion, rate)

    def _window(self) -> tuple[Numeric, Numeric]:
        return -np.inf, np.inf

    def _captured(self) -> "Torque":
        model = jax.tree.map(validate.real, self)
        point = [(), (4,), (3,)]
        usage = "torque(t, quaternion, rate)"
        return _CapturedTorque(
            model,
            capture_method(model, "__call__", point, (3,), usage),
            capture_method(model, "_with_wheels", [*point, (3,)], (3,), usage),
        )


class _CapturedTorque(Torque):
    """A user's subclass of one of the laws, as it behaved when this was made."""

    model: Torque
    alone: Closure = shared()
    with_wheels: Closure = shared()

    def __call__(self, t: Numeric, quaternion: Numeric, rate: Numeric) -> Array:
        return self.alone(self.model, t, quaternion, rate)

    def _with_wheels(
        self, t: Numeric, quaternion: Numeric, rate: Numeric, wheels: Numeric
    ) -> Array:
        return self.with_wheels(self.model, t, quaternion, rate, wheels)

    def _window(self) -> tuple[Numeric, Numeric]:
        return self.model._window()


class _Function(Torque):
    function: Closure = shared()

    def __call__(self, t: Numeric, quaternion: Numeric, rate: Numeric) -> Array:
        return self.function(t, quaternion, rate)


class _Constant(Torque):
    value: Any = per_orbit(1)

    def __call__(self, t: Numeric, quaternion: Numeric, rate: Numeric) -> Array:
        return self.value


def torque_laws(torque: Any) -> tuple[Torque, ...]:
    if torque is None:
        return ()
    if isinstance(torque, Torque):
        return (captured(torque),)
    if callable(torque):
        return (
            _Function(capture(torque, None, [(), (4,), (3,)], (3,), "torque(t, quaternion, rate)")),
        )
    if isinstance(torque, Sequence) and any(map(callable, torque)):
        return tuple(law for item in torque for law in torque_laws(item))
    return (_Constant(validate.vectors(torque, 3, "torque")),)


def net_torque(inertia: Array, rate: Array, torque: Array, wheels: Array) -> Array:
    return torque - jnp.cross(rate, safe.apply(inertia, rate) + wheels)


@public
def angular_acceleration(
    inertia: Inertia,
    rate: RadPerSecond,
    torque: NewtonMetres | Listed = (0.0,) * 3,
    wheel_momentum: NewtonMetreSeconds | Listed = (0.0,) * 3,
) -> Array:
    """Euler's equations.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.
        torque: ``(..., 3)`` on body axes, N m.
        wheel_momentum: ``(..., 3)`` that wheels hold, N m s.

    Returns:
        The angular acceleration ``(..., 3)`` on body axes, rad/s².

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.2.
    """
    named = {"rate": rate, "torque": torque, "wheel_momentum": wheel_momentum}
    inertia = inertias(inertia)
    return safe.apply(
        jnp.linalg.inv(inertia),
        net_torque(inertia, *(validate.vectors(v, 3, k) for k, v in named.items())),
    )


class _Rigid(Pointwise):
    inertia: Any = per_orbit(2)
    inverse: Any = per_orbit(2)
    outside: tuple[Torque, ...]
    wheels: tuple[Torque, ...]

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        q = y[:4]
        rate = y[4:7]
        outside, inside = (
            sum((law._with_wheels(t, q, rate, y[7:]) for law in laws), jnp.zeros(3))
            for laws in (self.outside, self.wheels)
        )
        spin_up = safe.apply(self.inverse, net_torque(self.inertia, rate, outside + inside, y[7:]))
        return [*product(q, jnp.append(0.0, rate) / 2), *spin_up, *-inside]

    def sizes(self, y: Array) -> list[Any]:
        rate = safe.norm(y[4:7]) + 1e-3
        return [1.0] * 4 + [rate] * 3 + [rate * jnp.trace(self.inertia) + safe.norm(y[7:])] * 3

    def first_step(self, y: Array) -> Any:
        return 1 / (safe.norm(y[4:7]) + safe.norm(safe.apply(self.inverse, y[7:])) + 0.1)

    def window(self) -> tuple[Numeric, Numeric]:
        spans = jnp.array(
            [(-np.inf, np.inf), *(law._window() for law in self.outside + self.wheels)]
        )
        return spans[:, 0].max(), spans[:, 1].min()


@public
def propagate(
    inertia: Inertia,
    quaternion: Numeric,
    rate: RadPerSecond,
    times: Seconds,
    *,
    torque: Torque | Callable[..., Any] | NewtonMetres | Listed | None = None,
    wheel_torque: Torque | Callable[..., Any] | NewtonMetres | Listed | None = None,
    wheel_momentum: NewtonMetreSeconds | Listed = (0.0,) * 3,
    rtol: Numeric = DEFAULT_RTOL,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> Trajectory:
    """Integrate a batch of rigid bodies. It is differentiable like ``jo.propagate``.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        quaternion: ``(..., 4)`` from body to inertial axes, at the start.
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.
        times: ``(T,)``, s.
        torque: from outside, N m on body axes: a vector, a ``function(t, quaternion, rate)`` for
            one point, an ``Environment``, ``Torquers`` or ``QuaternionFeedback``, or a list of
            these.
        wheel_torque: given as ``torque`` is, but put on the body by wheels, which take up its
            opposite.
        wheel_momentum: at the start, N m s. Left constant, it is a dual-spin rotor.
        rtol: the relative error allowed in a step.
        max_steps: after which a flight gives up, with ``Status.STEP_LIMIT``.

    Returns:
        The histories of the attitude, the rates and the wheels' momentum.

    Examples:
        >>> path = jo.attitude.propagate([2.0, 2.0, 3.0], [1, 0, 0, 0], [0, 0, 0.1], [5.0])
        >>> print(f"{jo.attitude.to_rotation_vector(path.quaternions)[0, 2]:.3f} rad")
        0.500 rad

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.2.
    """
    inertia = inertias(inertia)
    model = _Rigid(inertia, jnp.linalg.inv(inertia), torque_laws(torque), torque_laws(wheel_torque))
    y = safe.join(
        quaternions(quaternion),
        validate.vectors(rate, 3, "rate"),
        validate.vectors(wheel_momentum, 3, "wheel_momentum"),
    )
    run = integrate(model, y, times, rtol=rtol, max_steps=max_steps)
    parts = safe.unit(run.states[..., :4]), run.states[..., 4:7], run.states[..., 7:]
    return Trajectory(*(nan_unless(part, run.reached) for part in parts), run.status)  # type: ignore[call-arg]
