"""An averaged flight: to mean elements, through the years, and on with the full equations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import atmosphere
from jaxorbit._core import validate
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.ode.members import each_member
from jaxorbit._core.ode.solve import DEFAULT_RTOL, Solution, integrate
from jaxorbit._core.results import by_member, nan_unless
from jaxorbit._core.typing import Arrays, Numbers
from jaxorbit.elements import Regular, regular_state
from jaxorbit.forces import Thrust
from jaxorbit.propagation._averaged import setup
from jaxorbit.propagation._averaged.system import HANDED_OVER, TOO_ECCENTRIC, Averaged
from jaxorbit.propagation._motion import Motion
from jaxorbit.propagation._trajectory import Trajectory, initial_values, trajectory_of
from jaxorbit.status import Status

# The averaged equations are themselves far rougher than the full ones, so rtol is loosened.
_LOOSER = 2e7
_LOOSER_AFTER_HANDOVER = 1e3
_LOOSEST = 1e-3
_SHORTEST_BURN = 3.0  # revolutions
_AT_THE_AIR = 1.0  # km


class _Start(NamedTuple):
    system: Averaged
    y: Array  # NaN where there is nothing to average
    refused: Array  # though the input is sound


def _with_mass(motion: Motion, states: Array) -> Array:
    return safe.join(states, motion.mass[..., None]) if motion.spends_mass else states


@jit(static=["batch", "points", "limit"], level="small")
def _started(
    motion: Motion, states: Array, start: Array, batch: tuple[int, ...], points: int, limit: float
) -> _Start:
    mu = motion.central._gm
    radius = safe.norm(states[..., :3])
    a = 1 / (2 / radius - safe.dot(states[..., 3:], states[..., 3:]) / mu)
    is_closed = (a > 0) & (safe.norm(jnp.cross(states[..., :3], states[..., 3:])) > 0)
    # An orbit that is not closed flies a circle, so that it puts no NaN into a shared derivative.
    size = lax.stop_gradient(jnp.where(radius > 0, radius, 1e4))
    circle = lax.stop_gradient(safe.stack(size, 0.0, 0.0, 0.0, jnp.sqrt(mu / size), 0.0))
    usable = jnp.where(is_closed[..., None], states, circle)
    system = setup.averaged(motion, usable, points, limit)
    y = each_member(setup.mean_elements, system, batch, start, _with_mass(system, usable))
    refused = ~is_closed | (y[..., 0] * (1 + safe.hypot(y[..., 1], y[..., 2])) > system.reach)
    period = safe.TWO_PI * jnp.sqrt(y[..., 0] ** 3 / mu)
    for force in system.forces:
        if isinstance(force, Thrust):
            refused |= (force.duration > 0) & (force.duration < _SHORTEST_BURN * period)
    is_sound = jnp.isfinite(states.sum(axis=-1)) & (radius > 0)
    y = nan_unless(safe.join(y, jnp.zeros(1)), is_sound & ~refused)
    return _Start(system, y, is_sound & refused)


class _Handover(NamedTuple):
    """Where the full equations begin. They fly on a clock that is ``delay`` behind.

    After years, the place along the orbit swings thousands of times as fast as the lifetime, and
    its derivative would bury the lifetime's. So a decay begins at a fixed place on the orbit, and
    ``delay``, which is zero, carries the derivative of its time around the flight.
    """

    wanted: Array
    start: Array
    delay: Array
    states: Array
    mass: Array | None
    times: Array
    beyond: Array  # the times that are theirs


def _mass_of(system: Averaged, y: Array) -> Array | None:
    """For ``y`` ``(..., n, size)``."""
    if system.mass is None:
        return None
    return y[..., 6] if system.spends_mass else system.mass[..., None] + 0 * y[..., 0]


@jit(level="small")
def _mean_flight(begun: _Start, run: Solution, times: Array) -> Trajectory:
    system = begun.system

    def unpack(y: Array, kept: Array) -> tuple[Array, Array | None]:
        orbit = Regular._make(jnp.moveaxis(jnp.where(kept[..., None], y[..., :6], 0.5), -1, 0))
        mu, sense = system.central._gm[..., None], system.sense[..., None]
        mass = _mass_of(system, y)
        states = nan_unless(safe.stack(*regular_state(orbit, mu, sense)), kept)
        return states, None if mass is None else nan_unless(mass, kept)

    valid = run.status != Status.INVALID_INPUT
    end_state, end_mass = unpack(run.end_state[..., None, :], valid[..., None])
    return Trajectory._make(
        [
            *unpack(run.states, run.reached),
            times,
            jnp.where(begun.refused, Status.CANNOT_AVERAGE, run.status).astype(jnp.int32),
            run.steps,
            nan_unless(run.end_time, valid),
            end_state[..., 0, :],
            None if end_mass is None else end_mass[..., 0],
            (),
        ]
    )


def _goes_on(status: Numbers, steps: Any) -> Any:
    """An orbit whose lowest point starts under the floor has yet to get there."""
    return (status == HANDED_OVER) | ((status == Status.IMPACT) & (steps == 0))


def _above_handover(system: Averaged, t: Array, y: Array) -> Array:
    return system.above_handover(y)


@jit(level="small")
def _handover(
    system: Averaged, run: Solution, states: Array, times: Array, start: Array
) -> _Handover:
    wanted = _goes_on(run.status, run.steps)
    y = run.end_state
    height = each_member(_above_handover, system, run.steps.shape, run.end_time, y)[..., 0]
    decays = (run.steps > 0) & (height < _AT_THE_AIR)
    y = y.at[..., 5].set(jnp.where(decays, 0.0, y[..., 5]))
    t = jnp.where(decays, lax.stop_gradient(run.end_time), run.end_time)

    def osculating(system: Averaged, t: Array, y: Array) -> Array:
        return system.cartesian(y)

    later = each_member(osculating, system, t.shape, t, y)
    delay = run.end_time - t
    side = jnp.sign(run.end_time - start)[..., None]
    beyond = wanted[..., None] & ~run.reached & (side * (times - t[..., None]) >= 0)
    mass = _mass_of(system, y[..., None, :])
    return _Handover(
        wanted=wanted,
        start=t,
        delay=delay,
        states=jnp.where((run.steps > 0)[..., None], later, jnp.nan_to_num(states)),
        mass=None if mass is None else mass[..., 0],
        times=jnp.where(beyond, times - delay[..., None], t[..., None]),
        beyond=beyond,
    )


@jit
def _joined(mean: Trajectory, rest: Trajectory, handover: _Handover) -> Trajectory:
    def chosen(name: str, wanted: Array) -> Any:
        return by_member(wanted, getattr(rest, name), getattr(mean, name))

    rest = rest._replace(end_time=rest.end_time + handover.delay, steps=rest.steps + mean.steps)
    ends = "status", "steps", "end_time", "end_state", "end_mass"
    path = mean._replace(
        **{name: chosen(name, handover.beyond) for name in ("states", "mass")},
        **{name: chosen(name, handover.wanted) for name in ends},
    )
    # With times on both sides of the start, only one side is taken over.
    has_gap = path.ok & jnp.isnan(path.states[..., 0]).any(axis=-1)
    return path._replace(status=jnp.where(has_gap, np.int32(Status.CANNOT_AVERAGE), path.status))


def _loosened(settings: dict[str, Any], factor: float) -> dict[str, Any]:
    rtol = validate.real(settings.get("rtol", DEFAULT_RTOL), "rtol")
    loose = namespace(rtol).minimum(factor * rtol, np.float64(_LOOSEST))
    return settings | {"rtol": namespace(rtol).maximum(loose, rtol)}


_replaced = jit(by_member)  # one program, in place of one for each field


def _by_grades(
    motion: Motion,
    states: Array,
    times: Numbers,
    start: Numbers,
    batch: tuple[int, ...],
    settings: dict[str, Any],
) -> tuple[_Start, Solution]:
    """Each orbit with the fewest points that serve it. One that outgrows them starts again."""
    grades = np.broadcast_to(setup.first_grades(motion, states, times, start), batch)
    earlier = None
    for grade in range(len(setup.GRADES)):
        if not (wanted := np.asarray(grades == grade)).any():
            continue
        points, limit = setup.grading(motion, grade)
        smooth = setup.smoothed(motion, points)
        begun = _started(smooth, states, start, batch=batch, points=points, limit=limit)
        y = begun.y if wanted.all() else nan_unless(begun.y, jnp.asarray(wanted))
        found = begun.refused, integrate(begun.system, y, times, start=start, **settings)
        refused, run = earlier = found if earlier is None else _replaced(wanted, found, earlier)
        if (status := concrete(run.status)) is not None:
            grades = grades + (wanted & (status == TOO_ECCENTRIC))
    return begun._replace(refused=refused), run


def averaged_flight(
    motion: Motion,
    states: Array,
    times: Arrays,
    start: Arrays,
    **settings: Any,
) -> Trajectory:
    if motion.events:
        raise ValueError(
            'formulation="averaged" does not follow the place along the orbit, so it takes no '
            "events. Use min_altitude, or read the mean elements at closer times."
        )
    shapes = {"states": states.shape[:-1], "times": times.shape[:-1], "start": start.shape}
    batch = validate.common_shape(shapes | motion.batch_shapes())
    full = setup.with_weather(motion, atmosphere.continued)
    begun, run = _by_grades(full, states, times, start, batch, _loosened(settings, _LOOSER))
    status, steps = concrete(run.status), concrete(run.steps)
    path = _mean_flight(begun, run, times)
    if status is None or _goes_on(status, steps).any():
        handover = _handover(begun.system, run, states, times, start)
        settings = _loosened(settings, _LOOSER_AFTER_HANDOVER) | {"step": None}
        system, y = initial_values(full._with(mass=handover.mass), handover.states, False)
        rest = integrate(system, y, handover.times, start=handover.start, **settings)
        path = _joined(path, trajectory_of(system, rest, handover.times), handover)
    return path
