"""One turn for every member of a flat batch: an instant step if it is at one, and then an arc.

Each member has its own place in the program. Only the jumps are a loop, and they are not
differentiated, so a turn has both modes of autodiff.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.ode.solve import Solution
from jaxorbit._core.results import by_member
from jaxorbit.forces import Thrust
from jaxorbit.mission._kinds import each_lane
from jaxorbit.mission._laws import Point
from jaxorbit.mission._listing import Operation
from jaxorbit.mission._program import Program
from jaxorbit.propagation import Arcs, Gated
from jaxorbit.status import Status

RUNNING = -1
_AFTER_END = 1.0  # s; a burn that is off, or has no limit, switches this long after the mission


class Craft(NamedTuple):
    t: Array
    state: Array
    mass: Array
    dv: Array  # so far


class Entry(NamedTuple):
    """A step that a member has taken. It is stored as one row of numbers."""

    place: Array  # -1 if there is none
    model: Array  # in whose frame it began
    before: Craft
    after: Craft
    deadline: Array
    components: Array  # of an impulse

    def packed(self) -> Array:
        count = len(self.place)
        return safe.join(*(x.reshape(count, -1).astype(float) for x in jax.tree.leaves(self)))

    @classmethod
    def of(cls, rows: Any) -> "Entry":
        crafts = (
            Craft(x[..., 0], x[..., 1:7], x[..., 7], x[..., 8])
            for x in (rows[..., 2:], rows[..., 11:])
        )
        whole = rows[..., :2].astype(np.int32)
        return cls._make([whole[..., 0], whole[..., 1], *crafts, rows[..., 20], rows[..., 21:]])


class Progress(NamedTuple):
    """Where each member is."""

    craft: Craft
    status: Array
    place: Array
    model: Array
    rounds: Array  # (members, depth) of each loop that it is in
    crossings: Array  # that its arc still waits for; 0 before the arc has begun
    began: Craft  # at the start of its arc
    deadline: Array
    impulses: Array  # how many so far
    waited: Array  # for its last event, which foretells the next wait
    memory: Array
    marks: tuple[Point, ...]  # for each goal, where the member last passed it


def _members(at: Progress) -> Array:
    return jnp.arange(len(at.status))


def _point(program: Program, at: Progress, center: str | None) -> Point:
    t, state, mass, _ = at.craft
    mu = program.bodies.mu(center, at.model, _members(at))
    return Point(t, program.bodies.about(center, t, state, at.model), mass, mu, at.memory)


def _evaluated(
    program: Program, at: Progress, kinds: Any, wanted: Array, found: Any, *args: Any
) -> Any:
    """``found``, with the value of its own model for each lane that is ``wanted`` and has one."""
    for kind in kinds:
        is_here, model = kind.at(at.place, _members(at))
        is_here &= wanted
        own = each_lane(model, is_here, _point(program, at, kind.center), *args)
        found = by_member(is_here, own, found)
    return found


def _failing(at: Progress, fails: Array, status: Status | Array) -> Progress:
    return at._replace(status=jnp.where(fails, status, at.status).astype(jnp.int32))


def _jumped(program: Program, at: Progress) -> Progress:
    """Follow the loops and the conditions to the next step."""
    program, fixed = lax.stop_gradient((program, at))

    def jumps(place: Array, status: Array) -> Array:
        return (status == RUNNING) & (program.instruction(place).operation > Operation.STOP)

    def jump(state: tuple[Any, ...]) -> tuple[Any, ...]:
        place, status, rounds, count = state
        now, moves = program.instruction(place), jumps(place, status)
        here = fixed._replace(place=place)
        value = _evaluated(program, here, program.conditions, moves, jnp.zeros(len(place)))
        is_loop = moves & (now.operation == Operation.LOOP)
        is_own = is_loop[:, None] & (np.arange(program.depth) == now.depth[:, None])
        is_last = (is_own & (rounds + 1 == now.limit[:, None])).any(axis=1)
        goes_on = (value > 0) | is_last
        place = jnp.where(moves, jnp.where(goes_on, place + 1, now.target), place)
        rounds = jnp.where(is_own, jnp.where(goes_on[:, None], 0, rounds + 1), rounds)
        status = jnp.where(jnp.isnan(value), np.int32(Status.INVALID_INPUT), status)
        return place, status, rounds, count + 1

    # A loop that takes no step is left for the next turn, so that it counts against the limit.
    most = 2 * len(program.code.operation)
    start = fixed.place, fixed.status, fixed.rounds, 0
    place, status, rounds, _ = lax.while_loop(
        lambda x: jumps(*x[:2]).any() & (x[3] < most), jump, start
    )
    at = at._replace(place=place, status=status, rounds=rounds)
    is_done = (status == RUNNING) & (program.instruction(place).operation == Operation.STOP)
    return _failing(at, is_done, Status.OK)


def _kicked(program: Program, at: Progress, wanted: Array) -> tuple[Craft, Array]:
    """After each member's impulse, and its components."""
    errors = jnp.asarray(program.errors)
    error = errors[_members(at) % len(errors), at.impulses % errors.shape[1]]
    t, state, mass, dv = at.craft
    none = jnp.zeros_like(error), jnp.zeros_like(error), jnp.ones_like(t)
    components, change, left = _evaluated(program, at, program.impulses, wanted, none, error)
    return Craft(
        t, state.at[:, 3:].add(change), mass * left, dv + safe.norm(components)
    ), components


def _after_instant(program: Program, at: Progress) -> tuple[Progress, Entry]:
    now = program.instruction(at.place)

    def is_at(operation: Operation) -> Array:
        return (at.status == RUNNING) & (now.operation == operation)

    kicks, switches, remembers, marks = map(
        is_at, (Operation.IMPULSE, Operation.SWITCH, Operation.REMEMBER, Operation.GOAL)
    )
    craft, components = _kicked(program, at, kicks)
    model = jnp.where(switches, now.target, at.model)
    if len(program.bodies.of_models) > 1:
        craft = craft._replace(state=program.bodies.switched(craft.t, craft.state, at.model, model))
    after = at._replace(
        craft=craft,
        place=at.place + 1,
        model=model,
        impulses=at.impulses + kicks,
        memory=_evaluated(program, at, program.memories, remembers, at.memory),
        marks=tuple(
            by_member(marks & (now.target == k), _point(program, at, goal.center), mark)
            for k, (goal, mark) in enumerate(zip(program.goals, at.marks, strict=True))
        ),
    )
    is_invalid = (kicks | switches) & ~jnp.isfinite(craft.state.sum(axis=1) + craft.mass)
    is_dry = kicks & (craft.mass < at.craft.mass) & (craft.mass < program.dry_mass)
    acts = (kicks | switches | remembers | marks) & ~is_invalid & ~is_dry
    place = jnp.where(acts & (kicks | switches), at.place, -1)
    entry = Entry(place, at.model, at.craft, craft, craft.t, components)
    at = _failing(by_member(acts, after, at), is_dry, Status.OUT_OF_PROPELLANT)
    return _failing(at, is_invalid, Status.INVALID_INPUT), entry


def _is_at_arc(program: Program, at: Progress) -> Array:
    return (at.status == RUNNING) & (program.instruction(at.place).operation <= Operation.BURN)


def _at_end(program: Program, at: Progress, ends: Array) -> Progress:
    return _failing(at, ends, Status.OK if program.has_end else Status.NO_EVENT)


def _with_arc_begun(program: Program, at: Progress) -> Progress:
    begins = _is_at_arc(program, at) & (at.crossings == 0)
    deadline = _evaluated(program, at, program.timers, begins, at.deadline)
    at = at._replace(
        crossings=jnp.where(begins, program.instruction(at.place).limit, at.crossings),
        began=by_member(begins, at.craft, at.began),
        deadline=jnp.nan_to_num(deadline, nan=np.inf, posinf=np.inf),
    )
    at = _at_end(program, at, begins & (at.craft.t >= program.end) & (deadline > at.craft.t))
    return _failing(at, begins & jnp.isnan(deadline), Status.INVALID_INPUT)


class Agenda(NamedTuple):
    """What any member has to do, so that a turn can skip the rest."""

    is_running: Array
    has_entry: Array
    flies: Array  # for each model


@jit(internal=True)
def before_arc(program: Program, at: Progress) -> tuple[Progress, Array, Agenda]:
    """Up to the next flight. The rows are those of the instant steps on the way."""
    at, entry = _after_instant(program, _jumped(program, at))
    at = _with_arc_begun(program, _jumped(program, at))
    models = np.arange(len(program.bodies.of_models))
    flies = (_is_at_arc(program, at) & (at.model == models[:, None])).any(axis=1)
    return at, entry.packed(), Agenda((at.status == RUNNING).any(), (entry.place >= 0).any(), flies)


def burns_at(
    program: Program, place: Array, member: Array, start: Array, deadline: Array
) -> list[Thrust]:
    """One of each kind, which is on for the lanes that are at it."""
    never = lax.stop_gradient(jnp.asarray(program.end)[member]) + _AFTER_END
    duration = jnp.where(jnp.isfinite(deadline), deadline, never) - start
    found = []
    for kind in program.burns:
        is_on, burn = kind.at(place, member)
        times = {
            "start": jnp.where(is_on, start, never),
            "duration": jnp.where(is_on, duration, 1.0),
        }
        found.append(burn._with(dry_mass=is_on * jnp.asarray(program.dry_mass)[member], **times))
    return found


class Flyers(NamedTuple):
    """The arcs of the members that are in one model. The others stay where they are."""

    flies: Array
    key: Array  # so that arcs of a like length share a block
    y: Array
    stop: Array  # (members, 1)
    events: list[Gated]
    burns: list[Thrust]


@jit(internal=True)
def flyers_of(program: Program, arcs: Arcs, model: Array, at: Progress) -> Flyers:
    flies, members = _is_at_arc(program, at) & (at.model == model), _members(at)
    place = jnp.where(flies, at.place, -1)  # the last instruction, which has no event and no burn
    stop = jnp.where(at.deadline <= program.end, at.deadline, program.end)
    events = [kind.at(place, members) for kind in program.events]
    waits = sum((is_on for is_on, _ in events), jnp.zeros_like(flies)) & (at.waited > 0)
    span = jnp.minimum(stop - at.craft.t, jnp.where(waits, at.waited, jnp.inf))
    return Flyers(
        flies=flies,
        key=lax.stop_gradient(jnp.where(flies, -span, jnp.inf)),
        y=arcs.coordinates(at.craft.state, at.craft.mass),
        stop=jnp.where(flies, stop, at.craft.t)[:, None],
        events=[Gated(event, is_on.astype(float)) for is_on, event in events],
        burns=burns_at(program, place, members, at.began.t, at.deadline),
    )


@jit(internal=True)
def after_arc(
    program: Program, arcs: Arcs, at: Progress, flies: Array, flown: Solution, rows: Array
) -> tuple[Progress, Array]:
    """``rows`` gains those of the arcs that have ended."""
    is_valid = flown.status != Status.INVALID_INPUT
    state, mass, dv = arcs.parts(flown.end_state, at.craft.mass)
    craft = by_member(
        flies & is_valid, Craft(flown.end_time, state, mass, at.craft.dv + dv), at.craft
    )
    crosses = flies & (sum(record.number for record in flown.records) > 0)
    arrives = flies & (flown.status == Status.OK)
    is_done = (crosses & (at.crossings == 1)) | (arrives & (at.deadline <= program.end))
    after = at._replace(
        craft=craft,
        waited=lax.stop_gradient(jnp.where(crosses, craft.t - at.craft.t, at.waited)),
        place=at.place + is_done,
        crossings=jnp.where(is_done, 0, at.crossings - crosses),
    )
    after = _at_end(program, after, arrives & ~is_done)
    after = _failing(after, flies & ~arrives & ~crosses, flown.status)
    has_ended = flies & is_valid & (is_done | (after.status != RUNNING))
    nothing = jnp.full((len(flies), 3), np.nan)
    entry = Entry(at.place, at.model, at.began, craft, at.deadline, nothing)
    return after, by_member(has_ended, entry.packed(), rows)


@jit(internal=True)
def first_progress(program: Program, craft: Craft, memory: Array) -> tuple[Progress, Array]:
    """And rows with no entry. An invalid member borrows a state, to keep NaN out of a gradient."""
    is_valid = jnp.isfinite(craft.t + craft.state.sum(axis=1) + program.end) & (craft.mass > 0)
    is_valid &= program.end >= craft.t
    donor = jax.tree.map(lambda x: jnp.nan_to_num(x[jnp.argmax(is_valid)], nan=1.0), craft)
    craft = by_member(is_valid, craft, lax.stop_gradient(donor))
    zero = jnp.zeros(len(is_valid), jnp.int32)
    unknown = Point(craft.t, craft.state, craft.mass, craft.t, memory)
    at = Progress(
        craft=craft,
        status=jnp.where(is_valid, RUNNING, Status.INVALID_INPUT).astype(jnp.int32),
        place=zero,
        model=zero,
        rounds=jnp.zeros((len(zero), program.depth), jnp.int32),
        crossings=zero,
        began=craft,
        deadline=craft.t,
        impulses=zero,
        waited=jnp.zeros(len(zero)),
        memory=memory,
        marks=(jax.tree.map(lambda x: jnp.full_like(x, np.nan), unknown),) * len(program.goals),
    )
    return at, Entry(zero - 1, zero, craft, craft, craft.t, craft.state[:, :3]).packed()


@jit(internal=True)
def last_progress(program: Program, at: Progress) -> Progress:
    """One that is still running has used up its turns, unless only jumps were left."""
    at = _jumped(program, at)
    return _failing(at, at.status == RUNNING, Status.STEP_LIMIT)
