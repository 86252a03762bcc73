"""Patched conics between planets, in km, km/s, s and rad.

A body is a name, or a ``constants.Body`` with numbers of your own.
"""

from jaxorbit.interplanetary._b_plane import BPlane, b_plane
from jaxorbit.interplanetary._encounters import Flyby, Periapsis, capture, departure, flyby
from jaxorbit.interplanetary._patched import (
    Hohmann,
    Phasing,
    Units,
    canonical_units,
    hohmann,
    phasing,
    sphere_of_influence,
    synodic_period,
)
from jaxorbit.interplanetary._porkchop import Transfer, porkchop, transfer

__all__ = [
    "BPlane",
    "Flyby",
    "Hohmann",
    "Periapsis",
    "Phasing",
    "Transfer",
    "Units",
    "b_plane",
    "canonical_units",
    "capture",
    "departure",
    "flyby",
    "hohmann",
    "phasing",
    "porkchop",
    "sphere_of_influence",
    "synodic_period",
    "transfer",
]
