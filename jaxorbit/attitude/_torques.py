"""Torques from the surroundings, in N m on body axes.

Lever arms are in m from the centre of mass.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants, ephemeris, forces, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import hermite, newton
from jaxorbit._core.model import per_orbit, shared
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Inertia,
    Instant,
    KgPerCubicMetre,
    KmPerSecond,
    Listed,
    Metres,
    Mu,
    Numeric,
    Pascals,
    Position,
    RadPerSecond,
    Seconds,
    SquareMetres,
)
from jaxorbit.atmosphere import US76, Layered
from jaxorbit.attitude._dynamics import Torque
from jaxorbit.attitude._inertia import inertias
from jaxorbit.attitude._rotations import conjugate, rotate
from jaxorbit.constants import EARTH_MU
from jaxorbit.time import Epoch, seconds_from

_DIPOLE = 1e-9 * np.array([-1450.9, 4652.5, -29404.8])  # IGRF 2020's g11, h11 and g10, in tesla
_DIPOLE_RADIUS = 6371.2


class Disturbances(Result):
    """The torques of the environment, each ``(..., 3)`` on body axes.

    Attributes:
        gravity_gradient: N m.
        aerodynamic: N m.
        solar: N m.
        magnetic: N m.
    """

    gravity_gradient: Array
    aerodynamic: Array
    solar: Array
    magnetic: Array
    _own_axes = {"gravity_gradient": 1, "aerodynamic": 1, "solar": 1, "magnetic": 1}


@public
def gravity_gradient_torque(inertia: Inertia, position: Position, *, mu: Mu = EARTH_MU) -> Array:
    """The torque of the gravity gradient.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        position: ``(..., 3)`` from the central body, on body axes, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The torque ``(..., 3)`` on body axes, N m.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.6.
    """
    r = validate.vectors(position, 3, "position")
    return (3 * mu / safe.norm(r) ** 5)[..., None] * jnp.cross(r, safe.apply(inertias(inertia), r))


@public
def aerodynamic_torque(
    arm: Metres,
    velocity: KmPerSecond,
    density: KgPerCubicMetre,
    area: SquareMetres,
    cd: Numeric = 2.2,
) -> Array:
    """The torque of drag.

    Args:
        arm: ``(..., 3)`` from the centre of mass to the centre of pressure, on body axes, m.
        velocity: ``(..., 3)`` through the air, on body axes, km/s.
        density: of the air, kg/m³.
        area: the cross-section, m².
        cd: the drag coefficient.

    Returns:
        The torque ``(..., 3)`` on body axes, N m.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.6.
    """
    v = 1e3 * validate.vectors(velocity, 3, "velocity")
    return jnp.cross(
        validate.vectors(arm, 3, "arm"), (-0.5 * density * safe.norm(v) * cd * area)[..., None] * v
    )


@public
def solar_torque(
    arm: Metres,
    sun: Numeric,
    area: SquareMetres,
    cr: Numeric = 1.3,
    *,
    pressure: Pascals = constants.SOLAR_PRESSURE,
) -> Array:
    """The torque of sunlight.

    Args:
        arm: ``(..., 3)`` from the centre of mass to the centre of pressure, on body axes, m.
        sun: ``(..., 3)`` its direction on body axes.
        area: the cross-section, m².
        cr: the coefficient of reflectivity.
        pressure: of sunlight, N/m².

    Returns:
        The torque ``(..., 3)`` on body axes, N m.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.6.
    """
    size = validate.real(pressure) * validate.real(cr) * validate.real(area)
    return jnp.cross(
        validate.vectors(arm, 3, "arm"),
        -size[..., None] * safe.unit(validate.vectors(sun, 3, "sun")),
    )


@public
def dipole_field(positions: Position, *, dipole: Numeric = _DIPOLE) -> Array:
    """The Earth's magnetic field, as a tilted dipole.

    The torque on a magnetic moment m (A m²) is m × B.

    Args:
        positions: ``(..., 3)`` in the ITRF, km.
        dipole: ``(..., 3)`` the Gauss coefficients g11, h11 and g10, T; by default those of IGRF
            2020.

    Returns:
        The field ``(..., 3)`` on ITRF axes, T.
    """
    r = validate.vectors(positions, 3, "positions")
    dipole = validate.vectors(dipole, 3, "dipole")
    out = safe.unit(r)
    return (_DIPOLE_RADIUS / safe.norm(r)[..., None]) ** 3 * (
        3 * safe.dot(dipole, out)[..., None] * out - dipole
    )


def field_along(orbit: ephemeris.Samples) -> Array:
    """The dipole field at each of an orbit's samples, on GCRF axes."""
    if not isinstance(orbit, ephemeris.Samples) or orbit.center != "earth":
        raise TypeError(
            "orbit must be about the Earth, made as ephemeris.Samples(epoch, times, path.states)."
        )
    field = dipole_field(orbit.in_frame("ITRF").states[:, :3])
    return frames.transform(field, "ITRF", "GCRF", orbit.epoch + orbit.times)


class Environment(Torque):
    """The four disturbances along an Earth orbit, as a ``torque`` for ``attitude.propagate``.

    Args:
        orbit: ``ephemeris.Samples``, about a minute apart. Times count from its epoch, and
            attitudes are relative to GCRF.
        inertia: ``(..., 3, 3)``, or the principal moments, kg m².
        area: the cross-section, m².
        arm: ``(..., 3)`` from the centre of mass to the centre of pressure, on body axes, m.
        cd: the drag coefficient.
        cr: the coefficient of reflectivity.
        magnetic_moment: A m², body axes.
        atmosphere: ``atmosphere.US76()`` by default.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.6.
    """

    inertia: Any = per_orbit(2)
    area: Any
    arm: Any = per_orbit(1)
    cd: Any
    cr: Any
    magnetic_moment: Any = per_orbit(1)
    atmosphere: Layered
    _epoch: Epoch = shared()
    _times: Any = shared()
    _tables: Any = shared()  # the orbit, the Sun and the magnetic field

    def __init__(
        self,
        orbit: ephemeris.Samples,
        inertia: Inertia,
        *,
        area: SquareMetres = 0.0,
        arm: Metres | Listed = (0.0,) * 3,
        cd: Numeric = 2.2,
        cr: Numeric = 1.3,
        magnetic_moment: Numeric | Listed = (0.0,) * 3,
        atmosphere: Layered | None = None,
    ) -> None:
        field = field_along(orbit)
        states = orbit.in_frame("GCRF").states
        epochs = orbit.epoch + orbit.times
        self._set(
            inertia=inertias(inertia),
            area=validate.non_negative(area, "area"),
            arm=validate.vectors(arm, 3, "arm"),
            cd=validate.non_negative(cd, "cd"),
            cr=validate.non_negative(cr, "cr"),
            magnetic_moment=validate.vectors(magnetic_moment, 3, "magnetic_moment"),
            atmosphere=atmosphere or US76(),
            _epoch=orbit.epoch,
            _times=orbit.times,
            _tables=(
                states,
                ephemeris.state("sun", epochs)[:, :3],
                field,
            ),
        )

    def _window(self) -> tuple[Numeric, Numeric]:
        return self._times[0], self._times[-1]

    @public
    def torques(self, t: Instant, quaternion: Numeric) -> Disturbances:
        """Each disturbance by itself. The arguments broadcast.

        Args:
            t: seconds from the orbit's epoch, or dates.
            quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.

        Returns:
            The four torques on body axes, N m.
        """
        t = jnp.asarray(seconds_from(self._epoch, t, "t"))
        back = conjugate(quaternion)
        validate.require(
            ~((t < self._times[0]) | (t > self._times[-1])), "t lies outside the orbit's samples"
        )
        states, suns, fields = self._tables
        state = hermite(self._times, states, t, 4)
        sun = newton(self._times, suns, t, 2)[0]
        field = newton(self._times, fields, t, 6)[0]
        r = state[..., :3]
        wind = state[..., 3:] - jnp.cross(np.array([0, 0, constants.EARTH_ROTATION]), r)
        density = self.atmosphere.profile(frames.to_geodetic(r).altitude)
        pressure = (
            constants.SOLAR_PRESSURE
            * forces.sunlight(r, sun)
            * (constants.AU / safe.norm(sun - r)) ** 2
        )
        return Disturbances(
            gravity_gradient_torque(self.inertia, rotate(back, r)),
            aerodynamic_torque(self.arm, rotate(back, wind), density, self.area, self.cd),
            solar_torque(self.arm, rotate(back, sun - r), self.area, self.cr, pressure=pressure),
            jnp.cross(self.magnetic_moment, rotate(back, field)),
        )

    @public
    def __call__(self, t: Seconds, quaternion: Numeric, rate: RadPerSecond) -> Array:
        gravity, *others = self.torques(t, quaternion)
        return sum(others, gravity)
