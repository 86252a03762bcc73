"""The integrator's entry point: any batch shape, times in any order, a status for each member."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.autodiff.kernels import Shape
from jaxorbit._core.backend.compile.compiler import jit, part
from jaxorbit._core.backend.placement import free_memory, on_default_device
from jaxorbit._core.backend.tracing import concrete, staged
from jaxorbit._core.model import batch_shapes, flatten_batch, in_lanes, ranks
from jaxorbit._core.ode.flight import Flight, Problem
from jaxorbit._core.ode.forward import Outputs, memory_rows, report
from jaxorbit._core.ode.kernel import window_length
from jaxorbit._core.ode.multistep.flight import faster_flight
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.step import Settings
from jaxorbit._core.ode.system import System
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.sharding import Members, is_on_mesh, on_devices, on_shards
from jaxorbit._core.typing import Arrays, Convertible, Numeric, PyTree
from jaxorbit.status import Status

DEFAULT_RTOL = 1e-12
DEFAULT_MAX_STEPS = 100_000


class Occurrences(NamedTuple):
    """The recorded crossings of one root, in order of time and padded with NaN."""

    times: Array
    states: Array
    direction: Array
    number: Array


class Solution(NamedTuple):
    states: Array  # (..., T, size), zero where not reached
    reached: Array  # (..., T)
    status: Array
    steps: Array
    end_time: Array
    end_state: Array
    records: tuple[Occurrences, ...]  # for the roots that have a capacity


def _every(flags: Array) -> Array:
    return flags.all(axis=tuple(range(1, flags.ndim)))


@part
def _with_valid_inputs(valid: Array, array: Array) -> Array:
    """An invalid lane borrows a valid one's, so that it puts no NaN into a shared gradient."""
    donor = lax.stop_gradient(jnp.nan_to_num(array[jnp.argmax(valid)], posinf=jnp.inf))
    return jnp.where(valid.reshape((-1,) + (1,) * (array.ndim - 1)), array, donor)


@jit(static=("batch", "in_order", "directions", "length"), internal=True)
def _flatten(
    system: System,
    y: Array,
    times: Array,
    start: Array,
    batch: Shape,
    in_order: bool,
    directions: tuple[int, ...],
    length: int,
) -> Problem:
    restore = None
    if not in_order:
        order = jnp.argsort(times, axis=-1)
        times = jnp.take_along_axis(times, order, axis=-1)
        restore = jnp.argsort(order, axis=-1)
    ranked = zip(jax.tree.leaves(system), ranks(system), strict=True)
    own = [flatten_batch(leaf, rank, batch) for leaf, rank in ranked if rank is not None]
    start = flatten_batch(start, 0, batch)
    y = flatten_batch(y, 1, batch)
    times = flatten_batch(times, 1, batch)
    valid = jnp.isfinite(start) & _every(jnp.isfinite(y)) & _every(jnp.isfinite(times))
    for leaf in own:
        valid &= _every(~jnp.isnan(leaf))
    lanes = in_lanes(system, batch)
    key, sensible = lax.stop_gradient(lanes.sort_key(y.T))
    valid &= sensible

    with_valid_inputs = functools.partial(_with_valid_inputs, valid)
    legs = [with_valid_inputs(times)[:, ::direction] for direction in directions]
    firsts = range(0, times.shape[1], length)
    return Problem(
        key=jnp.where(valid, key, jnp.inf),
        start=with_valid_inputs(start),
        y=with_valid_inputs(y),
        memory=jnp.zeros((len(y), memory_rows(lanes, start))),
        valid=valid.astype(float),
        stops=[leg[:, -1] for leg in legs],
        windows=[[leg[:, first : first + length] for first in firsts] for leg in legs],
        own=list(map(with_valid_inputs, own)),
        restore=restore,
    )


def _occurrences(rows: Array) -> Occurrences:
    used = rows[..., 0] != 0
    order = jnp.argsort(jnp.where(used, rows[..., 1], jnp.inf), axis=-1)
    rows = jnp.take_along_axis(rows, order[..., None], axis=-2)
    direction = rows[..., 0].astype(jnp.int32)
    return Occurrences(rows[..., 1], rows[..., 2:], direction, used.sum(axis=-1, dtype=jnp.int32))


def _along_leg(windows: list[Outputs], direction: int, first: Array) -> tuple[Array, Array]:
    """A leg's states, and where they were reached, in the order of time."""
    states = jnp.concatenate([window.states for window in windows], axis=1)[:, ::direction]
    count = lax.stop_gradient(jnp.stack([window.reached for window in windows]).sum(axis=0))
    place = jnp.arange(states.shape[1]) - first[:, None]
    place = place if direction > 0 else -1 - place
    return states, (place >= 0) & (place < count[:, None])


@jit(static=("batch", "directions", "capacities"), internal=True)
def _assemble(
    legs: list[list[Outputs]],
    problem: Problem,
    batch: Shape,
    directions: tuple[int, ...],
    capacities: tuple[int, ...],
) -> Solution:
    first = sum(jnp.sum(times < problem.start[:, None], axis=1) for times in problem.windows[0])
    along = [_along_leg(*pair, jnp.asarray(first)) for pair in zip(legs, directions, strict=True)]
    states = functools.reduce(jnp.add, [states for states, _ in along])
    reached = functools.reduce(jnp.logical_or, [reached for _, reached in along])
    ends = [windows[-1] for windows in legs]
    status, steps = (jnp.stack(x) for x in zip(*(report(end.memory) for end in ends), strict=True))
    # Report the worse status of the two directions, or the forward one if both went well.
    is_forward = jnp.argmax(2 * jnp.minimum(status, Status.IMPACT) + (steps > 0), axis=0) == 0
    records = functools.reduce(jnp.add, [window.records for windows in legs for window in windows])
    edges = np.cumsum((0, *capacities))
    solution = Solution(
        states=states,
        reached=reached,
        status=jnp.where(is_forward, status[0], status[-1]),
        steps=steps.sum(axis=0),
        end_time=jnp.where(is_forward, ends[0].t, ends[-1].t),
        end_state=jnp.where(is_forward[:, None], ends[0].y, ends[-1].y),
        records=tuple(_occurrences(records[:, a:b]) for a, b in itertools.pairwise(edges)),
    )
    solution = jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), solution)
    if problem.restore is None:
        return solution
    restore = jnp.broadcast_to(problem.restore, solution.reached.shape)
    return solution._replace(
        states=jnp.take_along_axis(solution.states, restore[..., None], axis=-2),
        reached=jnp.take_along_axis(solution.reached, restore, axis=-1),
    )


def check_memory(batch: Shape, count: int, size: int, beside: Arrays) -> None:
    """Refuse a result that cannot fit on the device of ``beside``, before any work is done."""
    needed = 3 * 8 * math.prod(batch) * count * (size + 1)  # the result and its working copies
    validate.room_for(
        needed,
        f"{math.prod(batch):,} trajectories at {count:,} times",
        "Ask for fewer times, loop over slices of the batch, or use `jaxorbit propagate`, which "
        "streams to disk.",
        free_memory(beside),
    )


def time_axis(given: Convertible) -> Arrays:
    """Output times as an array of shape ``(..., T)``."""
    times = validate.real(given, "times")
    if times.ndim == 0 or times.shape[-1] == 0:
        raise ValueError(
            f"times must have shape (T,) or (..., T) with T at least 1; got {times.shape}. "
            "Write a single time as [t]."
        )
    if times.ndim == 1 and (known := concrete(times)) is not None and not np.isfinite(known).all():
        raise ValueError("times must be finite; remove the NaN or infinite entries.")
    return times


def checked_settings(rtol: Numeric, step: Numeric | None, max_steps: int) -> tuple[Any, Any, int]:
    rtol = validate.checked(
        rtol, "rtol", lambda x: (x >= 1e-16) & (x <= 1e-3), "from 1e-16 to 1e-3"
    )
    step = None if step is None else validate.positive(step, "step")
    if np.ndim(rtol) or (step is not None and np.ndim(step)):
        raise ValueError("rtol and step apply to the whole batch; give each as one number.")
    return rtol, step, validate.count(max_steps, "max_steps", 1)


def members_of(system: System, y: Arrays, times: Arrays, start: Arrays, *others: PyTree) -> Members:
    """The arguments of a flight in this order, and its batch. ``others`` add nothing to that."""
    shapes = {"states": y.shape[:-1], "times": times.shape[:-1], "start": np.shape(start)}
    batch = validate.common_shape(shapes | batch_shapes(system))
    if 0 in batch:
        raise ValueError(f"The batch is empty (shape {batch}); give at least one state.")
    every_rank = (*ranks(system), 1, 1, 0, *ranks(others))
    return Members((system, y, times, start, *others), every_rank, batch)


def _checked_devices(devices: Sequence[Any]) -> list[Any]:
    given = [devices] if isinstance(devices, jax.Device) else list(np.ravel(devices))
    if (
        not given
        or len(set(given)) < len(given)
        or not all(isinstance(x, jax.Device) for x in given)
    ):
        raise ValueError(
            f"devices must be JAX's devices, each once, as from jax.devices(); got {devices!r}."
        )
    return given


def _integrate_share(
    system: System,
    y: Array,
    times: Array,
    start: Array,
    rtol: Array,
    step: Array | None,
    coasting: Coasting | None,
    **static: Any,
) -> Solution:
    given: dict[str, Any] = {"start": start, "rtol": rtol, "step": step, "coasting": coasting}
    return integrate(system, y, times, **given, **static)


def integrate(
    system: System,
    y: Arrays,
    times: Convertible,
    *,
    start: Numeric = 0.0,
    rtol: Numeric = DEFAULT_RTOL,
    step: Numeric | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
    coasting: Coasting | None = None,
    forced: bool = False,
    internal: bool = False,
    is_arc: bool = False,
    key: Array | None = None,
) -> Solution:
    """Integrate ``system`` from ``y`` at ``start``. Its per-orbit leaves join the batch.

    ``coasting`` is the same system for the multistep method. That then takes the members which it
    flies faster; or, if it is ``forced``, all that it can. An ``internal`` solution may hold
    NumPy's arrays, as in ``compiler.jit``. An arc has one time, which is not before its start.
    ``key`` is alike for members of a flat batch with alike work, in place of the system's own.
    Where it is infinite the member is not flown, and counts as invalid.
    """
    times = time_axis(times)
    start = validate.real(start, "start")
    system = jax.tree.map(validate.real, system)
    rtol, step, max_steps = checked_settings(rtol, step, max_steps)
    members = members_of(system, y, times, start, rtol, step, coasting)
    static = {"max_steps": max_steps, "forced": forced}
    if devices is None and is_on_mesh(members.args):
        return on_shards(_integrate_share, members, **static)
    if devices is not None:
        devices = _checked_devices(devices)
        if devices != jax.local_devices()[:1] or not on_default_device(
            jax.tree.leaves(members.args)
        ):
            return on_devices(_integrate_share, members, devices, **static)
    batch, capacity = members.batch, sum(root.capacity for root in system.roots)
    check_memory(batch, times.shape[-1] + capacity, y.shape[-1], y)

    known, origin = concrete(times), concrete(start)
    in_order = known is not None and bool((np.diff(known, axis=-1) >= 0).all())
    one_way = known is not None and origin is not None and not (known.min(axis=-1) < origin).any()
    in_order |= is_arc
    directions = (1,) if one_way or is_arc else (1, -1)
    # A staged program has fixed shapes anyway, so it takes all the times at once.
    length = times.shape[-1] if staged() or is_arc else window_length(times.shape[-1])
    settings = Settings(rtol, np.zeros(()) if step is None else step, max_steps)  # type: ignore[arg-type]
    flight = Flight(system, settings, length)
    problem = _flatten(system, y, times, start, batch, in_order, directions, length)
    if key is not None:
        problem = problem._replace(key=key, valid=problem.valid * (key < np.inf))
    if coasting is not None:
        flight = faster_flight(flight, coasting, problem, batch, forced)
    signs = list(map(float, directions))
    with progress_bar("Propagating", progress, flight.passes * sum(map(len, problem.windows))):
        if len(signs) > 1 and staged():
            found = flight.scanned(problem, signs)
        else:
            memory, found = problem.memory, []
            for sign, stop, windows in zip(signs, problem.stops, problem.windows, strict=True):
                memory, results = flight.leg(problem.lanes(memory, stop, windows), sign)
                found.append(results)
    solution = _assemble(found, problem, batch, directions, flight.kernel.capacities)
    return solution if internal else jax.tree.map(jnp.asarray, solution)
