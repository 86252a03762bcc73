"""Orbital elements, anomalies and the geometry of conics."""

from jaxorbit.elements._anomalies import (
    eccentric_to_mean,
    eccentric_to_true,
    mean_to_eccentric,
    mean_to_true,
    true_to_eccentric,
    true_to_mean,
)
from jaxorbit.elements._classical import Classical, from_state, to_state
from jaxorbit.elements._conic import Conic, ConicPoint, circular_speed, escape_speed
from jaxorbit.elements._equinoctial import Equinoctial, equinoctial_from_state

__all__ = [
    "Classical",
    "Conic",
    "ConicPoint",
    "Equinoctial",
    "circular_speed",
    "eccentric_to_mean",
    "eccentric_to_true",
    "equinoctial_from_state",
    "escape_speed",
    "from_state",
    "mean_to_eccentric",
    "mean_to_true",
    "to_state",
    "true_to_eccentric",
    "true_to_mean",
]
