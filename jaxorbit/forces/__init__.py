"""Forces, to be combined in a ``jo.Dynamics``. Every number may be an array over the batch."""

from jaxorbit.forces._bodies import Relativity, SolidTides, ThirdBody
from jaxorbit.forces._central import (
    Central as Central,
    Gravity,
    PointMass,
    Zonal,
    oblate_gravity as oblate_gravity,
)
from jaxorbit.forces._context import (
    NEEDS_SUN as NEEDS_SUN,
    Context as Context,
    Needs as Needs,
    World as World,
)
from jaxorbit.forces._custom import Custom, Force, Surroundings
from jaxorbit.forces._drag import Drag
from jaxorbit.forces._earthlight import EarthRadiation
from jaxorbit.forces._empirical import Empirical, PiecewiseEmpirical
from jaxorbit.forces._shape import Plates
from jaxorbit.forces._steering import (
    AlongVelocity as AlongVelocity,
    Progress as Progress,
    Steering as Steering,
)
from jaxorbit.forces._sunlight import (
    SolarPressure,
    shadow_edge as shadow_edge,
    sunlight,
)
from jaxorbit.forces._term import Switches as Switches, Term as Term
from jaxorbit.forces._thrust import Impulse, Thrust
from jaxorbit.forces._tides import EarthTides, OceanTides

__all__ = [
    "Custom",
    "Drag",
    "EarthRadiation",
    "EarthTides",
    "Empirical",
    "Force",
    "Gravity",
    "Impulse",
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
