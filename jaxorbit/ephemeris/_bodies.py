"""The bodies of an SPK file, by name or by NAIF's number."""

import math
import re

import numpy as np
from jplephem.names import target_name_pairs

from jaxorbit import constants

_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
# Planets other than the Earth are their systems' barycentres.
_OURS = {name: k for k, name in enumerate(_PLANETS, 1)} | {"sun": 10, "earth": 399, "moon": 301}


def _spelled(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


_NUMBERS = {_spelled(name): number for number, name in target_name_pairs} | _OURS
# A number has its last name in NAIF's list, unless that is ours for a barycentre.
_NAMES = {k: _spelled(name) for k, name in target_name_pairs if _spelled(name) not in _OURS}
_NAMES |= {number: name for name, number in _OURS.items()}


def naif_number(body: str | int) -> int:
    if isinstance(body, int | np.integer) and not isinstance(body, bool):
        return int(body)
    if isinstance(body, str) and re.fullmatch(r"-?\d+", body):
        return int(body)
    if isinstance(body, str) and _spelled(body) in _NUMBERS:
        return _NUMBERS[_spelled(body)]
    raise ValueError(
        f"Unknown body {body!r}; choose from {', '.join(constants.BODIES)}, or give the name or "
        "the number that NAIF has for a body of your SPK file."
    )


def any_body(body: str | int) -> constants.Body:
    """Under one name. Of a body that ``constants`` lacks, ``mu`` is NaN and the sizes are zero."""
    number = naif_number(body)
    name = _NAMES.get(number, str(number))
    return constants.BODIES.get(name, constants.Body(name, math.nan, 0.0, 0.0, None))
