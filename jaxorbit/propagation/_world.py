"""Build the tables that a set of forces and events needs."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxorbit import constants
from jaxorbit._core.math.interpolation import Table
from jaxorbit.constants import DAY
from jaxorbit.ephemeris import FINE, JPL, Analytic, Continued, Source, body_table
from jaxorbit.forces import Central, Needs, Zonal
from jaxorbit.frames import SPIN, orientation_table
from jaxorbit.propagation import _center
from jaxorbit.propagation._adapter.context import World
from jaxorbit.propagation._center import Center
from jaxorbit.time import EarthOrientation, Epoch, default_eop

Window = tuple[float, float]
_REACH = 32 * DAY
_WIDENING = 4  # from one size of window to the next
_DECADES = (10 * DAY, 15)  # the spacing and degree of the tables for an averaged flight
_DECADES_FAR = (10 * DAY, 9)  # the same for a body that moves more slowly than the Moon
_LONG_UNIT = 512 * DAY


class User(NamedTuple):
    """A force or an event: its name, for error messages, and what it needs."""

    name: str
    needs: Needs


def covering(first: float, last: float, long: bool = False) -> Window:
    """A window around these times, from a short list so that most calls share their tables."""
    if long:
        return _LONG_UNIT * math.floor(first / _LONG_UNIT), _LONG_UNIT * math.ceil(
            last / _LONG_UNIT
        )
    low = -_REACH
    high = _REACH
    while low > first:
        low *= _WIDENING
    while high < last:
        high *= _WIDENING
    return low, high


@functools.lru_cache(maxsize=32)
def _orientation(
    center: str, eop: EarthOrientation, epoch: Epoch, window: Window, spacing: float
) -> Table:
    return orientation_table(center, epoch, window, eop, spacing)


_positions = functools.lru_cache(maxsize=64)(body_table)


def _long_positions(body: str, center: str, source: Source, epoch: Epoch, window: Window) -> Table:
    if isinstance(source, JPL) and Analytic()._relates(body, center):
        source = Continued(source)
    resolution = _DECADES if "moon" in (body, center) else _DECADES_FAR
    return _positions(body, center, source, epoch, window, resolution=resolution)


def _bodies(needs: list[Needs], center: str | None) -> tuple[tuple[str, Source], ...]:
    """Each body with its ephemeris. One that names none takes any that is in use."""
    wanted = [pair for need in needs for pair in need.bodies if pair[0] != center]
    named = [(name, source) for name, source in wanted if source is not None]
    fallback = named[0][1] if named else JPL()
    loose = [(name, fallback) for name, _ in wanted if name not in dict(named)]
    return tuple(dict.fromkeys(named + loose))


def _check(users: Sequence[User], central: Central, center: str | None, dated: bool) -> None:
    for name, need in users:
        needs_date = need.rotation or any(body != center for body, _ in need.bodies)
        needs_figure = need.surface and central._reference_radius is None
        if needs_figure and center is not None and center not in constants.BODIES:
            raise ValueError(f"{name} needs the radius of {center}; use forces.Zonal with radius=.")
        if center is None and (needs_date or needs_figure):
            raise ValueError(
                f"{name} needs to know the central body, and mu matches none; "
                "pass center= to Dynamics."
            )
        if (needs_date or need.date) and not dated:
            raise ValueError(f'{name} depends on the date; pass Dynamics(..., epoch="2024-03-01").')


def _for_any_center(
    world: World, central: Central, needs: list[Needs], epoch: Any, window: Window
) -> World:
    """A world built about the likeliest body, made to follow the one that a traced mu names."""
    particular = any(need.rotation or need.surface or need.named_center for need in needs)
    others = {body for need in needs for body, _ in need.bodies}

    def serves(center: str) -> bool:
        if center == world.center:
            return True
        has_own_pole = isinstance(central, Zonal) and central.axis is None and center in SPIN
        if particular or center in others or (has_own_pole and epoch is not None):
            return False
        return all(source._relates(body, center) for body, source in world.bodies)

    def layered(body: str, source: Source) -> Table:
        centers = [center if serves(center) else world.center for center in _center.NAMES]
        layers = [_positions(body, c, source, epoch, window, resolution=FINE) for c in centers]
        return layers[0]._with(coefficients=np.stack([table.coefficients for table in layers]))

    index = _center.traced_index(central._gm)
    # The last entry is for a mu of no known body, which will do if nothing depends on the body.
    served = np.array([*map(serves, _center.NAMES), not (particular or others)])
    own_radius = 0.0 if central._reference_radius is None else central._reference_radius
    return world._with(
        positions=tuple(layered(body, source) for body, source in world.bodies),
        radius=_center.traced_radius(index, own_radius),
        flattening=constants.EARTH_FLATTENING * (index == _center.NAMES.index("earth")),
        layer=jnp.where(jnp.asarray(served)[index], jnp.maximum(index, 0), -1).astype(float),
    )


def build(
    central: Central,
    users: Sequence[User],
    center: Center,
    epoch: Epoch | None,
    window: Window,
    eop: EarthOrientation | None,
    long: bool = False,
) -> World:
    """The world for ``users``. A ``long`` one is coarser, and goes on where the files end."""
    name = center.name
    needs = [user.needs for user in users]
    _check(users, central, name, epoch is not None)
    is_known = name in constants.BODIES
    radius = constants.BODIES[name or ""].radius if is_known else central._reference_radius
    world = World(
        center=name,
        bodies=(),
        positions=(),
        orientation=None,
        day=0.0 if epoch is None else float(epoch._day),
        seconds=0.0 if epoch is None else float(epoch._seconds),
        radius=np.float64(0.0) if radius is None else radius,
        flattening=constants.EARTH_FLATTENING if name == "earth" else 0.0,
    )
    if epoch is not None and name is not None:
        bodies = _bodies(needs, name)
        # Built even if no force turns with the body, for the events that a jitted call may bring.
        turning = name in SPIN or any(need.rotation for need in needs)
        table: Any = _long_positions if long else _positions
        spacing = _DECADES[0] if long else DAY
        world = world._with(
            bodies=bodies,
            positions=tuple(table(body, name, source, epoch, window) for body, source in bodies),
            orientation=_orientation(name, eop or default_eop(), epoch, window, spacing)
            if turning
            else None,
        )
    return _for_any_center(world, central, needs, epoch, window) if center.is_guess else world
