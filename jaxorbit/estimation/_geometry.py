"""An orbit as seen from the ground. Angles are geometric: no refraction and no light time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Anomaly, Km, KmPerSecond, Radians, RadPerSecond, StateVector
from jaxorbit.constants import EARTH_ROTATION
from jaxorbit.frames import Geodetic, Station
from jaxorbit.time import EpochLike


class Look(Result):
    """How an object appears from a station.

    Attributes:
        range: km.
        azimuth: from north through east, rad.
        elevation: rad.
        range_rate: km/s.
        azimuth_rate: rad/s.
        elevation_rate: rad/s.
    """

    range: Km
    azimuth: Radians
    elevation: Radians
    range_rate: KmPerSecond = 0.0
    azimuth_rate: RadPerSecond = 0.0
    elevation_rate: RadPerSecond = 0.0


class LaunchAzimuth(Result):
    """The two headings into an orbit, from north through east.

    Attributes:
        ascending: towards the north, rad.
        descending: towards the south, rad.
    """

    ascending: Array
    descending: Array


@public
def ground_track(states: StateVector, epoch: EpochLike, *, frame: str = "GCRF") -> Geodetic:
    """The points on WGS 84 under states.

    Args:
        states: ``(..., 6)`` in ``frame``, km and km/s.
        epoch: the dates of the states; for a trajectory, ``epoch + times``.
        frame: of the states, one of ``frames.FRAMES``.

    Returns:
        Their geodetic latitudes and longitudes, and the altitudes.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.6.
    """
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
    """How states appear from a station, with no light time or refraction.

    Args:
        station: a ``frames.Station``.
        states: ``(..., 6)`` in ``frame``, km and km/s.
        epoch: the dates of the states; for a trajectory, ``epoch + times``.
        frame: of the states, one of ``frames.FRAMES``.

    Returns:
        The range, the azimuth, the elevation and their rates.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.7.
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
    """The state of an object, from one site's range, angles and their rates.

    Args:
        station: a ``frames.Station``.
        look: a ``Look``.
        epoch: its date, for a result in the GCRF.
        sidereal_time: in place of that, the prime meridian's angle for a body that plainly turns
            about z, rad.
        rotation: that body's rate, rad/s.

    Returns:
        Inertial states ``(..., 6)``, km and km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.7.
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
    """The headings from a site into an orbit.

    They are inertial, unless both speeds are given; then they are relative to the turning ground.

    Args:
        latitude: of the site, rad.
        i: the inclination, rad.
        orbit_speed: km/s.
        site_speed: eastward, km/s.

    Returns:
        The northern and the southern heading.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.6.
    """
    sine = jnp.cos(validate.inclination(i, "i")) / jnp.cos(validate.latitude(latitude))
    reachable = ~(abs(sine) > 1 + 1e-12)
    validate.require(reachable, "An orbit of this inclination never passes that latitude; raise i")
    east = orbit_speed * sine - site_speed
    north = orbit_speed * jnp.where(reachable, safe.sqrt(1 - sine**2), jnp.nan)
    return LaunchAzimuth(safe.wrap(safe.atan2(east, north)), safe.wrap(safe.atan2(east, -north)))
