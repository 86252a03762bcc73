"""Values that are allowed, but are more likely a slip than meant."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxorbit import constants
from jaxorbit._core.backend.placement import known_array
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.typing import Role
from jaxorbit._core.validate import warn
from jaxorbit.constants import Body
from jaxorbit.exceptions import SlipWarning

SAME_BODY = 0.05  # relative; wider than any two models' mu, and narrower than any two bodies'
_INSIDE = 0.99  # of the equatorial radius, which spares the Earth's mean and polar radii
_HILL_RADII = 2.0  # beyond this nothing orbits a body; a low orbit in metres lies further out
_SUN_REACH = 500 * constants.AU  # Mercury's orbit in metres is 390 au
_FAR_RADII = 50.0
_AIMED = 0.25  # the sine of the angle from the radial; an ellipse needs e over 0.97 for that
_TOO_FAST = 1000.0  # km/s; above the speed of escape from the Sun's surface
_SAMPLE = 1024  # members looked at; a slip affects a whole array
_TURN = 2 * np.pi * (1 + 1e-3)  # with room for a 2π that was rounded up
_DECIMALS = 6  # a value with no more was typed, not computed


def body_with(mu: Any) -> Body | None:
    """The body whose ``mu`` this is for every member that has one; None if unknown or traced."""
    known = concrete(mu)
    if known is None or known.dtype.kind not in "fiu" or not np.isfinite(known).any():
        return None
    low, high = np.nanmin(known), np.nanmax(known)
    for body in constants.BODIES.values():
        if max(abs(low / body.mu - 1), abs(high / body.mu - 1)) <= SAME_BODY:
            return body
    return None


def _title(body: Body) -> str:
    return ("the " if body.name in ("earth", "moon", "sun") else "") + body.name.title()


def _reach(body: Body) -> float:
    if body.parent is None:
        return _SUN_REACH
    hill = body.distance * (body.mu / (3 * constants.body(body.parent).mu)) ** (1 / 3)
    return _HILL_RADII * hill


def _sample(value: Any, components: bool = False) -> np.ndarray | None:
    if (array := known_array(value)) is not None and not array.is_fully_replicated:
        value = jax.device_get(array.addressable_data(0))
    known = concrete(value)
    if known is None or known.dtype.kind not in "fiu" or not known.size or known.ndim < components:
        return None
    rows = known.reshape(-1, known.shape[-1]) if components else known.ravel()
    return rows[:: -(-len(rows) // _SAMPLE)].astype(float)


def _degrees(name: str, value: Any, role: Role) -> Iterator[str]:
    angles = _sample(value)
    largest = 0.0 if angles is None else np.max(abs(angles), initial=0, where=np.isfinite(angles))
    typed = largest == round(largest, _DECIMALS) and largest <= 720
    if largest > _TURN and (typed or (role is Role.ANGLE and largest > 2 * _TURN)):
        yield (
            f"{name} is over a whole turn, so it may be in degrees. Angles are in radians; "
            "convert them with np.radians."
        )


def _distance(name: str, radii: np.ndarray, mu: Any) -> Iterator[str]:
    radii = radii[np.isfinite(radii) & (radii > 0)]
    body = body_with(mu)
    if body is None:
        in_si = body_with(np.asarray(concrete(mu), float) / 1e9)
        if in_si and (radii < _INSIDE * 1e3 * in_si.radius).any():
            yield f"mu looks like that of {_title(in_si)} in m³/s², and {name} like km; use km³/s²."
    elif (radii < _INSIDE * body.radius).any():
        yield (
            f"{name} lies inside {_title(body)}. It counts from the centre: to an altitude, add "
            f"{body.radius} km."
        )
    elif (radii > _reach(body)).any():
        other = "" if body.parent is None else ", or belong to another central body and its mu"
        yield (
            f"{name} lies far beyond any orbit of {_title(body)}. It may be in metres instead of "
            f"km{other}."
        )


def orbit_sizes(rows: np.ndarray, body: Body | None) -> np.ndarray:
    """Each position's distance; for a far state that approaches or leaves, its aiming distance.

    An orbit in metres is as far out, but it does not head for the body.
    """
    radii = np.linalg.norm(rows[:, :3], axis=1)
    if body is None or rows.shape[1] < 6:
        return radii
    if not (is_far := radii > _FAR_RADII * body.radius).any():
        return radii
    speeds = np.linalg.norm(rows[:, 3:6], axis=1)
    with np.errstate(all="ignore"):
        aims = np.linalg.norm(np.cross(rows[:, :3], rows[:, 3:6]), axis=1) / speeds
    is_passing = is_far & (aims < _AIMED * radii) & (speeds < _TOO_FAST)
    return np.where(is_passing, np.maximum(aims, body.radius), radii)


def found(name: str, value: Any, role: Role | None, mu: Any) -> Iterator[str]:
    """What seems wrong with an argument, given the call's ``mu`` (None if it has none)."""
    if role in (Role.ANGLE, Role.ANOMALY):
        yield from _degrees(name, value, role)
    elif mu is None or concrete(mu) is None:
        return
    elif role is Role.RADIUS and (radii := _sample(value)) is not None:
        yield from _distance(name, radii, mu)
    elif role is Role.POSITION and (rows := _sample(value, components=True)) is not None:
        yield from _distance(name, orbit_sizes(rows, body_with(mu)), mu)
        if body_with(mu) and (np.linalg.norm(rows[:, 3:6], axis=1) > _TOO_FAST).any():
            yield f"{name} has a speed over {_TOO_FAST:g} km/s; it may be in m/s instead of km/s."


def warn_of_state(name: str, state: Any, mu: Any) -> None:
    for message in itertools.islice(found(name, state, Role.POSITION, mu), 1):
        warn(message, SlipWarning)
