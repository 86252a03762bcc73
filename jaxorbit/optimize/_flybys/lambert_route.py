"""A route whose dates fix its Lambert legs. Each flyby must then join two of them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import kepler
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.roots import implicit, slope
from jaxorbit._core.model import shared, static
from jaxorbit.optimize._flybys.route import LEAST_TURN, Legs, Route, at_bodies, half_turn
from jaxorbit.optimize._nlp.problem import Problem

_NEWTON_STEPS = 6
_PENALTY = 3.0  # on a broken limit, over what an impulse of that size would cost
_ROUNDING = 1e-5  # km/s, of the corner that a deep-space burn's size has at zero


def _turn(radius: Array, incoming: Array, outgoing: Array) -> Array:
    """Through two half hyperbolas; the arguments are their squared excess speeds over mu."""
    return half_turn(radius, incoming) + half_turn(radius, outgoing)


def _periapsis(turn: Array, incoming: Array, outgoing: Array) -> Array:
    def residual(log_radius: Array, turn: Array, *squares: Array) -> Array:
        return elementary.log(_turn(jnp.exp(log_radius), *squares) / turn)

    fixed = lax.stop_gradient((turn, incoming, outgoing))

    def newton(_: object, x: Array) -> Array:
        value, rate = slope(lambda x: residual(x, *fixed), x)
        return x - jnp.clip(value / rate, -2.0, 2.0)

    guess = jnp.log((1 / jnp.sin(fixed[0] / 2) - 1 + 1e-12) / jnp.sqrt(fixed[1] * fixed[2]))
    root = lax.fori_loop(0, _NEWTON_STEPS, newton, guess)
    return jnp.exp(implicit(residual, root, turn, incoming, outgoing))


class LambertRoute(Route, Problem):
    """With ``deep_space`` each leg has four variables of its own.

    They are the share of it after which a burn is made, and a change from the Lambert arc's first
    velocity. For the optimiser, a bound on each body's cost is last.
    """

    sizes: Any = shared()  # of the variables
    deep_space: bool = static()
    powered: bool = static()

    def _flybys(self, incoming: Array, outgoing: Array) -> tuple[Array, Array, list[Array]]:
        """From the excess velocities: the burns, the periapses and the limits on the turns."""
        speeds = safe.norm(incoming), safe.norm(outgoing)
        turn = jnp.maximum(safe.angle_between(incoming, outgoing), LEAST_TURN)
        squares = [speed**2 / self.mus[1:-1] for speed in speeds]
        periapses = _periapsis(turn, *squares)
        well = 2 * self.mus[1:-1] / periapses
        burns = jnp.sqrt(speeds[1] ** 2 + well) - jnp.sqrt(speeds[0] ** 2 + well)
        mean = (speeds[0] + speeds[1]) / 2
        limits = [(turn - _turn(self.floors, *squares)) * mean]
        if self.ceilings is not None:
            limits.append((_turn(self.ceilings, *squares) - turn) * mean)
        return burns if self.powered else speeds[1] - speeds[0], periapses, limits

    def legs(self, x: Array) -> Legs:
        spans, choices, own = self._parts(x)
        times, durations = jnp.cumsum(spans, axis=-1), spans[..., 1:]
        r, v = jnp.split(self._states(times), 2, axis=-1)
        leave, reach = self._arc(r[..., :-1, :], r[..., 1:, :], durations, choices)
        burns, before = jnp.zeros_like(leave), jnp.full_like(durations, jnp.nan)
        if self.deep_space:
            own = own[..., : 4 * self.count].reshape(*x.shape[:-1], self.count, 4)
            leave, before = leave + own[..., 1:], own[..., 0] * durations
            middle = kepler.propagate(safe.join(r[..., :-1, :], leave), before, self.mu)
            onward, reach = self._onward(middle, r[..., 1:, :], durations - before, choices)
            burns = onward - middle[..., 3:]
        outgoing, incoming = leave - v[..., :-1, :], reach - v[..., 1:, :]
        changes, periapses, limits = self._flybys(incoming[..., :-1, :], outgoing[..., 1:, :])
        launch = safe.norm(outgoing[..., :1, :])
        if self.launch_speeds is not None:
            limits += [self.launch_speeds[0] - launch, launch - self.launch_speeds[1]]
        signed = safe.join(
            launch - self.free_excess,
            changes if self.powered else jnp.zeros_like(changes),
            self._arrival(safe.norm(incoming[..., -1:, :])),
        )
        return Legs(
            times=times,
            departures=safe.join(r[..., :-1, :], leave),
            deep_space=burns,
            deep_times=times[..., :-1] + before,
            signed=signed,
            periapses=periapses,
            equalities=changes[..., :0] if self.powered else changes,
            inequalities=safe.join(*limits),
        )

    def _onward(
        self, middle: Array, goal: Array, seconds: Array, choices: Array | None
    ) -> tuple[Array, Array]:
        """The arc after a burn: of the two with the revolutions that are left, the nearer one."""
        if choices is None:
            return self._arc(middle[..., :3], goal, seconds, None)
        r, v = middle[..., :3], middle[..., 3:]
        inverse_axis = jnp.maximum(2 / safe.norm(r) - safe.dot(v, v) / self.mu, 0.0)
        left = seconds * jnp.sqrt(self.mu * inverse_axis**3) // (2 * jnp.pi)
        left = jnp.minimum(lax.stop_gradient(left), jnp.ceil(choices / 2))
        both = jnp.stack([2 * left, jnp.maximum(2 * left - 1, 0.0)])
        onward, reach = self._arc(r, goal, seconds, both)
        costs = safe.norm(onward - v)
        is_first = (costs[0] <= costs[1])[..., None]
        return jnp.where(is_first, onward[0], onward[1]), jnp.where(is_first, reach[0], reach[1])

    def values(self, x: Array) -> tuple[Array, Legs]:
        legs = self.legs(x)
        bounds = x[-len(self.planets) :]
        deep = safe.sqrt(jnp.sum(legs.deep_space**2, axis=1) + _ROUNDING**2).sum()
        sizes = legs.signed - bounds, -legs.signed[1:] - bounds[1:]
        parts = (bounds.sum() + deep)[None], legs.equalities, *sizes, legs.inequalities
        return jnp.concatenate(parts), legs

    def scale(self, x: Array, extra: Legs) -> Array:
        return jnp.append(self.sizes, np.ones(len(self.planets)))


@jit(level="tuned")
def penalised(route: LambertRoute, x: Array) -> tuple[Array, Legs]:
    """The cost of many routes, with a penalty on broken limits; and their legs."""
    legs = route.legs(x)
    cost = at_bodies(legs.signed).sum(axis=-1) + safe.norm(legs.deep_space).sum(axis=-1)
    broken = abs(legs.equalities).sum(axis=-1) + jnp.maximum(legs.inequalities, 0.0).sum(axis=-1)
    return cost + _PENALTY * broken, legs
