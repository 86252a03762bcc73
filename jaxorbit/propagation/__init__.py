"""Numerical propagation. Its public names are at the top of the package."""

from jaxorbit.propagation._arcs import Arcs as Arcs, Gated as Gated
from jaxorbit.propagation._averaged.conversion import mean_states, osculating_states
from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._parameters import (
    parameter as parameter,
    parameter_names as parameter_names,
    with_parameters as with_parameters,
)
from jaxorbit.propagation._propagate import (
    Trajectory,
    jacobian as jacobian,
    propagate,
    propagate_metered as propagate_metered,
    stm,
)
from jaxorbit.propagation._world import covering as covering

__all__ = ["Dynamics", "Trajectory", "mean_states", "osculating_states", "propagate", "stm"]
