"""Set a mission up for a flat batch, and take its turns."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete, most_of_any_member, namespace, staged
from jaxorbit._core.model import Model, batch_shapes, per_orbit, shared, static
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS
from jaxorbit.mission import _turn
from jaxorbit.mission._kinds import over_members, stacked
from jaxorbit.mission._listing import LONGEST_WAIT, Listing
from jaxorbit.mission._program import Program, bodies_of, program_of
from jaxorbit.mission._steps import Step
from jaxorbit.mission._turn import Craft, Progress
from jaxorbit.propagation import Arcs, Dynamics, Gated, covering

STAGED_TURNS = 2000  # the most by default under ``jit``, where each has its place in the result
_NO_MASS = 1.0  # kg, which stands in where none is given


class Mission(Model):
    """The checked arguments of ``run``."""

    dynamics: Dynamics
    state: Any = per_orbit(1)
    steps: tuple[Step, ...]
    mass: Any
    dry_mass: Any
    start: Any
    end: Any
    min_altitude: Any
    burn_errors: Any = per_orbit(2)
    memory: Any = per_orbit(1)
    rtol: Any = shared()
    max_steps: int | None = static()

    @property
    def batch(self) -> tuple[int, ...]:
        batch = validate.common_shape(batch_shapes(self))
        if 0 in batch:
            raise ValueError(f"The batch is empty (shape {batch}); give at least one state.")
        return batch


def _known_span(*times: Any) -> tuple[float, float]:
    """Of those that ``jit`` does not hide, and the epoch."""
    known = [t[np.isfinite(t)] for t in map(concrete, times) if t is not None]
    every = np.concatenate([np.zeros(1), *known])
    return every.min(), every.max()


def _end_of(mission: Mission, listing: Listing) -> Any:
    if mission.end is not None:
        return mission.end
    if listing.needs_end:
        raise ValueError(
            "This mission would never end; pass end=, or give each Repeat a count and each Coast "
            "and Burn a limit."
        )
    longest = listing.extent.seconds + (LONGEST_WAIT if listing.waits else 1.0)
    start = mission.start if (known := concrete(mission.start)) is None else known
    return namespace(start).maximum(start, 0.0) + longest


class Engine(NamedTuple):
    listing: Listing
    program: Program
    arcs: list[Arcs]  # for each model
    settings: dict[str, Any]  # of the integrator
    turns: int  # the most


def engine_of(mission: Mission) -> Engine:
    listing, batch = Listing(mission.dynamics, mission.steps), mission.batch
    if listing.needs_mass and mission.mass is None:
        raise ValueError("A Burn, or an Impulse with an isp, needs the mass; pass mass= in kg.")
    end = _end_of(mission, listing)
    first, last = _known_span(mission.start, end, *mission.dynamics._window)
    program = program_of(
        listing,
        bodies_of(listing, covering(first, last), batch),
        batch,
        end=over_members(end, 0, batch),
        has_end=mission.end is not None,
        dry_mass=over_members(mission.dry_mass, 0, batch),
        errors=stacked([mission.burn_errors], 2, batch)[0],
    )
    events = [Gated(kind.example(), 1.0) for kind in program.events]
    burns = [kind.example() for kind in program.burns]
    options = {"mass": mission.mass, "min_altitude": mission.min_altitude}
    arcs = [
        Arcs.of(model, (first, last), events, burns, batch, **options) for model in listing.models
    ]
    limit = mission.max_steps or (STAGED_TURNS if staged() else DEFAULT_MAX_STEPS)
    settings = {"rtol": mission.rtol, "max_steps": max(limit, DEFAULT_MAX_STEPS)}
    return Engine(listing, program, arcs, settings, int(min(max(listing.extent.turns, 1), limit)))


def _if_any(flag: Array, act: Any, state: Any) -> Any:
    """Under ``vmap`` all the members take the same branch, since one that is idle does no harm."""
    is_wanted = most_of_any_member(flag)
    if staged():
        return lax.cond(is_wanted, act, lambda same: same, state)
    return act(state) if is_wanted else state


def _flown(engine: Engine, model: int, state: tuple[Progress, Array]) -> tuple[Progress, Array]:
    (at, rows), arcs = state, engine.arcs[model]
    flies, key, y, stop, events, burns = _turn.flyers_of(engine.program, arcs, np.int32(model), at)
    options = {"start": at.craft.t, "is_arc": True, "key": key, **engine.settings}
    flown = arcs.fly(y, at.craft.mass, stop, events, burns, **options)
    return _turn.after_arc(engine.program, arcs, at, flies, flown, rows)


def _one_turn(
    engine: Engine, at: Progress, blank: Array
) -> tuple[Progress, list[Array], _turn.Agenda]:
    """With the rows of its instant steps, and those of its arcs."""
    at, instants, agenda = _turn.before_arc(engine.program, at)
    state = at, blank
    for model in range(len(engine.arcs)):
        state = _if_any(agenda.flies[model], functools.partial(_flown, engine, model), state)
    return state[0], [instants, state[1]], agenda


def _in_python(engine: Engine, at: Progress, blank: Array) -> tuple[Progress, list[Array]]:
    """Each flight is then a plain call: interpreted at first, and run on every core."""
    rows = [blank]
    for _ in range(engine.turns):
        at, (instants, arcs), agenda = _one_turn(engine, at, blank)
        rows += [instants] * bool(most_of_any_member(agenda.has_entry))
        rows += [arcs] * (arcs is not blank)
        if not most_of_any_member(agenda.is_running):
            break
    return at, rows


def _in_one_program(engine: Engine, at: Progress, blank: Array) -> tuple[Progress, Array]:
    """A loop of fixed length, which can be reversed. A gradient keeps only each turn's state."""

    def turn(state: tuple[Progress, Array]) -> tuple[Progress, Array]:
        at, rows, _ = _one_turn(engine, state[0], blank)
        return at, jnp.stack(rows)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def unless_done(at: Progress, _: None) -> tuple[Progress, Array]:
        return _if_any((at.status == _turn.RUNNING).any(), turn, (at, jnp.stack([blank] * 2)))

    at, rows = lax.scan(unless_done, at, length=engine.turns)
    return at, rows.reshape(-1, *blank.shape)


def fly(mission: Mission, engine: Engine) -> tuple[Progress, Any]:
    """Where each member ends; and the packed entries of the turns, as a list or an array."""
    batch = mission.batch
    mass = np.float64(_NO_MASS) if mission.mass is None else mission.mass
    given = (
        (mission.start, 0),
        (mission.state, 1),
        (mass, 0),
        (np.zeros(()), 0),
        (mission.memory, 1),
    )
    *craft, memory = (over_members(value, rank, batch) for value, rank in given)
    at, blank = _turn.first_progress(engine.program, Craft(*craft), memory)
    at, rows = (_in_one_program if staged() else _in_python)(engine, at, blank)
    return _turn.last_progress(engine.program, at), rows
