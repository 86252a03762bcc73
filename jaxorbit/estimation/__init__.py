"""Tracking geometry, orbit determination and uncertainty."""

from jaxorbit.estimation._batch import Fit, fit
from jaxorbit.estimation._geometry import (
    LaunchAzimuth,
    Look,
    ground_track,
    launch_azimuth,
    look_angles,
    state_from_look,
)
from jaxorbit.estimation._initial import InitialOrbit, Triple, gauss, gibbs, herrick_gibbs
from jaxorbit.estimation._measurements import AzEl, Measurements, Positions, RaDec, Ranges
from jaxorbit.estimation._passes import Passes, passes
from jaxorbit.estimation._uncertainty import (
    Uncertainty,
    linear_covariance,
    monte_carlo,
    sensitivities,
)

__all__ = [
    "AzEl",
    "Fit",
    "InitialOrbit",
    "LaunchAzimuth",
    "Look",
    "Measurements",
    "Passes",
    "Positions",
    "RaDec",
    "Ranges",
    "Triple",
    "Uncertainty",
    "fit",
    "gauss",
    "gibbs",
    "ground_track",
    "herrick_gibbs",
    "launch_azimuth",
    "linear_covariance",
    "look_angles",
    "monte_carlo",
    "passes",
    "sensitivities",
    "state_from_look",
]
