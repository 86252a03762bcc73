"""Optimal trajectories, and constrained optimisation of anything else, with optax."""

from jaxorbit.optimize._burns.free import Free
from jaxorbit.optimize._burns.optimize import burns
from jaxorbit.optimize._flybys.optimize import Tour, flybys
from jaxorbit.optimize._impulsive.optimize import impulsive
from jaxorbit.optimize._low_thrust.moving import Moving
from jaxorbit.optimize._low_thrust.optimize import low_thrust
from jaxorbit.optimize._nlp.minimize import Minimum, Objective, minimize
from jaxorbit.optimize._nlp.problem import Problem as Problem, Shape as Shape, as_batch as as_batch
from jaxorbit.optimize._nlp.solve import (
    History,
    Settings as Settings,
    solve as solve,
    without_derivatives as without_derivatives,
)
from jaxorbit.optimize._nlp.sqp import sqp
from jaxorbit.optimize._plan import ImpulsivePlan, Plan, Primer, burn_arcs as burn_arcs
from jaxorbit.optimize._targets import Apoapsis, Between, Custom, Elements, Entry, Periapsis, State

__all__ = [
    "Apoapsis",
    "Between",
    "Custom",
    "Elements",
    "Entry",
    "Free",
    "History",
    "ImpulsivePlan",
    "Minimum",
    "Moving",
    "Objective",
    "Periapsis",
    "Plan",
    "Primer",
    "State",
    "Tour",
    "burns",
    "flybys",
    "impulsive",
    "low_thrust",
    "minimize",
    "sqp",
]
