"""What turns with the central body: its tesseral harmonics, and the air.

Over many revolutions the body's angle is independent of the orbit's, so the tesserals average to
nothing. The exception is an orbit that makes p revolutions in q turns of the body. The orders that
are multiples of p then keep an acceleration, which repeats every revolution.
"""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Numbers
from jaxorbit.atmosphere import Place
from jaxorbit.constants import DAY
from jaxorbit.gravity import Field, harmonic_series, harmonic_sums
from jaxorbit.propagation._adapter.context import BodyFrame, Context, body_frame
from jaxorbit.propagation._averaged.revolution import Points, Revolution

_RESONANCES = ((1, 1), (2, 1), (3, 1), (4, 1), (1, 2), (3, 2))  # p, q
_WIDTH = 0.05  # turns of the resonant angle for each of the body; a faster one averages out
_DEGREE = 8  # higher ones fade at the height of these resonances
_HARMONICS = np.arange(-10.0, 11.0)  # of the mean longitude, in the short-period terms
_GOLDEN = (np.sqrt(5) - 1) / 2


class Resonance(NamedTuple):
    """Both are 0 where there is none."""

    revolutions: Array
    turns: Array

    @classmethod
    def of(cls, motion: Array, spin: float) -> "Resonance":
        p = q = jnp.zeros_like(motion)
        for revolutions, turns in _RESONANCES:
            near = abs(turns * motion - revolutions * spin) < _WIDTH * spin
            p, q = jnp.where(near, revolutions, p), jnp.where(near, turns, q)
        return cls(p, q)

    def ahead(self, revolution: Revolution) -> Array:
        """How much further the body has turned when the orbit is at each point."""
        return safe.divide(self.turns, self.revolutions) * revolution.longitudes


class Turned(Context):
    """The same points, with the body turned further by an angle that may differ among them."""

    def __init__(self, context: Context, ahead: Array) -> None:
        given = context.world, context.mu, context.t, context.step_time
        super().__init__(*given, context.state, context.mass)
        self._positions = dict(context._positions)
        self._channels = context.channels
        self._ahead = ahead

    @cached_property
    def frame(self) -> BodyFrame:
        # Polar motion goes, since the spin axis is the mean pole over a day.
        x, y, lag, _, _, lead = lanes.split(self._channels)
        return body_frame([x, y, lag + self._ahead, 0.0, 0.0, lead], self.world.spin, self.t)


class AllDay(Turned):
    """Each point at its own time of day, so that an atmosphere is averaged over the longitudes."""

    def __init__(self, context: Context) -> None:
        self._share = (_GOLDEN * np.arange(len(context.r)) % 1)[:, None, None]
        self._days = (context.t + context.channels[:, 5:]) / DAY
        turned = (
            self._days
            if context.world.center == "earth"
            else context.t * context.world.spin / safe.TWO_PI
        )
        super().__init__(context, safe.TWO_PI * (self._share - turned))

    @cached_property
    def place(self) -> Place:
        # A whole day's number is, on average, half a day behind.
        day = self.world.day + self._days - 0.5
        return super().place._replace(day=day, seconds=DAY * self._share + 0 * day)


class Tesserals(Model):
    """A field's low tesseral harmonics, as a series for each p that keeps its multiples."""

    series: Array = shared()
    mu: Numbers = shared()
    radius: Numbers = shared()
    order: int = static()

    @classmethod
    def of(cls, field: Field) -> "Tesserals":
        low = field.truncate(min(field.degree, _DEGREE), min(field.order, _DEGREE))
        orders = np.arange(low.order + 1)
        kept = [(orders > 0) & (orders % p == 0) for p in range(1, max(_RESONANCES)[0] + 1)]
        series = [harmonic_series(low.c * k, low.s * k, 1) for k in kept if k.any()]
        return cls(jnp.stack(series), field.mu, field.radius, low.order)

    def _gravity(self, series: Array, context: Context) -> Array:
        sums = harmonic_sums(1, series, lanes.as_points(context.fixed) / self.radius)
        fixed = lanes.from_points(sums, context.fixed.shape)
        return context.frame.from_fixed(fixed) * (self.mu / self.radius**2)

    def resonant(self, context: Context, revolution: Revolution, resonance: Resonance) -> Array:
        def add(total: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
            p, series = each
            wanted = resonance.revolutions == p

            def added() -> Array:
                gravity = self._gravity(series, Turned(context, resonance.ahead(revolution)))
                return total + jnp.where(wanted, gravity, 0.0)

            return lax.cond(wanted.any(), added, lambda: total), None

        every = jnp.arange(1.0, len(self.series) + 1), self.series
        return lax.scan(add, jnp.zeros_like(context.r), every)[0]

    def short_period(
        self, context: Context, revolution: Revolution, points: Points, resonance: Resonance
    ) -> Array:
        """At the first point: each fast wave in the two angles, over its frequency."""
        k, m = _HARMONICS[:, None, None, None], np.arange(1.0, self.order + 1)[:, None, None]
        frequency = k * revolution.motion + m * context.world.spin
        is_slow = abs(frequency) < _WIDTH * context.world.spin
        is_slow |= (resonance.turns > 0) & (k * resonance.revolutions + m * resonance.turns == 0)
        periods = jnp.where(is_slow, 0.0, 1 / jnp.where(is_slow, 1.0, frequency))[:, :, 0]
        waves = elementary.sincos(k * revolution.longitudes)
        sines, cosines = (jnp.einsum("kml,kjl->mjl", periods, x[:, :, 0]) for x in waves)
        count = 2 * self.order + 1

        def add(total: Array, ahead: Array) -> tuple[Array, None]:
            rates = points.rates(
                points.onto_axes(self._gravity(self.series[0], Turned(context, ahead)))
            )
            kernel = jnp.sum(sines * jnp.cos(m * ahead) + cosines * jnp.sin(m * ahead), axis=0)
            return total - 2 / count * revolution.mean(kernel[:, None] * rates), None

        zero = jnp.zeros((1, 6, context.r.shape[-1]))
        return lax.scan(add, zero, jnp.asarray(safe.TWO_PI * np.arange(count) / count))[0]
