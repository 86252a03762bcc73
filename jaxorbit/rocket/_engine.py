"""One engine and one burn."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Kg,
    KgPerSecond,
    KmPerSecond,
    Mu,
    Newtons,
    Numeric,
    Pascals,
    Radius,
    Seconds,
    SquareMetres,
    Watts,
)
from jaxorbit._core.validate import checked, non_negative, positive, real, require
from jaxorbit.constants import EARTH_MU, G0
from jaxorbit.elements import escape_speed


class Burn(Result):
    """``propellant`` and ``final_mass`` in kg, and ``duration`` in s (None without a thrust)."""

    propellant: Array
    final_mass: Array
    duration: Array | None


class Thruster(Result):
    """Thrust in N and mass flow in kg/s."""

    force: Array
    mass_flow: Array


@public
def exhaust_speed(isp: Seconds) -> Array:
    """Effective exhaust speed (km/s) for a specific impulse (s)."""
    return jnp.asarray(1e-3 * G0 * positive(isp, "isp"))


@public
def mass_flow(force: Newtons, isp: Seconds) -> Array:
    """Propellant used each second (kg/s) at a thrust (N) and specific impulse (s)."""
    return 1e-3 * positive(force, "force") / exhaust_speed(isp)


@public
def thrust(
    mass_flow: KgPerSecond,
    isp: Seconds,
    *,
    exit_area: SquareMetres = 0.0,
    ambient_pressure: Pascals = 0.0,
) -> Array:
    """Thrust (N) from a flow (kg/s) and vacuum ``isp`` (s), less the air's push (m², Pa)."""
    vacuum = 1e3 * non_negative(mass_flow, "mass_flow") * exhaust_speed(isp)
    return vacuum - real(exit_area) * real(ambient_pressure)


@public
def delta_v(initial_mass: Kg, final_mass: Kg, isp: Seconds) -> Array:
    """The rocket equation: km/s from two masses (kg) and a specific impulse (s)."""
    ratio = positive(initial_mass, "initial_mass") / positive(final_mass, "final_mass")
    require(~(ratio < 1), "final_mass cannot exceed initial_mass")
    return exhaust_speed(isp) * jnp.log(ratio)


@public
def burn_time(propellant: Kg, force: Newtons, isp: Seconds) -> Array:
    """Seconds to use this much propellant (kg) at a thrust (N) and specific impulse (s)."""
    return non_negative(propellant, "propellant") / mass_flow(force, isp)


@public
def burn(dv: KmPerSecond, mass: Kg, isp: Seconds, force: Newtons | None = None) -> Burn:
    """What ``dv`` (km/s) costs from an initial ``mass`` (kg), at ``isp`` (s) and ``force`` (N)."""
    mass = positive(mass, "mass")
    propellant = -mass * jnp.expm1(-non_negative(dv, "dv") / exhaust_speed(isp))
    return Burn(
        propellant, mass - propellant, None if force is None else burn_time(propellant, force, isp)
    )


@public
def electric_thruster(power: Watts, efficiency: Numeric, isp: Seconds) -> Thruster:
    """Thrust and flow from input ``power`` (W), the share that reaches the jet, and ``isp`` (s)."""
    efficiency = checked(
        efficiency, "efficiency", lambda x: (x > 0) & (x <= 1), "over 0 and at most 1"
    )
    force = 2e-3 * efficiency * positive(power, "power") / exhaust_speed(isp)
    return Thruster(force, mass_flow(force, isp))


@public
def c3(radius: Radius, speed: KmPerSecond, *, mu: Mu = EARTH_MU) -> Array:
    """Launch energy (km²/s²) at an inertial ``speed`` (km/s) and ``radius`` (km)."""
    return real(speed) ** 2 - escape_speed(radius, mu=mu) ** 2
