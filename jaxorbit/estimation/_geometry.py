"""An orbit as seen from the ground. Angles are geometric: no refraction and no light time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Anomaly, Km, KmPerSecond, Radians, RadPerSecond, StateVector
from jaxorbit.constants import EARTH_ROTATION
from jaxorbit.frames import Geodetic, Station
from jaxorbit.time import EpochLike


class Look(Result):
    """Range (km), azimuth from north through east and elevation (rad),
    and their rates per second.
    """

    range: Km
    azimuth: Radians
    elevation: Radians
    range_rate: KmPerSecond = 0.0
    azimuth_rate: RadPerSecond = 0.0
    elevation_rate: RadPerSecond = 0.0


class LaunchAzimuth(Result):
    """Headings (rad, from north through east) towards the north and towards the south."""

    ascending: Array
    descending: Array


@public
def ground_track(states: StateVector, epoch: EpochLike, *, frame: str = "GCRF") -> Geodetic:
    """The points on WGS 84 under ``states`` ``(..., 6)``; give a trajectory ``epoch + times``."""
    return frames.to_geodetic(frames.transform(states, frame, "ITRF", epoch)[..., :3])


def spherical(local: Array) -> tuple[Array, Array, Array]:
    """Length, azimuth and elevation of east, north and up components."""
    east, north, up = jnp.moveaxis(local, -1, 0)
    return (
        safe.norm(local),
        safe.wrap(safe.atan2(east, north)),
        safe.atan2(up, safe.hypot(east, north)),
    )


@jit
def _look(station: Station, fixed: Array) -> Look:
    local = (
        safe.apply(station.axes, v) for v in (fixed[..., :3] - station.position, fixed[..., 3:])
    )
    position, velocity = jnp.broadcast_arrays(*local)
    values, rates = jax.jvp(spherical, (position,), (velocity,))
    return Look(*values, *rates)


@public
def look_angles(
    station: Station, states: StateVector, epoch: EpochLike, *, frame: str = "GCRF"
) -> Look:
    """How ``states`` ``(..., 6)``, in km and km/s in ``frame``,
    appear from a station at ``epoch``.
    """
    return _look(
        station, frames.transform(validate.vectors(states, 6, "states"), frame, "ITRF", epoch)
    )


@public
def state_from_look(
    station: Station,
    look: Look,
    epoch: EpochLike = None,
    *,
    sidereal_time: Anomaly | None = None,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Array:
    """Inertial states ``(..., 6)`` in km and km/s from one site's range, angles and rates.

    With an ``epoch`` they are in GCRF. Give instead the prime meridian's ``sidereal_time`` (rad)
    for a body that plainly turns about z at ``rotation`` (rad/s).
    """
    if (epoch is None) == (sidereal_time is None):
        raise ValueError("Say how the Earth is turned, with either epoch= or sidereal_time=.")
    validate.latitude(look.elevation, "elevation")

    def place(distance: Array, azimuth: Array, elevation: Array) -> Array:
        level = distance * jnp.cos(elevation)
        local = safe.stack(
            level * jnp.sin(azimuth), level * jnp.cos(azimuth), distance * jnp.sin(elevation)
        )
        return station.position + safe.apply(station.axes.swapaxes(-1, -2), local)

    values = validate.reals(*look)
    r, v = jax.jvp(place, values[:3], values[3:])
    if epoch is not None:
        return frames.transform(safe.join(r, v), "ITRF", "GCRF", epoch)
    assert sidereal_time is not None
    turn = frames.axis_rotation("z", -validate.real(sidereal_time))
    v += validate.real(rotation)[..., None] * jnp.cross(np.array([0.0, 0.0, 1.0]), r)
    return safe.join(safe.apply(turn, r), safe.apply(turn, v))


@public
def launch_azimuth(
    latitude: Radians, i: Radians, *, orbit_speed: KmPerSecond = 1.0, site_speed: KmPerSecond = 0.0
) -> LaunchAzimuth:
    """The headings from a ``latitude`` into an orbit of inclination ``i`` (rad).

    They are inertial, unless ``orbit_speed`` and the site's eastward ``site_speed`` (km/s) are
    given; then they are relative to the turning ground.
    """
    sine = jnp.cos(validate.inclination(i, "i")) / jnp.cos(validate.latitude(latitude))
    reachable = ~(abs(sine) > 1 + 1e-12)
    validate.require(reachable, "An orbit of this inclination never passes that latitude; raise i")
    east = orbit_speed * sine - site_speed
    north = orbit_speed * jnp.where(reachable, safe.sqrt(1 - sine**2), jnp.nan)
    return LaunchAzimuth(safe.wrap(safe.atan2(east, north)), safe.wrap(safe.atan2(east, -north)))
