"""``mission.run``."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, most_of_any_member, namespace, staged
from jaxorbit._core.ode.solve import DEFAULT_RTOL, check_memory, checked_settings, time_axis
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, StateVector
from jaxorbit.elements import Classical, Equinoctial, to_state
from jaxorbit.mission._engine import Engine, Mission, engine_of, fly
from jaxorbit.mission._flight import Burns, Flight, Log, Names
from jaxorbit.mission._kinds import over_members
from jaxorbit.mission._listing import Operation
from jaxorbit.mission._program import Program
from jaxorbit.mission._sampling import sampled
from jaxorbit.mission._steps import Step, checked_steps
from jaxorbit.mission._turn import Entry, Progress
from jaxorbit.propagation import Dynamics
from jaxorbit.status import Status
from jaxorbit.time import Epoch, seconds_from

_SHORT_LOG = 200  # entries; a log that can be no longer has that length, under ``jit`` or not


def mission_of(
    dynamics: Dynamics,
    state: StateVector | Classical | Equinoctial,
    steps: Sequence[Step],
    *,
    mass: Kg | None = None,
    dry_mass: Kg = 0.0,
    start: Instant = 0.0,
    end: Instant | None = None,
    burn_errors: Numeric | None = None,
    min_altitude: Km | None = None,
    rtol: Numeric = DEFAULT_RTOL,
    max_steps: int | None = None,
) -> Mission:
    if not isinstance(dynamics, Dynamics):
        raise TypeError(f"The first argument must be a jo.Dynamics; got {type(dynamics).__name__}.")
    if isinstance(state, Classical | Equinoctial):
        state = to_state(state, dynamics.mu)
    first = seconds_from(dynamics.epoch, start, "start")
    last = None if end is None else seconds_from(dynamics.epoch, end, "end")
    if last is not None and not (first.ndim or last.ndim):
        validate.require(last >= first, "A mission goes forwards, so end must not be before start")
        validate.require(abs(last) < np.inf, "end must be finite; leave it out for no limit")
    errors = validate.vectors(np.zeros(3) if burn_errors is None else burn_errors, 3, "burn_errors")
    rtol, _, _ = checked_settings(rtol, None, 1 if max_steps is None else max_steps)
    return Mission(
        dynamics=dynamics,
        state=validate.vectors(state, 6, "state"),
        steps=_anchored(checked_steps(steps), dynamics),
        mass=None if mass is None else dynamics._mass(mass),
        dry_mass=validate.non_negative(dry_mass, "dry_mass"),
        start=first,
        end=last,
        min_altitude=None if min_altitude is None else validate.real(min_altitude, "min_altitude"),
        burn_errors=errors if errors.ndim > 1 else errors[None],
        memory=np.zeros(0),
        rtol=rtol,
        max_steps=max_steps,
    )


def _anchored(steps: tuple[Step, ...], dynamics: Dynamics) -> tuple[Step, ...]:
    """With their dates as seconds. The models that they switch to keep their epochs."""
    leaves, tree = jax.tree.flatten(steps, is_leaf=lambda x: isinstance(x, Dynamics | Epoch))
    own = [
        seconds_from(dynamics.epoch, x, "A step's time") if isinstance(x, Epoch) else x
        for x in leaves
    ]
    return jax.tree.unflatten(tree, own)


def _compacted(engine: Engine, rows: Any, operations: Sequence[Operation], most: float) -> Any:
    """``(members, n, row)``: each member's entries of some kinds, and then rows with none."""
    xp = namespace(rows)
    is_kind = np.append(np.isin(engine.program.code.operation, operations)[:-1], False)
    is_kept = xp.asarray(is_kind)[Entry.of(rows).place]
    if staged() or most <= _SHORT_LOG:
        length = int(min(most, 2 * engine.turns))
    else:
        length = int(most_of_any_member(is_kept.sum(axis=1).max()))
    length = max(length, 1)
    is_kept = xp.pad(is_kept, [(0, 0), (0, max(0, length - rows.shape[1]))])
    order = xp.argsort(~is_kept, axis=1, stable=True)[:, :length, None]
    found = xp.take_along_axis(rows, xp.minimum(order, rows.shape[1] - 1), axis=1)
    is_padding = ~xp.take_along_axis(is_kept[..., None], order, axis=1)
    return xp.where(is_padding & (np.arange(rows.shape[2]) == 0), -1.0, found)


def _names(engine: Engine) -> Names:
    listing, bodies = engine.listing, engine.program.bodies
    epoch = [concrete(part) for part in jax.tree.leaves(listing.models[0].epoch)]
    return Names(
        steps=tuple(listing.names),
        centers=tuple(model.center for model in listing.models),
        sources=tuple((None, *bodies.sources)[k] for k in bodies.of_models),
        epoch=tuple(map(float, epoch)) if epoch and all(x is not None for x in epoch) else None,  # type: ignore[arg-type]
    )


@jit(static=["batch", "has_mass"])
def _result(
    program: Program,
    at: Progress,
    rows: Array,
    burns: Array,
    names: Names,
    batch: tuple[int, ...],
    has_mass: bool,
) -> Flight:
    def read(rows: Array) -> tuple[Array, Array, Entry]:
        entry = Entry.of(rows)
        is_used = entry.place >= 0
        step, model = program.instruction(entry.place).step, jnp.where(is_used, entry.model, -1)
        return step, model, Entry.of(nan_unless(rows, is_used))

    def mass(value: Array) -> Array | None:
        return value if has_mass else None

    *which, (_, _, before, after, *_) = read(rows)
    log = Log._make(
        [
            *which,
            before.t,
            after.t,
            before.state,
            after.state,
            mass(after.mass),
            after.dv - before.dv,
            names,
        ]
    )
    *which, (_, _, before, after, _, components) = read(burns)
    sizes = after.t - before.t, after.dv - before.dv
    burned = Burns._make(
        [*which, before.t, *sizes, components, before.state, mass(after.mass), names]
    )
    end = jax.tree.map(lambda x: nan_unless(x, at.status != Status.INVALID_INPUT), at.craft)
    flight = Flight(
        end.t, end.state, mass(end.mass), end.dv, at.status, burned, log, None, None, None
    )
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), flight)


def result_of(mission: Mission, engine: Engine, at: Progress, rows: Any) -> tuple[Flight, Any]:
    """From what ``fly`` gives: the flight with no samples, and the rows of its log."""
    rows = namespace(rows).stack(rows, axis=1) if isinstance(rows, list) else rows.swapaxes(0, 1)
    extent, has_mass = engine.listing.extent, mission.mass is not None
    every = _compacted(engine, rows, list(Operation), extent.turns)
    burns = _compacted(engine, every, (Operation.BURN, Operation.IMPULSE), extent.burns)
    return _result(engine.program, at, every, burns, _names(engine), mission.batch, has_mass), every


def flight_of(mission: Mission, times: Instant | None = None) -> Flight:
    engine, batch, has_mass = engine_of(mission), mission.batch, mission.mass is not None
    if times is not None:
        times = time_axis(seconds_from(mission.dynamics.epoch, times, "times"))
        if validate.common_shape({"the mission": batch, "times": times.shape[:-1]}) != batch:
            raise ValueError(f"times must be (T,), or have the batch's shape {batch} before that.")
        check_memory(batch, times.shape[-1], 7, times)
    at, rows = fly(mission, engine)
    flight, every = result_of(mission, engine, at, rows)
    if (known := concrete(at.craft.t)) is not None:  # to warn of data that ran out on the way
        engine.listing.models[0]._motion(mission.start, known, mass=mission.mass)
    if times is None:
        return flight
    arcs = _compacted(engine, every, (Operation.COAST, Operation.BURN), engine.listing.extent.turns)
    found = sampled(engine, at, arcs, over_members(times, 1, batch))
    states, mass = (x.reshape(batch + x.shape[1:]) for x in found)
    return flight._replace(times=jnp.asarray(times), states=states, mass=mass if has_mass else None)


@public
def run(
    dynamics: Dynamics,
    state: StateVector | Classical | Equinoctial,
    steps: Sequence[Step],
    *,
    mass: Kg | None = None,
    end: Instant | None = None,
    rtol: Numeric = DEFAULT_RTOL,
    times: Instant | None = None,
    start: Instant = 0.0,
    dry_mass: Kg = 0.0,
    burn_errors: Numeric | None = None,
    min_altitude: Km | None = None,
    max_steps: int | None = None,
) -> Flight:
    """Fly the steps in order, until they or the time run out.

    Every number may be an array over a batch, and each member keeps its own place in the steps. It
    works under ``jit``, ``vmap`` and both modes of autodiff, through the times of the events too.

    Args:
        dynamics: the forces, until a ``Switch``.
        state: ``(..., 6)`` in km and km/s about their centre; or elements.
        steps: a list.
        mass: kg at the start.
        end: the time at which to stop, in seconds from the epoch or as a date. Without it, a
            mission that has waited 400 days for its events stops with ``Status.NO_EVENT``.
        rtol: as for ``jo.propagate``.
        times: ``(T,)`` or ``(..., T)``, at which the result is to have ``states``. That flies each
            arc a second time.
        start: the time of the state.
        dry_mass: kg. A member stops there with ``Status.OUT_OF_PROPELLANT``, before any impulse
            that would take it lower.
        burn_errors: ``(..., n, 3)``. Each impulse in turn gains the next row times its own size, on
            its own axes. After the last row the first comes again.
        min_altitude: as for ``jo.propagate``.
        max_steps: the steps and crossings after which a member gives up with
            ``Status.STEP_LIMIT``: 100,000 by default. Under ``jit`` it is 2,000, and sets the
            length of the logs of a mission that repeats without a count.

    Returns:
        A ``Flight``.

    Examples:
        >>> from jaxorbit.mission import Coast, Impulse
        >>> steps = [Coast(until=jo.events.Apoapsis(), count=3), Impulse([0.1, 0, 0])]
        >>> orbit = jo.elements.Classical(8000.0, 0.1)
        >>> flight = jo.mission.run(jo.Dynamics(jo.forces.PointMass()), orbit, steps)
        >>> print(f"{flight.burn_times[0]:.0f}")
        17803
    """
    options: dict[str, Any] = {"mass": mass, "dry_mass": dry_mass, "start": start, "end": end}
    options |= {"burn_errors": burn_errors, "min_altitude": min_altitude, "max_steps": max_steps}
    return flight_of(mission_of(dynamics, state, steps, rtol=rtol, **options), times)
