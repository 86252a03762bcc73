"""Tracking geometry, orbit determination and uncertainty."""

from jaxorbit.estimation._batch import Fit, fit
from jaxorbit.estimation._first import FirstOrbit, first_orbit
from jaxorbit.estimation._geometry import (
    LaunchAzimuth,
    Look,
    ground_track,
    launch_azimuth,
    look_angles,
    state_from_look,
)
from jaxorbit.estimation._initial import InitialOrbit, Triple, gauss, gibbs, herrick_gibbs, laplace
from jaxorbit.estimation._kalman import Estimates, kalman
from jaxorbit.estimation._measurements import Measurements, Positions, StateFixes
from jaxorbit.estimation._observables import AzEl, RaDec, RangeRates, Ranges
from jaxorbit.estimation._passes import Passes, passes
from jaxorbit.estimation._prediction import predict
from jaxorbit.estimation._review import review_fit as review_fit
from jaxorbit.estimation._signal import LEGS as LEGS, TAGS as TAGS
from jaxorbit.estimation._station import TrackingStation
from jaxorbit.estimation._summary import (
    COMPONENTS as COMPONENTS,
    Series as Series,
    series as series,
)
from jaxorbit.estimation._troposphere import Troposphere
from jaxorbit.estimation._uncertainty import (
    Carried,
    Uncertainty,
    carry,
    linear_covariance,
    monte_carlo,
    sensitivities,
)

__all__ = [
    "AzEl",
    "Carried",
    "Estimates",
    "FirstOrbit",
    "Fit",
    "InitialOrbit",
    "LaunchAzimuth",
    "Look",
    "Measurements",
    "Passes",
    "Positions",
    "RaDec",
    "RangeRates",
    "Ranges",
    "StateFixes",
    "TrackingStation",
    "Triple",
    "Troposphere",
    "Uncertainty",
    "carry",
    "first_orbit",
    "fit",
    "gauss",
    "gibbs",
    "ground_track",
    "herrick_gibbs",
    "kalman",
    "laplace",
    "launch_azimuth",
    "linear_covariance",
    "look_angles",
    "monte_carlo",
    "passes",
    "predict",
    "sensitivities",
    "state_from_look",
]
