"""Flight through an atmosphere: the full equations, and the classic closed forms.

Units are km, km/s, km/s², s and rad; ballistic coefficients are in kg/m², pressures in Pa and heat
in W/m² and J/m².
"""

from jaxorbit.entry._closed import Ballistic, Glide, Point, Skip
from jaxorbit.entry._corridor import Corridor, drag_corridor, range_to_go
from jaxorbit.entry._flight import Trajectory, propagate, rates
from jaxorbit.entry._state import FlightState, from_inertial, to_inertial
from jaxorbit.entry._vehicle import EARTH, MARS, VENUS, Feedback, Planet, Schedule, Vehicle

__all__ = [
    "EARTH",
    "MARS",
    "VENUS",
    "Ballistic",
    "Corridor",
    "Feedback",
    "FlightState",
    "Glide",
    "Point",
    "Planet",
    "Schedule",
    "Skip",
    "Trajectory",
    "Vehicle",
    "drag_corridor",
    "from_inertial",
    "propagate",
    "range_to_go",
    "rates",
    "to_inertial",
]
