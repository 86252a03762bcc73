"""Solar activity for decades ahead, from the cycles of the past."""

import functools
import math
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import has_tracer, namespace
from jaxorbit._core.model import Model, shared
from jaxorbit.atmosphere._weather import ConstantWeather, SpaceWeather

# The minima that begin cycles 20 to 25, as modified Julian days: October 1964 to December 2019.
_MINIMA = np.array([38683.0, 42852.0, 46688.0, 50310.0, 54815.0, 58832.0])
_LENGTHS = np.diff(_MINIMA)
_DRAWS = 22  # cycles in a member's code, the most that a float holds; then they repeat
_ROWS = 2**17  # days in a continued table, so that all share a program
_ROTATION = 27  # days; three running means of the Sun's rotation take it out


class SolarCycles(Model):
    """A possible future of the Sun for each member of a batch.

    Up to the end of the bundled observations it is the history. From there on, each cycle is one
    of cycles 20 to 24, drawn at random, with its own daily flux and storms. Each member also has
    its own length of cycle, the mean of two past ones.

    Args:
        members: how many futures, or the shape of their batch.
        seed: of the draw. Asking for more members leaves the first ones as they were.
        expected: a mask of members that follow the forecast instead, and then the mean cycle.
    """

    length: Any  # days
    _code: Any  # the drawn cycles, as the digits of a number
    _until: Any  # the last day of the history
    _history: Any = shared()

    def __init__(
        self, members: int | tuple[int, ...] = (), seed: int = 0, *, expected: Any = False
    ) -> None:
        sizes = members if isinstance(members, tuple) else (members,)
        shape = tuple(validate.count(size, "members", 1) for size in sizes)
        validate.count(math.prod(shape), "members", bytes_each=3 * 8 * _DRAWS)
        random = np.random.default_rng(validate.count(seed, "seed"))
        draws = random.integers(len(_LENGTHS), size=(*shape, _DRAWS))
        history = SpaceWeather.bundled()
        self._set(
            length=_LENGTHS[draws[..., :2]].mean(axis=-1),
            _code=draws @ float(len(_LENGTHS)) ** np.arange(_DRAWS),
            _until=np.where(np.broadcast_to(expected, shape), np.inf, history._observed_until),
            _history=continued(history),
        )

    def _days(self) -> tuple[Any, Any]:
        return self._history._days()[0], np.inf

    def _on(self, day: Array) -> tuple[Array, Array, Array]:
        cycles = (day - _MINIMA[-1]) / self.length
        whole = jnp.floor(cycles)
        place = jnp.asarray(float(len(_LENGTHS)) ** np.arange(_DRAWS))[whole.astype(int) % _DRAWS]
        drawn = jnp.floor(self._code / place).astype(int) % len(_LENGTHS)
        past = jnp.asarray(_MINIMA)[drawn] + (cycles - whole) * jnp.asarray(_LENGTHS)[drawn]
        return self._history._on(jnp.where(day > self._until, past, day))

    def _review(self, mjd: np.ndarray) -> None:
        pass


class SmoothWeather(Model):
    """Activity with the Sun's rotation and the storms averaged out, and their scatter kept apart.

    Density is not linear in the indices. So the points of a revolution, on the first axis, take
    turns at one standard deviation above and below the mean of each.
    """

    first_day: Any = shared()
    rows: Any = (
        shared()
    )  # the flux and its scatter, its 81-day mean, the root of Ap and its scatter
    points: Any = shared()  # (K, 2) signs

    def _days(self) -> tuple[Any, Any]:
        return self.first_day + 1, self.first_day + len(self.rows)

    def _on(self, day: Array) -> tuple[Array, Array, Array]:
        place = day - self.first_day
        index = jnp.floor(place).astype(jnp.int32)
        low, high = (jnp.take(self.rows, k, axis=0, mode="clip") for k in (index, index + 1))
        flux, swing, mean, root, storm = jnp.moveaxis(
            low + (place - index)[..., None] * (high - low), -1, 0
        )
        up, stormy = self.points.T[..., None, None]
        return flux + up * swing, mean + 0 * up, (root + stormy * storm) ** 2


Weather: TypeAlias = ConstantWeather | SpaceWeather | SolarCycles


@functools.cache
def _mean_cycle() -> np.ndarray:
    """Cycles 20 to 24, each stretched to their mean length; a row a day."""
    history = SpaceWeather.bundled()
    phases = np.linspace(0.0, 1.0, round(_LENGTHS.mean()), endpoint=False)
    days = _MINIMA[:-1, None] + _LENGTHS[:, None] * phases - history.first_day
    return _smoothed(history._rows)[days.astype(int)].mean(axis=0)


def _smoothed(rows: Any) -> Any:
    xp = namespace(rows)
    for _ in range(3):
        sums = xp.cumsum(xp.pad(rows, [(_ROTATION // 2 + 1, _ROTATION // 2), (0, 0)], "edge"), 0)
        rows = (sums[_ROTATION:] - sums[:-_ROTATION]) / _ROTATION
    return rows


def _continued(weather: SpaceWeather) -> SpaceWeather:
    xp = namespace(weather)
    cycle = _mean_cycle()
    days = weather.first_day + np.arange(len(weather._rows), _ROWS) - _MINIMA[-1]
    rest = xp.asarray(cycle)[days.astype(int) % len(cycle)]
    return weather._with(_rows=xp.concatenate([weather._rows, rest]))


def _smooth_rows(weather: SpaceWeather) -> Any:
    xp = namespace(weather)
    flux, mean, ap = weather._rows.T
    given = xp.stack([xp.append(flux[:1], flux[:-1]), xp.sqrt(ap + 1e-12), mean], axis=1)
    means = _smoothed(given)
    scatter = xp.sqrt(xp.maximum(_smoothed((given - means) ** 2), 1e-12))
    return xp.stack([means[:, 0], scatter[:, 0], mean, means[:, 1], scatter[:, 1]], axis=1)


_known = {f: functools.lru_cache(maxsize=4)(f) for f in (_continued, _smooth_rows)}


def _of(weather: SpaceWeather, function: Any) -> Any:
    return (function if has_tracer(weather) else _known[function])(weather)


def continued(weather: Weather) -> Weather:
    """A table goes on with the mean of the past cycles. The others have no end."""
    return _of(weather, _continued) if isinstance(weather, SpaceWeather) else weather


def smoothed(weather: Weather, points: int) -> Any:
    """For a revolution of so many points."""
    if isinstance(weather, SolarCycles):
        return weather._with(_history=smoothed(weather._history, points))
    if not isinstance(weather, SpaceWeather):
        return weather
    signs = np.resize([[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]], (points, 2))
    return SmoothWeather(weather.first_day, _of(weather, _smooth_rows), signs)
