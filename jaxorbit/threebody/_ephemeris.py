"""The frame that turns with two real bodies."""

from os import PathLike
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import has_tracer, outside_traces
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Numeric, StateVector
from jaxorbit.ephemeris import Source, state
from jaxorbit.threebody._system import System
from jaxorbit.time import Epoch, EpochLike


class _Frame(NamedTuple):
    """The map from scaled states, counted from the smaller body, to inertial ones."""

    origin: Array  # (..., 6) the smaller body, from the centre
    axes: Array  # (..., 3, 3) in columns, each as long as the separation
    axes_rate: Array
    time_rate: Array  # (..., 1) scaled time in a second
    secondary: Array  # (3,) the smaller body, in the turning frame


def _axes(relative: Array) -> Array:
    x = relative[..., :3]
    pole = safe.unit(jnp.cross(x, relative[..., 3:]))
    return jnp.stack([x, jnp.cross(pole, x), pole * safe.norm(x)[..., None]], axis=-1)


@jit
def _frame_of(origin: Array, relative: Array, rate: Array, mu: Array, ratio: Array) -> _Frame:
    axes, axes_rate = jax.jvp(_axes, (relative,), (rate,))
    time_rate = jnp.sqrt(mu / safe.norm(relative[..., :3]) ** 3)[..., None]
    return _Frame(origin, axes, axes_rate, time_rate, safe.stack(1 - ratio, 0.0, 0.0))


def _frame(epoch: EpochLike, body: str, center: str | None, **source: Any) -> _Frame:
    """Known dates are looked up at once, so that under ``jit`` they need no window."""
    look_up = _looked_up if has_tracer(epoch) else outside_traces(_looked_up)
    return look_up(epoch, body, center, **source)


def _looked_up(epoch: EpochLike, body: str, center: str | None, **source: Any) -> _Frame:
    system, parent, epoch = System.of(body), constants.body(body).parent, Epoch(epoch)
    assert parent is not None  # System.of refuses the Sun

    def relative(shift: Array) -> Array:
        return state(body, epoch + shift, center=parent, **source)

    now = state(body, epoch, center=parent, **source)
    acceleration = jax.jvp(relative, (jnp.zeros(()),), (jnp.ones(()),))[1][..., 3:]
    rate = safe.join(now[..., 3:], acceleration)
    origin = now if center is None else state(body, epoch, center=center, **source)
    return _frame_of(origin, now, rate, system.mu1 + system.mu2, system.mass_ratio)


@jit
def _to_inertial(frame: _Frame, states: Array) -> Array:
    r = states[..., :3] - frame.secondary
    v = safe.apply(frame.axes_rate, r) + frame.time_rate * safe.apply(frame.axes, states[..., 3:])
    return frame.origin + safe.join(safe.apply(frame.axes, r), v)


@jit
def _to_rotating(frame: _Frame, states: Array) -> Array:
    relative = states - frame.origin
    inverse = frame.axes.swapaxes(-1, -2) / jnp.sum(frame.axes[..., 0] ** 2, -1)[..., None, None]
    r = safe.apply(inverse, relative[..., :3])
    v = safe.apply(inverse, relative[..., 3:] - safe.apply(frame.axes_rate, r))
    return safe.join(r + frame.secondary, v / frame.time_rate)


@public
def to_inertial(
    states: Numeric,
    epoch: EpochLike,
    *,
    body: str = "moon",
    center: str | None = None,
    ephemeris: Source | str | PathLike[str] | None = None,
    window: tuple[EpochLike, EpochLike] | None = None,
) -> Array:
    """From the frame that turns with two real bodies to GCRF axes.

    Its x axis points from the larger body to the smaller, and z along their angular momentum. The
    unit of length is their separation at that moment, and the unit of time follows from it by
    Kepler's third law. So both bodies rest where the three-body problem has them.

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        epoch: of each state.
        body: the smaller body: "moon" is Earth-Moon, and "earth" is Sun-Earth.
        center: the body from which inertial states count; by default the larger one.
        ephemeris: as for ``ephemeris.state``.
        window: as for ``ephemeris.state``.

    Returns:
        Inertial states ``(..., 6)``, km and km/s.
    """
    states = validate.vectors(states, 6, "states")
    return _to_inertial(_frame(epoch, body, center, ephemeris=ephemeris, window=window), states)


@public
def to_rotating(
    states: StateVector,
    epoch: EpochLike,
    *,
    body: str = "moon",
    center: str | None = None,
    ephemeris: Source | str | PathLike[str] | None = None,
    window: tuple[EpochLike, EpochLike] | None = None,
) -> Array:
    """The inverse of ``to_inertial``.

    Args:
        states: ``(..., 6)`` on GCRF axes, km and km/s.
        epoch: of each state.
        body: the smaller body.
        center: the body from which the states count; by default the larger one.
        ephemeris: as for ``ephemeris.state``.
        window: as for ``ephemeris.state``.

    Returns:
        Scaled states ``(..., 6)`` in the turning frame.
    """
    states = validate.vectors(states, 6, "states")
    return _to_rotating(_frame(epoch, body, center, ephemeris=ephemeris, window=window), states)
