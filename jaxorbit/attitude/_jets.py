"""On-off jets.

The simulations are digital: the jets hold their state over each step. A continuous relay would
chatter without end along its switching curve.
"""

from collections.abc import Callable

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
    """The quickest slew: the ``first`` torque's sign, then the error (rad), rate (rad/s) and time
    (s) at which it reverses, and the whole ``duration``."""

    first: Array
    switch_error: Array
    switch_rate: Array
    switch_time: Array
    duration: Array


class JetHistory(Result):
    """``times`` ``(T,)``, and the ``error`` (rad; None for a spinner), ``rate`` (rad/s) and jet
    ``torque`` (N m) at each."""

    times: Array
    error: Array | None
    rate: Array
    torque: Array


def _switching(error: Array, rate: Array, acceleration: Array) -> Array:
    return -acceleration * error - 0.5 * abs(rate) * rate


def _relay(signal: Array, dead_zone: Array) -> Array:
    return jnp.sign(signal) * jnp.heaviside(abs(signal) - dead_zone, 0.0)


@public
def bang_bang(error: Radians, rate: RadPerSecond, acceleration: RadPerSecond2) -> BangBang:
    """From an ``error`` (angle less reference, rad) and ``rate`` to rest,
    at ± ``acceleration`` (rad/s²).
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
    """One axis (kg m², N m) under the switching-curve law, for ``duration`` seconds.

    The jets rest while the switching signal is within ``dead_zone`` (rad²/s²), which at rest is an
    error of ``dead_zone`` × inertia / torque.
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
    """A spinner about z whose jets, of ``torques`` ``(..., 2)`` (N m), oppose the x and y rates.

    ``rate`` ``(..., 3)`` and ``dead_zone`` are in rad/s; the histories are ``(..., T, 3)``.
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
