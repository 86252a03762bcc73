"""The central body's rotation, as a small table for the integrator."""

from typing import Any

import erfa
import numpy as np
from jax import Array

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit.constants import DAY, EARTH_ROTATION
from jaxorbit.frames._earth import angles, sources
from jaxorbit.frames._rotations import axis_rotation
from jaxorbit.time import J2000_MJD, EarthOrientation, Epoch

# IAU (2009) pole right ascension, declination and prime meridian: degrees and degrees a day.
_IAU = {
    "moon": ((269.9949, 0.0031 / 36525), (66.5392, 0.0130 / 36525), (38.3213, 13.17635815)),
    "mars": ((317.68143, -0.1061 / 36525), (52.8865, -0.0609 / 36525), (176.63, 350.89198226)),
    "venus": ((272.76, 0.0), (67.16, 0.0), (160.2, -1.4813688)),
}
# The Moon's librations: argument and its rate, then what they add to the three angles.
_LIBRATIONS = np.array(
    [
        (125.045, -0.0529921, -3.8787, 1.5419, 3.5610),
        (250.089, -0.1059842, -0.1204, 0.0239, 0.1208),
        (260.008, 13.0120009, 0.0700, -0.0278, -0.0642),
        (176.625, 13.3407154, -0.0172, 0.0068, 0.0158),
        (357.529, 0.9856003, 0.0, 0.0, 0.0252),
        (311.589, 26.4057084, 0.0072, -0.0029, -0.0066),
        (134.963, 13.0649930, 0.0, 0.0009, -0.0047),
        (276.617, 0.3287146, 0.0, 0.0, -0.0046),
        (34.226, 1.7484877, 0.0, 0.0, 0.0028),
        (15.134, -0.1589763, -0.0052, 0.0008, 0.0052),
        (119.743, 0.0036096, 0.0, 0.0, 0.0040),
        (239.961, 0.1643573, 0.0, 0.0, 0.0019),
        (25.053, 12.9590088, 0.0043, -0.0009, -0.0044),
    ]
)
SPIN = {"earth": EARTH_ROTATION} | {k: float(np.radians(v[2][1]) / DAY) for k, v in _IAU.items()}


def equator_of_j2000(body: str) -> np.ndarray:
    """From GCRF to axes with z along the body's mean pole, and x at its equator's rising node."""
    (right_ascension, _), (declination, _), _ = _IAU[body]
    about_z = erfa.rz(np.radians(90 + right_ascension), np.eye(3))
    return erfa.rx(np.radians(90 - declination), about_z)


def _iau_angles(name: str, epoch: Epoch) -> list[Any]:
    """The pole's right ascension and declination, and the prime meridian, rad."""
    xp = namespace(epoch)
    days = xp.asarray(epoch.mjd("TDB") - J2000_MJD)
    ra, dec, meridian = (start + rate * days for start, rate in _IAU[name])
    if name == "moon":
        phase = xp.radians(_LIBRATIONS[:, 0] + _LIBRATIONS[:, 1] * days[..., None])
        ra = ra + xp.sin(phase) @ _LIBRATIONS[:, 2]
        meridian = meridian + xp.sin(phase) @ _LIBRATIONS[:, 4]
        dec = dec + xp.cos(phase) @ _LIBRATIONS[:, 3]
    return [xp.radians(angle) for angle in (ra, dec, meridian)]


def body_fixed(name: str, epoch: Epoch) -> Array:
    """From GCRF to the axes that turn with a body."""
    ra, dec, meridian = _iau_angles(name, epoch)
    equator = axis_rotation("x", np.pi / 2 - dec) @ axis_rotation("z", np.pi / 2 + ra)
    return axis_rotation("z", meridian) @ equator


def _other_body(name: str, epoch: Epoch) -> list[np.ndarray]:
    ra, dec, meridian = _iau_angles(name, epoch)
    pole = erfa.s2c(ra, dec)
    return [pole[..., 0], pole[..., 1], meridian + ra + np.pi / 2, *[0 * ra] * 3]


def orientation_table(
    body: str,
    epoch: Epoch,
    window: tuple[float, float],
    eop: EarthOrientation,
    spacing: float = DAY,
) -> Table:
    """Channels: the pole's x and y, the angle less ``SPIN * t``, polar motion, and UT1 - t."""
    if body not in SPIN:
        raise ValueError(
            f"No rotation model is known for {body!r} (there are {', '.join(SPIN)}); use "
            "forces.PointMass or forces.Zonal."
        )

    def sample(t: np.ndarray) -> np.ndarray:
        now = epoch + t
        if body == "earth":
            a = angles(now, sources(now, eop, is_coarse=spacing > DAY))
            clock = epoch._seconds + eop._at(now._day, now._seconds)[..., 2]
            channels = [a.x, a.y, a.era - a.s + a.tio, a.xp, a.yp, clock]
        else:
            channels = _other_body(body, now)
        channels[2] = np.unwrap((channels[2] - SPIN[body] * t) % (2 * np.pi), axis=-1)
        return np.stack(channels, axis=-1)

    return tabulate(sample, window, spacing, 5)
