"""Build the tables that a set of forces and events needs."""

import functools
from collections.abc import Iterable

import numpy as np

from jaxorbit import constants
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math.interpolation import Table
from jaxorbit.constants import DAY
from jaxorbit.ephemeris._sources import JPL, Source
from jaxorbit.ephemeris._state import body_table
from jaxorbit.forces._central import Central
from jaxorbit.forces._context import Needs, World
from jaxorbit.frames._body import SPIN, orientation_table
from jaxorbit.time._eop import EarthOrientation, default_eop
from jaxorbit.time._epoch import Epoch

Window = tuple[float, float]
_REACH = 32 * DAY


def covering(first: float, last: float) -> Window:
    """A window around these times, from a short list so that most calls share a compilation."""
    low, high = -_REACH, _REACH
    while low > first:
        low *= 4
    while high < last:
        high *= 4
    return low, high


def infer_center(central: Central) -> str | None:
    """The body whose ``mu`` this is, give or take 5 %; the Earth if ``mu`` is traced."""
    mu = concrete(central._gm)
    if mu is None:
        return "earth"
    alike = (b.name for b in constants.BODIES.values() if not (abs(mu / b.mu - 1) > 0.05).any())
    return next(alike, None)


@functools.lru_cache(maxsize=64)
def _table(
    body: str,
    center: str,
    source: Source | EarthOrientation,
    date: tuple[float, float],
    window: Window,
) -> Table:
    epoch = Epoch.from_mjd(date[0], scale="TAI") + date[1]
    if isinstance(source, EarthOrientation):
        return orientation_table(center, epoch, window, source)
    return body_table(body, center, source, epoch, window)


def _bodies(needs: list[Needs], center: str | None) -> tuple[tuple[str, Source], ...]:
    wanted = [pair for need in needs for pair in need.bodies if pair[0] != center]
    named = [(name, source) for name, source in wanted if source is not None]
    fallback = named[0][1] if named else JPL()
    loose = [(name, fallback) for name, _ in wanted if name not in dict(named)]
    return tuple(dict.fromkeys(named + loose))


def build(
    central: Central,
    users: Iterable[tuple[str, Needs]],
    center: str | None,
    epoch: Epoch | None,
    window: Window,
    eop: EarthOrientation | None,
) -> World:
    """The world for ``users``, each a name for error messages and what it needs."""
    users = list(users)
    for name, need in users:
        dated = need.rotation or any(body != center for body, _ in need.bodies)
        if center is None and (dated or (need.surface and central._reference_radius is None)):
            raise ValueError(
                f"{name} needs to know the central body, and mu matches none; "
                "pass center= to Dynamics."
            )
        if dated and epoch is None:
            raise ValueError(f'{name} depends on the date; pass Dynamics(..., epoch="2024-03-01").')
    needs = [need for _, need in users]
    radius = constants.body(center).radius if center else central._reference_radius
    figure = (
        np.float64(0.0) if radius is None else radius,
        constants.EARTH_FLATTENING * (center == "earth"),
    )
    if epoch is None or center is None:
        return World(center, (), (), None, 0.0, *figure)

    date, bodies = (float(epoch._day), float(epoch._seconds)), _bodies(needs, center)
    positions = tuple(_table(body, center, source, date, window) for body, source in bodies)
    # Built even if no force turns with the body, for the events that a jitted call may bring.
    turning = center in SPIN or any(need.rotation for need in needs)
    orientation = _table(center, center, eop or default_eop(), date, window) if turning else None
    return World(center, bodies, positions, orientation, date[0], *figure)
