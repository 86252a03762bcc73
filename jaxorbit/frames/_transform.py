"""Conversions between the named frames."""

from typing import Any

import erfa
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.typing import StateVector
from jaxorbit._core.validate import choice, common_shape, real
from jaxorbit.frames._body import body_fixed, equator_of_j2000
from jaxorbit.frames._earth import Angles, Sources, angles, pole_matrix, precession, sources
from jaxorbit.frames._rotations import axis_rotation
from jaxorbit.time import EarthOrientation, Epoch, EpochLike, default_eop

FRAMES = (
    "GCRF",
    "EME2000",
    "TOD",
    "TEME",
    "ITRF",
    "ECLIPTIC",
    "MOD",
    "CIRS",
    "PEF",
    "MCI",
    "ECLIPTIC_OF_DATE",
    "MOON_FIXED",
    "MARS_FIXED",
)
_BODY_FIXED = {"MOON_FIXED": "moon", "MARS_FIXED": "mars"}
EARTH_FIXED = ("ITRF", "PEF")
ECLIPTIC_FROM_GCRF = erfa.rx(np.radians(84381.448 / 3600), np.eye(3))
_CONSTANT = {
    "GCRF": np.eye(3),
    "EME2000": erfa.bp00(2451545.0, 0.0)[0],
    "ECLIPTIC": ECLIPTIC_FROM_GCRF,
    "MCI": equator_of_j2000("mars"),
}


def _from_gcrf(frame: str, a: Angles, epoch: Any) -> Any:
    if frame in _BODY_FIXED:
        return body_fixed(_BODY_FIXED[frame], epoch)
    if frame in _CONSTANT:
        return _CONSTANT[frame]
    if frame in ("MOD", "ECLIPTIC_OF_DATE"):
        gamma, phi, psi, obliquity = precession(a.centuries)
        ecliptic = axis_rotation("z", -psi) @ axis_rotation("x", phi) @ axis_rotation("z", gamma)
        return axis_rotation("x", -obliquity) @ ecliptic if frame == "MOD" else ecliptic
    if frame == "TOD":
        return axis_rotation("z", a.origins - a.s) @ pole_matrix(a.model_x, a.model_y)
    spin = {"TEME": a.era_minus_gmst82, "CIRS": 0.0, "PEF": a.era, "ITRF": a.era + a.tio}[frame]
    turned = axis_rotation("z", spin - a.s) @ pole_matrix(a.x, a.y)
    if frame != "ITRF":
        return turned
    return axis_rotation("x", -a.yp) @ axis_rotation("y", -a.xp) @ turned


def check_center(frame: str, center: str) -> None:
    """Refuse axes that turn with one body for states about another."""
    if _BODY_FIXED.get(frame, center) != center:
        raise ValueError(f"{frame} does not turn with {center}; choose an inertial frame.")
    if frame in EARTH_FIXED and center != "earth":
        raise ValueError(
            f"The {frame} turns with the Earth, not with {center}; choose an inertial frame."
        )


@jit(static=["source", "target", "tides"])
def _matrix(source: str, target: str, epoch: Epoch | None, data: Any, tides: bool = False) -> Array:
    a: Any = epoch and angles(epoch, data)
    if a and tides:
        a = a.with_tides()
    return jnp.asarray(_from_gcrf(target, a, epoch) @ _from_gcrf(source, a, epoch).swapaxes(-1, -2))


def _resolve(
    source: str, target: str, epoch: EpochLike, eop: EarthOrientation | None
) -> tuple[str, str, Epoch | None]:
    """The frames' names, and the epoch if they need one."""
    source = choice(source, FRAMES, "frame")
    target = choice(target, FRAMES, "frame")
    if source == target:
        return "GCRF", "GCRF", None
    if source in _CONSTANT and target in _CONSTANT:
        return source, target, None
    if epoch is None:
        raise ValueError(f"Going from {source} to {target} needs an epoch; pass epoch=.")
    epoch = Epoch(epoch)
    if source in EARTH_FIXED or target in EARTH_FIXED:
        (eop or default_eop())._warn_outside(epoch.mjd("TAI"))
    return source, target, epoch


def rotation(
    source: str, target: str, epoch: EpochLike = None, *, eop: EarthOrientation | None = None
) -> Array:
    """The matrix that turns vectors from one frame to another.

    Args:
        source: the frame of what is given, one of ``FRAMES``.
        target: that of the result.
        epoch: the dates. Frames that do not turn against each other need none.
        eop: the Earth's orientation; by default the bundled IERS table.

    Returns:
        Matrices ``(..., 3, 3)``.
    """
    source, target, epoch = _resolve(source, target, epoch, eop)
    return _matrix(source, target, epoch, epoch and sources(epoch, eop or default_eop()))


@jit(static=["source", "target", "tides"])
def _turn(
    source: str, target: str, states: Array, epoch: Epoch | None, data: Sources | None, tides: bool
) -> Array:
    matrix, turning = jax.jvp(
        lambda dt: _matrix(source, target, epoch and epoch + dt, data, tides), (0.0,), (1.0,)
    )
    position = safe.apply(matrix, states[..., :3])
    if states.shape[-1] == 3:
        return position
    velocity = safe.apply(matrix, states[..., 3:]) + safe.apply(turning, states[..., :3])
    return jnp.concatenate([position, velocity], axis=-1)


@public
def transform(
    states: StateVector,
    source: str,
    target: str,
    epoch: EpochLike = None,
    *,
    eop: EarthOrientation | None = None,
    tides: bool = False,
) -> Array:
    """Express states or positions in another frame. The centre stays; see ``change_center``.

    The frames are "GCRF" and "EME2000"; "MOD" and "TOD", the mean and the true equator and equinox
    of date; "CIRS"; "TEME", SGP4's frame, tied to the Earth by the 1982 sidereal time; "ITRF", and
    "PEF" without its polar motion; "ECLIPTIC", JPL's ecliptic of J2000, and "ECLIPTIC_OF_DATE";
    "MCI", the mean equator of Mars at J2000; and "MOON_FIXED" and "MARS_FIXED", which turn with
    those bodies by the IAU's models of 2009.

    Args:
        states: ``(..., 6)`` in km and km/s, or positions ``(..., 3)``.
        source: the frame of what is given, one of ``FRAMES``.
        target: that of the result.
        epoch: the dates, which broadcast against the leading axes; for a trajectory,
            ``epoch + times``.
        eop: the Earth's orientation; by default the bundled IERS table.
        tides: whether the Earth also swings within each day as the ocean's tides make it, by up to
            3 cm on the ground.

    Returns:
        The same shape in ``target``. Velocities are those seen in that frame.

    Examples:
        >>> fixed = jo.frames.transform([7000.0, 0, 0], "GCRF", "ITRF", "2024-03-01")
        >>> print(f"{np.degrees(jo.frames.to_geodetic(fixed).longitude):.0f}")
        -159

    References:
        IERS Conventions (2010), chapter 5 and section 8.2.
    """
    states = real(states, "states")
    if states.ndim == 0 or states.shape[-1] not in (3, 6):
        raise ValueError(f"states must have shape (..., 6) or (..., 3); got {states.shape}.")
    source, target, epoch = _resolve(source, target, epoch, eop)
    if epoch is None:
        return _turn(source, target, states, None, None, False)
    common_shape({"states": states.shape[:-1], "epoch": epoch.shape})
    return _turn(source, target, states, epoch, sources(epoch, eop or default_eop()), bool(tides))


def sidereal_time(epoch: EpochLike, *, eop: EarthOrientation | None = None) -> Array:
    """Greenwich mean sidereal time (IAU 1982).

    Args:
        epoch: the dates.
        eop: the Earth's orientation; by default the bundled IERS table.

    Returns:
        The angle from 0 to 2π, rad.
    """
    epoch = Epoch(epoch)
    eop = eop or default_eop()
    eop._warn_outside(epoch.mjd("TAI"))
    a = angles(epoch, sources(epoch, eop))
    return safe.wrap(a.era - a.era_minus_gmst82)
