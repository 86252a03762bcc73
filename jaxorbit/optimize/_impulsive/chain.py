"""Impulses joined by two-body arcs: cheap enough to optimise from a hundred starts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import kepler
from jaxorbit._core.math import safe
from jaxorbit._core.model import per_orbit, static
from jaxorbit._core.typing import Arrays
from jaxorbit.elements import Conic
from jaxorbit.forces import Impulse
from jaxorbit.optimize._burns.free import arc_after
from jaxorbit.optimize._nlp.minimize import Objective
from jaxorbit.optimize._nlp.problem import Problem, flattened
from jaxorbit.optimize._targets import Custom, Flight, Target
from jaxorbit.propagation import Trajectory


def rtn_axes(xp: Any, states: Arrays) -> Any:
    """``(..., 3, 3)`` with the radial, transverse and normal directions as rows."""
    r = states[..., :3]
    radial, normal = (
        x / xp.sqrt((x * x).sum(-1))[..., None] for x in (r, xp.cross(r, states[..., 3:]))
    )
    return xp.stack([radial, xp.cross(normal, radial), normal], axis=-2)


def _lowest(first: Array, last: Array, duration: Array, mu: Array) -> Array:
    """The least radius along an arc."""
    conic = Conic.from_state(first, mu=mu)
    falls, rises = safe.dot(first[:3], first[3:]) < 0, safe.dot(last[:3], last[3:]) > 0
    half_turns = duration * safe.sqrt(-8 * conic.energy**3) / (np.pi * mu)
    passes = (falls & rises) | ((falls | rises) & (half_turns > 1)) | (half_turns > 2)
    ends = jnp.minimum(safe.norm(first[:3]), safe.norm(last[:3]))
    return jnp.where(passes, conic.periapsis, ends)


class Chain(Problem):
    """Its variables are the coasts before each impulse and after the last; then the RTN dvs."""

    state: Any = per_orbit(1)
    mu: Any
    radius: Any
    start: Any
    span: Any  # what the coasts add up to; None if the flight ends with its last impulse
    floor: Any  # the least radius between the impulses; None for no limit
    targets: tuple[Target, ...]
    rounding: Any  # km/s, of the corner that an impulse's size has at zero
    count: int = static()
    samples: int = static()

    def parts(self, x: Any) -> tuple[Any, Any]:
        return x[..., : self.count + 1], x[..., self.count + 1 :].reshape(*x.shape[:-1], -1, 3)

    def arcs(self, x: Array) -> tuple[Array, Array]:
        """The states ``(count + 1, 6)`` at which the coasts begin and end."""

        def coast(state: Array, leg: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            duration, dv = leg
            end = kepler.propagate(state, duration, self.mu)
            kick = jnp.sum(dv[:, None] * rtn_axes(jnp, end), axis=0)
            return jnp.append(end[:3], end[3:] + kick), (state, end)

        coasts, dvs = self.parts(x)
        return lax.scan(coast, jnp.asarray(self.state), (coasts, jnp.vstack([dvs, np.zeros(3)])))[1]

    def flight(self, x: Array, firsts: Array, lasts: Array) -> Flight:
        """Only a user's target may look at more than the last state."""
        coasts, dvs = self.parts(x)
        edges = self.start + jnp.cumsum(jnp.append(0.0, coasts))
        times, states = edges[-1:], lasts[-1:]
        if any(isinstance(target, Custom) for target in self.targets):
            early = jnp.linspace(self.start, edges[-1], self.samples)[:-1]
            arc = jnp.sum(early[:, None] >= edges[1:-1], axis=1)
            states = jnp.vstack(
                [kepler.propagate(firsts[arc], early - edges[arc], self.mu), states]
            )
            times = jnp.append(early, times)
        zero = jnp.zeros((), jnp.int32)
        path = Trajectory(states, None, times, zero, zero, times[-1], states[-1], None, ())
        burns = tuple(Impulse(dv, t, frame="RTN") for dv, t in zip(dvs, edges[1:], strict=False))
        return Flight(path, burns, self.mu, self.radius)

    def objective(self, x: Array) -> tuple[Objective, Array]:
        coasts, dvs = self.parts(x)
        firsts, lasts = self.arcs(x)
        flight = self.flight(x, firsts, lasts)
        misses = [target._miss(flight) for target in self.targets]
        cost = jnp.sum(safe.sqrt(jnp.sum(dvs**2, axis=1) + self.rounding**2))
        late = [] if self.span is None else [coasts.sum() - self.span]
        inner = range(1, self.count) if self.floor is not None else ()
        low = [self.floor - _lowest(firsts[k], lasts[k], coasts[k], self.mu) for k in inner]
        zero = [miss.zero for miss in misses], late
        return Objective(cost, zero, ([miss.nonpositive for miss in misses], low)), lasts

    def values(self, x: Array) -> tuple[Array, Array]:
        objective, lasts = self.objective(x)
        return flattened(objective), lasts

    def scale(self, x: Array, extra: Array) -> Array:
        largest = safe.norm(self.parts(x)[1]).max()
        arcs = [arc_after(state, self.mu, largest) for state in extra]
        radians = [arc.time for arc in arcs]
        return jnp.append(jnp.array(radians), jnp.full(3 * self.count, arcs[0].dv))
