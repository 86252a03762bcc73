"""A force as the integrator sees it. Arrays are in lane layout; see ``_core.math.lanes``."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.model import Model, ranks, shared, static
from jaxorbit._core.typing import Numbers
from jaxorbit.events import Event
from jaxorbit.forces import Force, Needs
from jaxorbit.propagation._adapter.context import Context, evaluate
from jaxorbit.propagation._adapter.methods import (
    Outline,
    Request,
    UserMethods,
    asked_by,
    other_bodies,
    own_method,
)
from jaxorbit.status import Status

_LEAST_MASS = 1e-6  # kg, kept back so that no engine is left with no mass to push
_AT_KNOT = 1e-13  # relative to the time; a knot this near has been reached


class Switches(NamedTuple):
    """A force's own share of the integrator's discrete state, each ``(switches, lanes)``."""

    passed: Array
    positive: Array


def _run(
    model: Model,
    traced: UserMethods | None,
    needs: Needs,
    request: Request,
    context: Context,
    switches: Switches | None = None,
) -> list[Array]:
    leaves, tree = jax.tree.flatten(model)
    pairs = list(zip(leaves, ranks(model), strict=True))
    own = [x if rank is None else x[None] for x, rank in pairs]
    sources, flags = dict(needs.bodies), {} if switches is None else switches._asdict()
    if traced is not None:
        return evaluate(traced[request], own, context.inputs(traced[request].asked, sources, flags))
    shapes = tuple(x.shape if rank is None else x.shape[:-1] for x, rank in pairs)
    method = tree, shapes, request._replace(state_size=context.state.shape[1])
    return _evaluate_own(method, own, context.inputs(asked_by(*method), sources, flags))


@part(static=["method"])
def _evaluate_own(
    method: tuple[Any, ...], leaves: list[Array], asked: dict[str, Any]
) -> list[Array]:
    """``method`` holds the arguments of ``own_method``."""
    return evaluate(own_method(*method), leaves, asked)


def event_value(event: Event, context: Context) -> Array:
    request = Request("_value", context.world.center, bodies=other_bodies(event._needs))
    return _run(event, None, event._needs, request, context)[0][:, None]


class Term(Model):
    """Runs the methods of any ``Force``. ``traced`` holds them if they are a user's."""

    force: Force
    outline: Outline = static()
    traced: UserMethods | None = shared()

    @property
    def needs(self) -> Needs:
        return self.outline.needs

    @property
    def accelerates(self) -> bool:
        return "acceleration" in self.outline.methods

    @property
    def jumps(self) -> bool:
        return "jump_forward" in self.outline.methods

    def prepared(self) -> Self:
        """With the work done that is the same for every step."""
        return self

    def _call(
        self, name: str, context: Context, switches: Switches | None = None, switch: int = 0
    ) -> list[Array]:
        """The results of a method, each ``(nodes, size, lanes)``; none if it is not defined."""
        if name not in self.outline.methods and not name.startswith("_"):
            return []
        request = self.outline.request(name, context.world.center, switch)
        results = _run(self.force, self.traced, self.needs, request, context, switches)
        return [result if result.ndim == 3 else result[:, None] for result in results]

    def acceleration(self, context: Context, switches: Switches) -> Array:
        return self._call("acceleration", context, switches)[0]

    def mass_rate(self, context: Context, switches: Switches) -> Array | None:
        flows = self._call("mass_flow", context, switches) if self.needs.spends_mass else []
        return -flows[0] if flows else None

    def delta_v_rate(self, context: Context, switches: Switches) -> Array:
        """For a finite burn."""
        return self._call("_delta_v_rate", context, switches)[0]

    def switch_times(self, context: Context) -> list[Array]:
        return [time[0, 0] for time in self._call("switch_times", context)]

    def switch_functions(self, context: Context) -> list[Array]:
        return self._call("switch_functions", context) if self.outline.switch_functions else []

    def stop_conditions(self, context: Context) -> list[Array]:
        return self._call("stop_conditions", context) if self.outline.stops else []

    def propellant(self, mass: Array) -> list[Array]:
        """What is left to burn, if it burns any."""
        dry_mass = jnp.maximum(getattr(self.force, "dry_mass", 0.0), _LEAST_MASS)
        return [mass - dry_mass] if self.needs.spends_mass else []

    def jump(self, switch: int, context: Context, direction: Array) -> tuple[Array, ...] | None:
        """The velocity, the mass and the status past a switch time; None if nothing jumps."""
        if not (ahead := self._call("jump_forward", context, switch=switch)):
            return None
        back = self._call("jump_back", context, switch=switch)
        back = back or [context.v, context.mass, jnp.asarray(Status.NO_SOLUTION)]
        pairs = zip([*ahead, jnp.asarray(Status.OK)], back, strict=True)
        return tuple(jnp.where(direction > 0, *pair) for pair in pairs)

    def next_knot(self, context: Context, direction: Array) -> Numbers:
        """The time from the context's one node to the next knot."""
        if not (knots := self._call("knot_times", context)):
            return jnp.inf
        ahead = direction * (knots[0] - context.t)[0]
        is_ahead = ahead > _AT_KNOT * (abs(context.t[0]) + abs(knots[0][0]))
        return jnp.min(jnp.where(is_ahead, ahead, jnp.inf), axis=0, initial=jnp.inf)

    def time_span(self, at_epoch: Context) -> list[Numbers]:
        return [end[0, 0] for end in self._call("time_span", at_epoch)] or [-jnp.inf, jnp.inf]


def damping_rate(drag: Array, context: Context) -> Array:
    """The rate at which this acceleration takes away the velocity through the air, per second."""
    wind = context.air_velocity
    return jnp.maximum(-safe.divide(lanes.dot(drag, wind), lanes.dot(wind, wind)), 0.0)
