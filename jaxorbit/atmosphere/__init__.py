"""Atmosphere models and the space weather that drives them."""

from jaxorbit.atmosphere._base import Exponential
from jaxorbit.atmosphere._jacchia import Jacchia70, JacchiaAir
from jaxorbit.atmosphere._msis import NRLMSISE00, MSISAir
from jaxorbit.atmosphere._us76 import US76, StandardAir
from jaxorbit.atmosphere._weather import ConstantWeather, SpaceWeather

__all__ = [
    "NRLMSISE00",
    "US76",
    "ConstantWeather",
    "Exponential",
    "Jacchia70",
    "JacchiaAir",
    "MSISAir",
    "SpaceWeather",
    "StandardAir",
]
