"""Pontryagin's equations for low thrust, made by autodiff from one Hamiltonian.

The independent variable is the true longitude, so that all states and costates change slowly: the
modified equinoctial p, f, g, h and k, the time and the mass. Lengths are in a unit near the orbits'
size, mu and the first mass are 1, and the time is counted as thrust times time, like a delta-v.

The throttle's choice between off and full is smoothed, after Bertrand and Epenoy (Optim. Control
Appl. Meth. 23, 2002). With much smoothing the thrust is proportional to the primer vector, and the
problem is nearly linear. The edges of a shadow are smoothed too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.math import elementary
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit._core.typing import Numbers
from jaxorbit.accelerations import j2_acceleration
from jaxorbit.elements import Equinoctial, axes, gauss_rates

SEGMENTS = 32
STATES = 7
SIZE = 2 * STATES  # with the costates
TIME, MASS = 5, 6
SUN_ROWS = 512
STEPS_A_CALL = 16
_TINY = 1e-10  # keeps the primer's length smooth through zero
_SHADOW_EDGE = 0.02  # rad, as seen from the spacecraft
_KNEE = 40  # the sharpness of the bend in a solar engine's thrust
WAVES = 5  # the terms of a Fourier series that hold the primer's turn through a revolution


class Flow(NamedTuple):
    """The numbers in the equations."""

    longitude: Any  # at the start
    span: Any  # of longitude
    steps: Any  # in a segment
    thrust: Any  # over the first mass
    flow: Any  # of mass, over the thrust
    price: Any  # of full throttle, in units of the primer
    smoothing: Any
    sense: Any = 1.0
    log_speedup: Any = 0.0  # the logarithm of a factor on every rate
    frees_span: Any = 0.0  # 1 if the last unknown is the logarithm of a factor on the span, else 0
    j2_factor: Any = 0.0  # 1.5 J2 R²
    shade: Any = 0.0  # the share of the thrust that is lost in shadow
    radius: Any = 0.0  # of the body that casts it
    sun_radius: Any = 0.0  # rad, or 0 for a cylindrical shadow
    sun_step: Any = 1.0  # the time between the rows of the Sun's table
    reach: Any = 1.0  # the distance beyond which a solar engine's thrust falls
    dimming: Any = 1.0  # the share of that fall, in its logarithm


class Perturbations(NamedTuple):
    """What the equations include. Each choice is a program of its own."""

    oblate: bool
    shadowed: bool
    solar: bool


class _Engine(NamedTuple):
    hamiltonian: Array
    throttle: Array
    switch: Array  # positive where the engine should be on


def _oblateness(
    orbit: Equinoctial, turn: tuple[Array, Array], radius: Array, j2_factor: Array
) -> list[Array]:
    """J2's acceleration in RTN components, from the pole's."""
    sine, cosine = turn
    first, second, normal = (axis[2] for axis in axes(orbit.h, orbit.k, orbit.sense))
    up, ahead = materialize((cosine * first + sine * second, cosine * second - sine * first))
    inverse = materialize(1 / radius)
    position: list[Numbers] = [radius, 0.0, 0.0]
    pairs = zip(position, (up, ahead, normal), strict=True)
    return materialize([j2_acceleration(*pair, radius * up, inverse, j2_factor) for pair in pairs])


def _sunlit(
    orbit: Equinoctial,
    turn: tuple[Array, Array],
    radius: Array,
    time: Array,
    flow: Flow,
    sun: Array,
) -> Array:
    place = jnp.clip(time / flow.sun_step, 0, SUN_ROWS - 1.001)
    row = lax.stop_gradient(place).astype(jnp.int32)
    sunward = materialize([x[row] + (x[row + 1] - x[row]) * (place - row) for x in sun])
    first, second, _ = axes(orbit.h, orbit.k, orbit.sense)
    parts = zip(first, second, sunward, strict=True)
    height = sum((turn[1] * a + turn[0] * b) * s for a, b, s in parts)
    disc = jnp.minimum(flow.radius / radius + flow.sun_radius, 0.999)
    outside = materialize((height + jnp.sqrt(1 - disc * disc)) / (disc * _SHADOW_EDGE))
    return materialize(1 - flow.shade * (1 - jnp.tanh(outside / 2)) / 2)


def _solar_power(radius: Array, flow: Flow) -> Array:
    """A smooth min(1, (reach / radius)²)."""
    beyond = materialize(2 * _KNEE * jnp.log(radius / flow.reach))
    return materialize(jnp.exp(-flow.dimming * jax.nn.softplus(beyond) / _KNEE))


def _softened(primer: Array, price: Array, smoothing: Array) -> tuple[Array, Array]:
    """A smooth max(0, primer - price) that is even in the primer; and the throttle it implies."""
    top = materialize(jnp.maximum(lax.stop_gradient(primer - price), 0.0))
    gains = 0.0, primer - price, -primer - price
    off, on, against = materialize([jnp.exp((gain - top) / smoothing) for gain in gains])
    total = off + on + against
    return materialize(top + smoothing * jnp.log(total)), (on - against) / total


def _primer(orbit: Equinoctial, costates: Sequence[Array]) -> tuple[list[Array], Array]:
    """The primer in RTN components, and what a unit costate of longitude adds to its last."""
    zero = jnp.zeros_like(orbit.L)
    vjp = jax.vjp(lambda push: gauss_rates(orbit, push, 1.0)[:5], [zero] * 3)[1]
    turn = jax.jvp(lambda n: gauss_rates(orbit, (0.0, 0.0, n), 1.0)[5], (zero,), (zero + 1,))[1]
    return materialize((vjp([x + zero for x in costates[:5]])[0], turn))


def _engine(
    rows: list[Array], longitude: Array, flow: Flow, sun: Array, perturbations: Perturbations
) -> _Engine:
    p, f, g, h, k, time, mass = rows[:STATES]
    costates = rows[STATES:]
    orbit = Equinoctial(p, f, g, h, k, longitude, flow.sense)
    turn = materialize(elementary.sincos(longitude))
    radius = materialize(p / (1 + f * turn[1] + g * turn[0]))
    gravity = (
        _oblateness(orbit, turn, radius, flow.j2_factor) if perturbations.oblate else [0.0] * 3
    )
    rate = materialize(gauss_rates(orbit, gravity, 1.0)[5])
    (radial, transverse, normal), tilt = _primer(orbit, costates)
    steady = flow.thrust * costates[TIME]
    if perturbations.oblate:
        steady += radial * gravity[0] + transverse * gravity[1] + normal * gravity[2]
    thrust = flow.thrust * (
        _sunlit(orbit, turn, radius, time, flow, sun) if perturbations.shadowed else 1.0
    )
    if perturbations.solar:
        thrust *= _solar_power(radius, flow)
    price = flow.price + flow.flow * costates[MASS]
    # The smoothing alone gains this much. Left in, it would reward a long flight in full sunlight.
    idle = materialize(flow.price * flow.smoothing * jnp.log1p(2 * jnp.exp(-1 / flow.smoothing)))
    level, steady = materialize((radial * radial + transverse * transverse + _TINY**2, steady))
    # Normal thrust turns the longitude itself, whose costate is minus the Hamiltonian.
    hamiltonian = jnp.zeros_like(p)
    for _ in range(2):
        primer = materialize(jnp.sqrt(level + (normal - hamiltonian * tilt) ** 2) / mass)
        gain, throttle = _softened(primer, price, flow.smoothing)
        hamiltonian = materialize((thrust * (gain - idle) + steady) / rate)
    return _Engine(hamiltonian, throttle, primer - price)


def _rates(y: Array, flow: Flow, sun: Array, perturbations: Perturbations) -> Array:
    """Of the states, the costates, the Hamiltonian's integral and the longitude."""

    def hamiltonian(rows: list[Array]) -> Array:
        return _engine(rows, y[-1], flow, sun, perturbations).hamiltonian

    value, vjp = jax.vjp(hamiltonian, list(materialize(y)[:SIZE]))
    (slopes,) = vjp(jnp.exp(flow.log_speedup) + jnp.zeros_like(value))
    rates = [*slopes[STATES:], *(-x for x in slopes[:STATES]), value, jnp.ones_like(value)]
    return concatenate([rate[None] for rate in rates])


def _stretched(numbers: Array, stretch: Array) -> Flow:
    flow = Flow(*numbers)
    return flow._replace(
        span=flow.span * jnp.exp(flow.frees_span * stretch),
        log_speedup=flow.log_speedup + (1 - flow.frees_span) * stretch,
    )


def _stepped(
    nodes: Array, flow: Flow, first: Any, count: Any, sun: Array, perturbations: Perturbations
) -> Array:
    """Every segment's ``count`` steps from its step ``first``."""
    step = flow.span / (SEGMENTS * lax.stop_gradient(flow.steps))
    longitude = flow.longitude + step * (first + flow.steps * np.arange(SEGMENTS))

    def advance(_: object, y: Array) -> Array:
        return rk4_step(lambda y: _rates(y, flow, sun, perturbations), y, step)

    y = jnp.vstack([nodes.T, jnp.zeros(SEGMENTS), longitude])
    return lax.fori_loop(0, count, advance, y)


@jit(static=["perturbations"], level="tuned")
def segments(
    nodes: Array, stretch: Array, numbers: Array, sun: Array, perturbations: Perturbations
) -> tuple[Array, Array]:
    """Fly every segment from its node ``(SEGMENTS, SIZE)``, all as one batch.

    Returns:
        The ends ``(SEGMENTS, SIZE + 1)``, each with the Hamiltonian's integral; and their
        derivatives ``(SEGMENTS, SIZE + 1, SIZE + 1)`` by the segment's own node and ``stretch``.
    """
    count = Flow(*numbers).steps.astype(jnp.int32)

    def ends(change: Array) -> tuple[Array, Array]:
        flow = _stretched(numbers, stretch + change[SIZE])
        found = _stepped(nodes + change[:SIZE], flow, 0, count, sun, perturbations)[:-1].T
        return found, found

    slopes, found = jax.jacfwd(ends, has_aux=True)(jnp.zeros(SIZE + 1))
    return found, slopes


class Points(NamedTuple):
    """Along an extremal, on the last axis."""

    rows: Any  # (SIZE, n)
    longitude: Any
    hamiltonian: Any
    throttle: Any
    switch: Any
    waves: Any  # (WAVES, 3, n) the thrust's direction, as the terms of ``steering.Fourier``


def _waves(rows: list[Array], hamiltonian: Array, flow: Flow) -> Array:
    """Times 1 + e cos(nu), the primer is a Fourier series of degree two in the longitude."""
    angles = 2 * np.pi * np.arange(WAVES)[:, None] / WAVES
    p, f, g, h, k = rows[:5]
    orbit = Equinoctial(p, f, g, h, k, angles + jnp.zeros_like(p), flow.sense)
    (radial, transverse, normal), tilt = _primer(orbit, rows[STATES:])
    primer = jnp.stack([radial, transverse, normal - hamiltonian * tilt], axis=1)
    primer *= (1 + f * np.cos(angles) + g * np.sin(angles))[:, None]
    return jnp.tensordot(np.linalg.inv(wave_terms(angles[:, 0]).T), primer, 1)


def wave_terms(longitude: np.ndarray) -> np.ndarray:
    turns = [wave(k * longitude) for k in (1, 2) for wave in (np.cos, np.sin)]
    return np.array([np.ones_like(longitude), *turns])


@jit(static=["perturbations"], level="small")
def some_points(
    nodes: Array,
    stretch: Array,
    numbers: Array,
    first: Array,
    sun: Array,
    perturbations: Perturbations,
) -> tuple[Array, Array]:
    """Take up to ``STEPS_A_CALL`` of each segment's steps, from its step ``first``.

    Returns:
        The nodes after them, and the flattened ``Points`` before each.
    """
    flow = _stretched(numbers, stretch)

    def step(k: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        nodes, table = carried
        after = _stepped(nodes, flow, first + k, 1, sun, perturbations)
        longitude = after[-1] - flow.span / (SEGMENTS * flow.steps)
        engine = _engine(list(nodes.T), longitude, flow, sun, perturbations)
        waves = _waves(list(nodes.T), engine.hamiltonian, flow).reshape(-1, SEGMENTS)
        return after[:SIZE].T, table.at[k].set(jnp.vstack([nodes.T, longitude, *engine, waves]))

    count = jnp.minimum(flow.steps + 1 - first, STEPS_A_CALL).astype(jnp.int32)
    table = jnp.zeros((STEPS_A_CALL, SIZE + 4 + 3 * WAVES, SEGMENTS))
    return lax.fori_loop(0, count, step, (nodes, table))
