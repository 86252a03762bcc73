"""Constrained optimisation of burns, and of anything else, with optax."""

from jaxorbit.optimize._burns import Free, Plan, burns
from jaxorbit.optimize._minimize import History, Minimum, Objective, minimize
from jaxorbit.optimize._spiral import low_thrust
from jaxorbit.optimize._targets import Apoapsis, Between, Custom, Elements, Entry, Periapsis, State

__all__ = [
    "Apoapsis",
    "Between",
    "Custom",
    "Elements",
    "Entry",
    "Free",
    "History",
    "Minimum",
    "Objective",
    "Periapsis",
    "Plan",
    "State",
    "burns",
    "low_thrust",
    "minimize",
]
