"""On-off jets.

The simulations are digital: the jets hold their state over each step. A continuous relay would
chatter without end along its switching curve.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Inertia,
    NewtonMetres,
    Numeric,
    Radians,
    RadPerSecond,
    RadPerSecond2,
    Seconds,
)
from jaxorbit.attitude._dynamics import angular_acceleration
from jaxorbit.attitude._inertia import inertias


class BangBang(Result):
    """The quickest slew about one axis.

    Attributes:
        first: the sign of the first torque.
        switch_error: at which the torque reverses, rad.
        switch_rate: at that moment, rad/s.
        switch_time: of that moment, s.
        duration: of the whole slew, s.
    """

    first: Array
    switch_error: Array
    switch_rate: Array
    switch_time: Array
    duration: Array


class JetHistory(Result):
    """A simulation of on-off jets, with a value for each time.

    Attributes:
        times: ``(T,)``, s.
        error: the angle less the reference, rad; None for a spinner.
        rate: rad/s.
        torque: of the jets, N m.
    """

    times: Array
    error: Array | None
    rate: Array
    torque: Array

    @property
    def _rows(self) -> tuple[Any, ...]:  # type: ignore[override]
        return ("rate", 1 if self.error is None else 0), "error", "torque"


def _switching(error: Array, rate: Array, acceleration: Array) -> Array:
    return -acceleration * error - 0.5 * abs(rate) * rate


def _relay(signal: Array, dead_zone: Array) -> Array:
    return jnp.sign(signal) * jnp.heaviside(abs(signal) - dead_zone, 0.0)


@public
def bang_bang(error: Radians, rate: RadPerSecond, acceleration: RadPerSecond2) -> BangBang:
    """The quickest way to rest at the reference, with on-off jets about one axis.

    Args:
        error: the angle less the reference, rad.
        rate: at the start, rad/s.
        acceleration: that the jets give either way, rad/s².

    Returns:
        Where and when the torque reverses, and the whole time.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.5.
    """
    error, rate, size = validate.reals(error, rate, validate.positive(acceleration, "acceleration"))
    signal = _switching(error, rate, size)
    sign = jnp.where(signal == 0, jnp.sign(rate), jnp.sign(signal))
    peak = safe.sqrt(0.5 * rate**2 - sign * size * error)
    time = (peak - sign * rate) / size
    return BangBang(sign, -sign * peak**2 / (2 * size), sign * peak, time, time + peak / size)


def _clock(duration: float, step: float) -> np.ndarray:
    if not 0 < step <= duration <= 1e7 * step:
        raise ValueError(
            "step and duration must be plain seconds, with 1 to 1e7 steps; "
            f"got {step} and {duration}."
        )
    return step * np.arange(round(duration / step) + 1)


def _sampled(
    advance: Callable[[Array], tuple[Array, Array]], state: Array, count: int
) -> tuple[Array, Array]:
    def tick(state: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        after, torque = advance(state)
        return after, (state, torque)

    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2), lax.scan(tick, state, length=count)[1])


@public
def jet_slew(
    inertia: Inertia,
    torque: NewtonMetres,
    error: Radians,
    rate: RadPerSecond,
    duration: Seconds,
    *,
    dead_zone: Numeric = 0.0,
    step: Seconds = 0.01,
) -> JetHistory:
    """Simulate on-off jets about one axis, under the switching-curve law.

    Args:
        inertia: about that axis, kg m².
        torque: of the jets, N m.
        error: the angle less the reference, rad.
        rate: at the start, rad/s.
        duration: of the simulation, s.
        dead_zone: the jets rest while the switching signal is within this, rad²/s². At rest that is
            an error of ``dead_zone`` × inertia / torque.
        step: over which the jets are held, s.

    Returns:
        The histories ``(..., T)`` of the error, the rate and the torque.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.5.
    """
    values = validate.positive(inertia, "inertia"), validate.positive(torque, "torque"), error, rate
    inertia, torque, error, rate, zone = (
        x[..., None] for x in validate.reals(*values, validate.non_negative(dead_zone, "dead_zone"))
    )

    def advance(y: Array) -> tuple[Array, Array]:
        applied = torque * _relay(_switching(y[..., :1], y[..., 1:], torque / inertia), zone)
        gain = step * applied / inertia
        return y + safe.join(step * (y[..., 1:] + gain / 2), gain), applied

    times = _clock(float(duration), float(step))
    states, torques = _sampled(advance, safe.join(error, rate), len(times))
    return JetHistory(jnp.asarray(times), states[..., 0], states[..., 1], torques[..., 0])


@public
def nutation_control(
    inertia: Inertia,
    rate: RadPerSecond,
    torques: NewtonMetres,
    duration: Seconds,
    *,
    dead_zone: RadPerSecond = 0.0,
    step: Seconds = 0.001,
) -> JetHistory:
    """Simulate a spinner about z whose jets oppose its x and y rates.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.
        torques: ``(..., 2)`` of the jets about x and y, N m.
        duration: of the simulation, s.
        dead_zone: the rate under which they rest, rad/s.
        step: over which the jets are held, s.

    Returns:
        The histories ``(..., T, 3)`` of the rate and the torque.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.6.
    """
    inertia = inertias(inertia)
    zone = validate.non_negative(dead_zone, "dead_zone")[..., None]
    sizes = safe.join(
        validate.vectors(validate.non_negative(torques, "torques"), 2, "torques"), np.zeros(1)
    )
    rate = validate.vectors(rate, 3, "rate") + 0 * (sizes + zone + inertia[..., 0])

    def advance(w: Array) -> tuple[Array, Array]:
        applied = -sizes * _relay(w, zone)
        return rk4_step(lambda w: angular_acceleration(inertia, w, applied), w, step), applied

    times = _clock(float(duration), float(step))
    return JetHistory(jnp.asarray(times), None, *_sampled(advance, rate, len(times)))
