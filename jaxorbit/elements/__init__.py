"""Orbital elements, anomalies and the geometry of conics."""

from jaxorbit.elements._anomalies import (
    eccentric_to_mean,
    eccentric_to_true,
    mean_to_eccentric,
    mean_to_true,
    true_to_eccentric,
    true_to_mean,
)
from jaxorbit.elements._classical import Classical, from_state, orbit_axes as orbit_axes, to_state
from jaxorbit.elements._conic import (
    Conic,
    ConicPoint,
    circular_speed,
    escape_speed,
    shape_of as shape_of,
)
from jaxorbit.elements._equinoctial import (
    Equinoctial,
    axes as axes,
    cartesian as cartesian,
    equinoctial_from_state,
    equinoctial_parts as equinoctial_parts,
    gauss_rates as gauss_rates,
)
from jaxorbit.elements._regular import (
    InPlane as InPlane,
    Regular as Regular,
    eccentric_longitude as eccentric_longitude,
    in_plane as in_plane,
    in_space as in_space,
    regular_from_state as regular_from_state,
    regular_rates as regular_rates,
    regular_state as regular_state,
    sense_of as sense_of,
)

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
