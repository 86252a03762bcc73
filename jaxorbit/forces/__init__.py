"""Forces, to be combined in a ``jo.Dynamics``. Every number may be an array over the batch."""

from jaxorbit.forces._bodies import Relativity, SolidTides, ThirdBody
from jaxorbit.forces._central import Gravity, PointMass, Zonal
from jaxorbit.forces._custom import Custom, Force, Surroundings
from jaxorbit.forces._drag import Drag
from jaxorbit.forces._sunlight import SolarPressure, sunlight
from jaxorbit.forces._thrust import Impulse, Thrust

__all__ = [
    "Custom",
    "Drag",
    "Force",
    "Gravity",
    "Impulse",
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
