"""A route among the planets in patched conics: Lambert legs, joined by powered flybys."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import kepler, lambert
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.math.roots import implicit, slope
from jaxorbit._core.model import shared, static
from jaxorbit.optimize._nlp.problem import Problem

_NEWTON_STEPS = 6
_TURN_PENALTY = 3.0  # on a turn that a planet cannot give, over what an impulse would cost
_ROUNDING = 1e-5  # km/s, of the corner that a deep-space burn's size has at zero
_STRAIGHT = 1e-6  # rad, the least turn


class Legs(NamedTuple):
    times: Array  # (..., bodies)
    departures: Array  # (..., legs, 6)
    deep_space: Array  # (..., legs, 3) km/s
    deep_times: Array
    signed: Array  # (..., bodies) km/s: each cost is the absolute value or the positive part
    periapses: Array  # (..., flybys)
    lacking: Array  # (..., flybys) km/s, the excess speed times the turn that is too much


def _turn(log_radius: Array, incoming: Array, outgoing: Array) -> Array:
    """Through two half hyperbolas; the arguments are their squared excess speeds over mu."""
    excesses = (jnp.exp(log_radius) * square for square in (incoming, outgoing))
    return sum(elementary.atan2(1 + 0 * x, jnp.sqrt(x * (2 + x))) for x in excesses)  # type: ignore[return-value]


def _periapsis(turn: Array, incoming: Array, outgoing: Array) -> Array:
    def residual(x: Array, turn: Array, *squares: Array) -> Array:
        return elementary.log(_turn(x, *squares) / turn)

    fixed = lax.stop_gradient((turn, incoming, outgoing))

    def newton(_: object, x: Array) -> Array:
        value, rate = slope(lambda x: residual(x, *fixed), x)
        return x - jnp.clip(value / rate, -2.0, 2.0)

    guess = jnp.log((1 / jnp.sin(fixed[0] / 2) - 1 + 1e-12) / jnp.sqrt(fixed[1] * fixed[2]))
    root = lax.fori_loop(0, _NEWTON_STEPS, newton, guess)
    return jnp.exp(implicit(residual, root, turn, incoming, outgoing))


class Route(Problem):
    """Its variables are the launch time and each leg's duration.

    With ``deep_space`` each leg also has the share of it after which a burn is made, and a change
    from the Lambert arc's first velocity. For the optimiser, a bound on each body's cost follows.
    """

    planets: tuple[Table, ...] = shared()
    mu: Any = shared()
    mus: Any = shared()  # of every body
    floors: Any = shared()  # the least periapsis radius of each flyby
    free_excess: Any = shared()
    capture: Any = shared()  # its periapsis radius and eccentricity; or None
    pole: Any = shared()
    sizes: Any = shared()  # of the variables
    deep_space: bool = static()
    stops: bool = static()

    def _arrival(self, excess: Array) -> Array:
        if self.capture is None:
            return excess * self.stops
        radius, e = self.capture
        circular = self.mus[-1] / radius
        return jnp.sqrt(excess**2 + 2 * circular) - jnp.sqrt((1 + e) * circular)

    def legs(self, x: Array) -> Legs:
        count = len(self.planets) - 1
        times = jnp.cumsum(x[..., : count + 1], axis=-1)
        durations = x[..., 1 : count + 1]
        states = jnp.stack([table.at(times[..., k]) for k, table in enumerate(self.planets)], -2)
        r, v = states[..., :3], states[..., 3:]
        leave, reach, _ = lambert.solve(
            r[..., :-1, :], r[..., 1:, :], durations, self.mu, normal=self.pole
        )
        burns, before = jnp.zeros_like(leave), jnp.full_like(durations, jnp.nan)
        if self.deep_space:
            own = x[..., count + 1 : 5 * count + 1].reshape(*x.shape[:-1], count, 4)
            leave, before = leave + own[..., 1:], own[..., 0] * durations
            middle = kepler.propagate(safe.join(r[..., :-1, :], leave), before, self.mu)
            rest = middle[..., :3], r[..., 1:, :], durations - before, self.mu
            onward, reach, _ = lambert.solve(*rest, normal=self.pole)
            burns = onward - middle[..., 3:]
        outgoing, incoming = leave - v[..., :-1, :], reach - v[..., 1:, :]
        speeds = safe.norm(incoming[..., :-1, :]), safe.norm(outgoing[..., 1:, :])
        turn = jnp.maximum(
            safe.angle_between(incoming[..., :-1, :], outgoing[..., 1:, :]), _STRAIGHT
        )
        squares = [speed**2 / self.mus[1:-1] for speed in speeds]
        periapses = _periapsis(turn, *squares)
        well = 2 * self.mus[1:-1] / periapses
        signed = safe.join(
            safe.norm(outgoing[..., :1, :]) - self.free_excess,
            jnp.sqrt(speeds[1] ** 2 + well) - jnp.sqrt(speeds[0] ** 2 + well),
            self._arrival(safe.norm(incoming[..., -1:, :])),
        )
        lacking = (turn - _turn(jnp.log(self.floors), *squares)) * (speeds[0] + speeds[1]) / 2
        departures = safe.join(r[..., :-1, :], leave)
        return Legs(times, departures, burns, times[..., :-1] + before, signed, periapses, lacking)

    def values(self, x: Array) -> tuple[Array, Legs]:
        legs = self.legs(x)
        bounds = x[-len(self.planets) :]
        deep = safe.sqrt(jnp.sum(legs.deep_space**2, axis=1) + _ROUNDING**2).sum()
        limits = legs.signed - bounds, -legs.signed[1:] - bounds[1:], legs.lacking
        return jnp.concatenate([(bounds.sum() + deep)[None], *limits]), legs

    def scale(self, x: Array, extra: Legs) -> Array:
        return jnp.append(self.sizes, np.ones(len(self.planets)))


def at_bodies(signed: Any) -> Any:
    """The delta-v at each body. A launch within the free excess speed costs nothing."""
    return abs(signed) * ((signed > 0) | (np.arange(signed.shape[-1]) > 0))


@jit(level="tuned")
def penalised(route: Route, x: Array) -> tuple[Array, Legs]:
    """The cost of many routes, with a penalty on low flybys; and their legs."""
    legs = route.legs(x)
    parts = at_bodies(legs.signed)
    penalty = _TURN_PENALTY * jnp.maximum(legs.lacking, 0.0).sum(axis=-1)
    return parts.sum(axis=-1) + safe.norm(legs.deep_space).sum(axis=-1) + penalty, legs
