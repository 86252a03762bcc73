"""Free burns, targets and a cost, as a problem for the optimiser."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.math import safe
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit.forces import Impulse, ThirdBody, Thrust
from jaxorbit.optimize._burns.free import Free, arc_after
from jaxorbit.optimize._nlp.minimize import Objective
from jaxorbit.optimize._nlp.problem import Problem, flattened, unflattened
from jaxorbit.optimize._plan import Burn, Residuals, burn_span
from jaxorbit.optimize._targets import Flight, FlightFunction, Target
from jaxorbit.propagation import Dynamics, Trajectory, propagate_metered

_ROUNDED = 1e-7  # of the speed: how much the corner of an impulse's size at zero is rounded
_CLEARANCE = 0.1  # of the gap between two burns' edges, that a joint keeps from them


class Variables(NamedTuple):
    burns: tuple[dict[str, Any], ...]
    end: Any  # None unless it is free
    joints: Any  # (segments - 1, 6 or 7) the state and mass between segments; None for one


class Outcomes(NamedTuple):
    flight: Flight
    delta_v: Array
    propellant: Array
    residuals: Residuals
    at_burns: Array  # (burns, 6) the state as each begins, or just after an impulse


class Mission(Problem):
    """One spacecraft's problem, or a batch of them.

    With several segments (multiple shooting), the state at each joint is a variable, the segments
    are flown as one batch, and their ends must meet. A joint keeps its place among the burns'
    edges as those move, since an impulse that crossed it would make the problem jump.
    """

    dynamics: Dynamics
    state: Any = per_orbit(1)
    mass: Any
    start: Any
    end: Any
    burns: tuple[Free, ...]
    targets: tuple[Target, ...]
    own_cost: FlightFunction | None = shared()
    options: dict[str, Any] = shared()
    places: Any = per_orbit(1)  # of the joints among the edges; None for one segment
    fixed_options: tuple[tuple[str, Any], ...] = static()
    cost: str = static()
    free_end: bool = static()
    samples: int = static()

    @property
    def _carried(self) -> Array:
        return self.state if self.mass is None else jnp.append(self.state, self.mass)

    def relaxed(self) -> "Mission":
        """A first guess is often aimed at a body's centre, so the search may pass through it."""
        forces = tuple(
            force._with(impact=0 * force.impact) if isinstance(force, ThirdBody) else force
            for force in self.dynamics.forces
        )
        return self._with(dynamics=self.dynamics._with(forces=forces))

    def guess(self) -> Variables:
        """With zeros for the joints."""
        joints = None if self.places is None else jnp.zeros((len(self.places), len(self._carried)))
        values = tuple(free._values() for free in self.burns)
        return Variables(values, self.end if self.free_end else None, joints)

    def bounds(self) -> list[Array]:
        guess = self.guess()
        last = np.inf if self.end is None or self.free_end else self.end
        limits = [free._limits(self.start, last) for free in self.burns]

        def side(k: int) -> Array:
            burns = tuple({name: pair[k] for name, pair in own.items()} for own in limits)
            end = (self.start, np.inf)[k] if self.free_end else None
            joints = None if self.places is None else (-np.inf, np.inf)[k]
            whole = Variables(burns, end, joints)
            return flattened(jax.tree.map(lambda x, like: x + jnp.zeros_like(like), whole, guess))

        return [side(0), side(1)]

    def _schedule(self, variables: Variables) -> tuple[list[Free], Array, Array]:
        """The burns; the times to sample, which end with their starts; and all edges in order."""
        burns = [free._at(own) for free, own in zip(self.burns, variables.burns, strict=True)]
        spans = jnp.array([burn_span(free.burn) for free in burns])
        end = variables.end if self.free_end else spans.max() if self.end is None else self.end
        even = jnp.linspace(self.start, end, self.samples)[:-1]
        spans = jnp.clip(spans, self.start, end)
        edges = jnp.sort(jnp.concatenate([even[:1], spans.ravel(), end[None]]))
        return burns, jnp.concatenate([even, end[None], spans[:, 0]]), edges

    def _propagate(self, burns: list[Burn], carried: Array, times: Array, start: Array) -> Any:
        """The trajectory, and the delta-v of the finite burns."""
        others = self.dynamics.forces
        metered = tuple(len(others) + k for k, b in enumerate(burns) if isinstance(b, Thrust))
        path, dv = propagate_metered(
            self.dynamics._with(forces=(*others, *burns)),
            carried[..., :6],
            times,
            metered,
            mass=None if self.mass is None else carried[..., 6],
            start=start,
            **self.options,
            **dict(self.fixed_options),
        )
        return path, jnp.sum(dv)

    def split(self, segments: int) -> tuple[Array, Array]:
        """The places of joints at about even times, and the guess's states there."""
        burns, _, edges = self._schedule(self.guess())
        indices = np.arange(len(edges), dtype=float)
        even = jnp.interp(jnp.linspace(edges[0], edges[-1], segments + 1)[1:-1], edges, indices)
        whole = jnp.floor(even)
        places = whole + _CLEARANCE + (1 - 2 * _CLEARANCE) * (even - whole)
        times = jnp.interp(places, indices, edges)
        path, _ = self._propagate([free.burn for free in burns], self._carried, times, self.start)
        return places, _with_mass(path)

    def _in_segments(
        self, burns: list[Burn], joints: Array, times: Array, edges: Array
    ) -> tuple[Trajectory, Array, Array]:
        """The trajectory pieced together, the finite burns' delta-v, and the gaps at the joints."""
        cuts = jnp.interp(self.places, np.arange(len(edges), dtype=float), edges)
        firsts, lasts = jnp.append(edges[0], cuts), jnp.append(cuts, edges[-1])
        asked = jnp.clip(jnp.append(times, edges[-1]), firsts[:, None], lasts[:, None])
        asked = asked.at[:, -1].set(lasts)
        parts, delta_v = self._propagate(burns, jnp.vstack([self._carried, joints]), asked, firsts)
        owner = jnp.sum(times[:, None] > cuts, axis=1), np.arange(len(times))
        path = jax.tree.map(lambda x: x[-1], parts)._replace(
            states=parts.states[owner],
            mass=None if parts.mass is None else parts.mass[owner],
            status=parts.status.max(),
            steps=parts.steps.sum(),
        )
        return path, delta_v, _with_mass(parts)[:-1, -1] - joints

    def flight(self, variables: Variables) -> tuple[Flight, Array, Array, Any]:
        """The flight, its states at the burns, its finite burns' delta-v, and the joints' gaps."""
        frees, times, edges = self._schedule(variables)
        burns = [free.burn for free in frees]
        gaps: Any = ()
        if self.places is None:
            path, delta_v = self._propagate(burns, self._carried, times, self.start)
        else:
            path, delta_v, gaps = self._in_segments(burns, variables.joints, times, edges)
        count = self.samples
        even = path._replace(
            states=path.states[:count],
            times=times[:count],
            mass=None if path.mass is None else path.mass[:count],
        )
        flight = Flight(even, tuple(burns), self.dynamics.mu, self.dynamics._world.radius)
        return flight, path.states[count:], delta_v, gaps

    def objective(self, variables: Variables) -> tuple[Objective, Outcomes]:
        flight, at_burns, finite, gaps = self.flight(variables)
        squares = [jnp.sum(b.dv**2) for b in flight.burns if isinstance(b, Impulse)]
        corner = (_ROUNDED * safe.norm(self.state[3:])) ** 2
        finish = flight.path.times[-1]
        spent = jnp.zeros(()) if flight.path.mass is None else self.mass - flight.path.mass[-1]
        if self.own_cost is not None:
            cost = self.own_cost(flight.path, flight.burns)
        else:
            rounded = finite + sum(safe.sqrt(square + corner) for square in squares)
            cost = {"delta_v": rounded, "propellant": spent, "time": finish - self.start}[self.cost]
        if jnp.shape(cost) != ():
            raise ValueError(f"The cost must be one number; got shape {jnp.shape(cost)}.")
        # An impulse's own bounds keep it inside a fixed end.
        ending = [b for b in flight.burns if self.free_end or isinstance(b, Thrust)]
        late = [] if self.end is None else [burn_span(burn)[1] - finish for burn in ending]
        misses = [target._miss(flight) for target in self.targets]
        zero = [miss.zero for miss in misses], gaps
        nonpositive = [miss.nonpositive for miss in misses], late
        delta_v = jnp.asarray(finite + sum(map(safe.sqrt, squares)))
        residuals = Residuals.of(self.targets, misses)
        return Objective(cost, zero, nonpositive), Outcomes(
            flight, delta_v, spent, residuals, at_burns
        )

    def values(self, x: Array) -> tuple[Array, Outcomes]:
        objective, outcomes = self.objective(unflattened(x, self.guess()))
        return flattened(objective), outcomes

    def scale(self, x: Array, extra: Outcomes) -> Array:
        variables = unflattened(x, self.guess())
        frees = self._schedule(variables)[0]
        sizes = [safe.norm(free.burn.dv) for free in frees if isinstance(free.burn, Impulse)]
        largest = jnp.array([0.0, *sizes]).max()
        mu = self.dynamics.mu
        arcs = [arc_after(state, mu, largest) for state in extra.at_burns]
        burns = tuple(free._scales(arc) for free, arc in zip(frees, arcs, strict=True))
        end = arc_after(extra.flight.path.states[-1], mu, largest).time if self.free_end else None
        joints = variables.joints
        if joints is not None:
            lengths = safe.norm(joints[:, :6].reshape(-1, 2, 3))
            joints = jnp.hstack([jnp.repeat(lengths, 3, axis=1), joints[:, 6:]]) + 1e-9
        scale = flattened(Variables(burns, end, joints))
        return jnp.where(jnp.isfinite(scale), scale, 1.0)


def _with_mass(path: Trajectory) -> Array:
    return path.states if path.mass is None else safe.join(path.states, path.mass[..., None])
