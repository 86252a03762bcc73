"""Sequences of coasts and burns that the orbit itself sets off; targeting; and station keeping."""

from jaxorbit.mission._flight import Burns, Flight, Log
from jaxorbit.mission._goals import Free, Goal
from jaxorbit.mission._keeping.altitude import AltitudeBand
from jaxorbit.mission._keeping.box import Box as Box
from jaxorbit.mission._keeping.budget import Budget, keep_station
from jaxorbit.mission._keeping.geostationary import GeoBox
from jaxorbit.mission._keeping.track import GroundTrackBand
from jaxorbit.mission._run import run
from jaxorbit.mission._steps import Burn, Coast, If, Impulse, Repeat, Switch
from jaxorbit.mission._target import Targeted, target

__all__ = [
    "AltitudeBand",
    "Budget",
    "Burn",
    "Burns",
    "Coast",
    "Flight",
    "Free",
    "GeoBox",
    "Goal",
    "GroundTrackBand",
    "If",
    "Impulse",
    "Log",
    "Repeat",
    "Switch",
    "Targeted",
    "keep_station",
    "run",
    "target",
]
