"""Atmosphere models and the space weather that drives them."""

from jaxorbit.atmosphere._base import (
    DRAG_FACTOR as DRAG_FACTOR,
    Atmosphere,
    Exponential,
    Layered,
    Place,
    Thermosphere as Thermosphere,
)
from jaxorbit.atmosphere._cycles import SolarCycles, continued as continued, smoothed as smoothed
from jaxorbit.atmosphere._jacchia import Jacchia70, JacchiaAir
from jaxorbit.atmosphere._msis import NRLMSISE00, MSISAir
from jaxorbit.atmosphere._us76 import US76, StandardAir
from jaxorbit.atmosphere._weather import MEAN_AP as MEAN_AP, ConstantWeather, SpaceWeather

__all__ = [
    "NRLMSISE00",
    "US76",
    "Atmosphere",
    "ConstantWeather",
    "Exponential",
    "Jacchia70",
    "JacchiaAir",
    "Layered",
    "MSISAir",
    "Place",
    "SolarCycles",
    "SpaceWeather",
    "StandardAir",
]
