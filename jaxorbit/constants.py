"""Physical constants and the bodies of the solar system, in km, kg, s and rad."""

from typing import NamedTuple

__all__ = [
    "AU",
    "BODIES",
    "DAY",
    "EARTH_FLATTENING",
    "EARTH_J2",
    "EARTH_MU",
    "EARTH_RADIUS",
    "EARTH_ROTATION",
    "G0",
    "LIGHT_SPEED",
    "SOLAR_PRESSURE",
    "SUN_MU",
    "YEAR",
    "Body",
    "body",
]

DAY = 86400.0
YEAR = 365.25 * DAY
"""The Julian year."""
AU = 149597870.7
LIGHT_SPEED = 299792.458
G0 = 9.80665
"""Standard gravity in m/s², which turns a specific impulse into an exhaust speed."""
SOLAR_PRESSURE = 4.56e-6
"""Radiation pressure at 1 au in N/m²."""

EARTH_MU = 398600.4418
EARTH_RADIUS = 6378.137
EARTH_FLATTENING = 1 / 298.257223563
EARTH_ROTATION = 7.292115146706979e-5
EARTH_J2 = 1.0826267e-3
SUN_MU = 132712440041.27945


class Body(NamedTuple):
    """A body of the solar system.

    Attributes:
        name: in lower case.
        mu: its gravitational parameter, km³/s². That of Mars and the planets beyond includes their
            moons, as in JPL's DE440.
        radius: equatorial, km.
        distance: the mean from its parent, km.
        parent: the name of the body that it orbits; None for the Sun.
    """

    name: str
    mu: float
    radius: float
    distance: float
    parent: str | None


BODIES = {
    entry.name: entry
    for entry in (
        Body("sun", SUN_MU, 695700.0, 0.0, None),
        Body("mercury", 22031.868551, 2440.53, 0.38709927 * AU, "sun"),
        Body("venus", 324858.592, 6051.8, 0.72333566 * AU, "sun"),
        Body("earth", EARTH_MU, EARTH_RADIUS, 1.00000261 * AU, "sun"),
        Body("moon", 4902.800118457551, 1737.4, 384400.0, "earth"),
        Body("mars", 42828.375816, 3396.19, 1.52371034 * AU, "sun"),
        Body("jupiter", 126712764.1, 71492.0, 5.202887 * AU, "sun"),
        Body("saturn", 37940584.8418, 60268.0, 9.53667594 * AU, "sun"),
        Body("uranus", 5794556.4, 25559.0, 19.18916464 * AU, "sun"),
        Body("neptune", 6836527.10058, 24764.0, 30.06992276 * AU, "sun"),
        Body("pluto", 975.5, 1188.3, 39.48211675 * AU, "sun"),
    )
}


def body(name: str) -> Body:
    """Look a body up.

    Args:
        name: "sun", "moon", a planet or "pluto", in any letter case.
    """
    try:
        return BODIES[name.lower()]
    except (KeyError, AttributeError):
        raise ValueError(f"Unknown body {name!r}; choose from {', '.join(BODIES)}.") from None
