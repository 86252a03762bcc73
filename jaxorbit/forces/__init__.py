"""Forces, to be combined in a ``jo.Dynamics``. Every number may be an array over the batch."""

from jaxorbit.forces._base import (
    NEEDS_SUN as NEEDS_SUN,
    Custom,
    Force,
    Needs,
    body_name as body_name,
    needs_of as needs_of,
)
from jaxorbit.forces._bodies import Relativity, ThirdBody
from jaxorbit.forces._central import Central as Central, Gravity, PointMass, Zonal
from jaxorbit.forces._drag import Drag
from jaxorbit.forces._empirical import Empirical, PiecewiseEmpirical
from jaxorbit.forces._radiation import EarthRadiation, SolarPressure, sunlight
from jaxorbit.forces._shape import Plates
from jaxorbit.forces._steering import (
    AlongVelocity as AlongVelocity,
    BurnPoint as BurnPoint,
    Steering as Steering,
    even_knots as even_knots,
    two_rows as two_rows,
)
from jaxorbit.forces._surroundings import UNKNOWN as UNKNOWN, Surroundings
from jaxorbit.forces._thrust import (
    BURN_AXES as BURN_AXES,
    Impulse,
    Thrust,
    from_burn_axes as from_burn_axes,
)
from jaxorbit.forces._tides import EarthTides, OceanTides, SolidTides

__all__ = [
    "Custom",
    "Drag",
    "EarthRadiation",
    "EarthTides",
    "Empirical",
    "Force",
    "Gravity",
    "Impulse",
    "Needs",
    "OceanTides",
    "PiecewiseEmpirical",
    "Plates",
    "PointMass",
    "Relativity",
    "SolarPressure",
    "SolidTides",
    "Surroundings",
    "ThirdBody",
    "Thrust",
    "Zonal",
    "sunlight",
]
