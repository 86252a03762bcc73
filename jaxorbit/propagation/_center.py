"""Which body an orbit is about."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxorbit import constants
from jaxorbit._core import slips, validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.typing import Numbers
from jaxorbit.ephemeris import any_body
from jaxorbit.forces import Central, Zonal
from jaxorbit.frames import SPIN

NAMES = tuple(constants.BODIES)
_MUS, _RADII = np.array([(body.mu, body.radius) for body in constants.BODIES.values()]).T
_SAME_RADIUS = 0.02  # relative; the Earth and Venus differ by 5 %


class Center(NamedTuple):
    name: str | None  # None if mu is no known body's
    is_guess: bool = False  # mu was traced, so the name is only the likeliest


def traced_index(mu: Numbers) -> Any:
    """``slips.body_with`` for a traced ``mu``: the body's index in ``NAMES``, or -1."""
    fits = ~(abs(jnp.reshape(mu, (-1, 1)) / _MUS - 1) > slips.SAME_BODY).any(axis=0)
    return jnp.where(fits.any(), jnp.argmax(fits), -1)


def traced_radius(index: Numbers, otherwise: Numbers) -> Any:
    return jnp.where(index < 0, otherwise, jnp.asarray(_RADII)[index])


def _likeliest(central: Central) -> str:
    radius = None if central._reference_radius is None else concrete(central._reference_radius)
    if radius is not None:
        for body in constants.BODIES.values():
            if (abs(radius / body.radius - 1) < _SAME_RADIUS).all():
                return body.name
    return "earth"


def _identified(central: Central, given: str | None) -> tuple[Center, Central]:
    if given is not None and (name := any_body(given).name) not in constants.BODIES:
        if central._defaulted:
            raise ValueError(
                f"Nothing is known of {name}; pass its {' and '.join(central._defaulted)}."
            )
        return Center(name), central
    if given:
        given = any_body(given).name
        central = central._with_default("mu", constants.body(given).mu)
    elif concrete(central._gm) is None:
        if "radius" in central._defaulted:
            radius = traced_radius(traced_index(central._gm), constants.EARTH_RADIUS)
            central = central._with_default("radius", radius)
        return Center(_likeliest(central), is_guess=True), central

    matching = slips.body_with(central._gm)
    body = constants.body(given) if given else matching
    if body is None:
        return Center(None), central
    if matching not in (None, body):
        assert matching is not None
        raise ValueError(
            f"center is {body.name}, but the mu of {type(central).__name__} is that of "
            f"{matching.name}. Give the central body's own mu or gravity field."
        )
    if body.name != "earth" and "j" in central._defaulted:
        validate.warn(f"Zonal has the Earth's J2, but the central body is {body.name}; pass j=.")
    return Center(body.name), central._with_default("radius", body.radius)


def _with_pole(zonal: Zonal, name: str | None, is_dated: bool) -> Zonal:
    """The Earth's equator is the frame's, to within its precession. No other body's is."""
    is_tilted = zonal.axis is None and name not in (None, "earth")
    follows_pole = is_tilted and is_dated and name in SPIN
    if is_tilted and not follows_pole:
        dated = "epoch= to Dynamics, or " if name in SPIN else ""
        validate.warn(
            f"Zonal is taken about the z axis, which is not the pole of {name} on GCRF axes. Pass "
            f"{dated}axis= to Zonal; [0, 0, 1] suits states on the body's own equator."
        )
    return zonal._with(_follows_pole=follows_pole)


def settle(central: Central, given: str | None, is_dated: bool) -> tuple[Center, Central]:
    """The central body, and its force with that body's values for those that were left out."""
    center, central = _identified(central, given)
    if isinstance(central, Zonal):
        central = _with_pole(central, center.name, is_dated)
    return center, central._with(_defaulted=())
