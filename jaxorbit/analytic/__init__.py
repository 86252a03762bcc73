"""Perturbed motion in closed form: J2, element rates, lunar and solar drift, and drag decay."""

from jaxorbit.analytic._decay import Decay, Lifetime, decay_rate, lifetime
from jaxorbit.analytic._mean import to_mean, to_osculating
from jaxorbit.analytic._rates import ElementRates, equinoctial_rates, gauss_rates, lagrange_rates
from jaxorbit.analytic._secular import (
    CRITICAL_INCLINATION,
    Drift,
    Periods,
    j2_drift,
    kozai,
    markley_jeletic,
    periods,
    sun_synchronous_inclination,
    sun_synchronous_radius,
    third_body_drift,
)

__all__ = [
    "CRITICAL_INCLINATION",
    "Decay",
    "Drift",
    "ElementRates",
    "Lifetime",
    "Periods",
    "decay_rate",
    "equinoctial_rates",
    "gauss_rates",
    "j2_drift",
    "kozai",
    "lagrange_rates",
    "lifetime",
    "markley_jeletic",
    "periods",
    "sun_synchronous_inclination",
    "sun_synchronous_radius",
    "third_body_drift",
    "to_mean",
    "to_osculating",
]
