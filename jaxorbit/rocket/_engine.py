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
    """What a change of speed costs.

    Attributes:
        propellant: kg.
        final_mass: kg.
        duration: s; None without a thrust.
    """

    propellant: Array
    final_mass: Array
    duration: Array | None


class Thruster(Result):
    """What an engine gives and uses.

    Attributes:
        force: the thrust, N.
        mass_flow: kg/s.
    """

    force: Array
    mass_flow: Array


@public
def exhaust_speed(isp: Seconds) -> Array:
    """The effective exhaust speed.

    Args:
        isp: the specific impulse, s.

    Returns:
        The speed, km/s.
    """
    return jnp.asarray(1e-3 * G0 * positive(isp, "isp"))


@public
def mass_flow(force: Newtons, isp: Seconds) -> Array:
    """The propellant that an engine uses each second.

    Args:
        force: the thrust, N.
        isp: the specific impulse, s.

    Returns:
        The flow, kg/s.
    """
    return 1e-3 * positive(force, "force") / exhaust_speed(isp)


@public
def thrust(
    mass_flow: KgPerSecond,
    isp: Seconds,
    *,
    exit_area: SquareMetres = 0.0,
    ambient_pressure: Pascals = 0.0,
) -> Array:
    """The thrust of a nozzle, less the push of the air.

    Args:
        mass_flow: kg/s.
        isp: the specific impulse in a vacuum, s.
        exit_area: of the nozzle, m².
        ambient_pressure: Pa.

    Returns:
        The thrust, N.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.2.
    """
    vacuum = 1e3 * non_negative(mass_flow, "mass_flow") * exhaust_speed(isp)
    return vacuum - real(exit_area) * real(ambient_pressure)


@public
def delta_v(initial_mass: Kg, final_mass: Kg, isp: Seconds) -> Array:
    """The rocket equation.

    Args:
        initial_mass: kg.
        final_mass: kg.
        isp: the specific impulse, s.

    Returns:
        The gain in speed, km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.3.
    """
    ratio = positive(initial_mass, "initial_mass") / positive(final_mass, "final_mass")
    require(~(ratio < 1), "final_mass cannot exceed initial_mass")
    return exhaust_speed(isp) * jnp.log(ratio)


@public
def burn_time(propellant: Kg, force: Newtons, isp: Seconds) -> Array:
    """How long an engine takes to use some propellant.

    Args:
        propellant: kg.
        force: the thrust, N.
        isp: the specific impulse, s.

    Returns:
        The time, s.
    """
    return non_negative(propellant, "propellant") / mass_flow(force, isp)


@public
def burn(dv: KmPerSecond, mass: Kg, isp: Seconds, force: Newtons | None = None) -> Burn:
    """What a change of speed costs.

    Args:
        dv: km/s.
        mass: at the start, kg.
        isp: the specific impulse, s.
        force: the thrust, N.

    Returns:
        The propellant, the final mass, and with a thrust the duration.

    Examples:
        >>> print(f"{jo.rocket.burn(1.5, 1000.0, 320.0).propellant:.0f} kg")
        380 kg

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.3.
    """
    mass = positive(mass, "mass")
    propellant = -mass * jnp.expm1(-non_negative(dv, "dv") / exhaust_speed(isp))
    return Burn(
        propellant, mass - propellant, None if force is None else burn_time(propellant, force, isp)
    )


@public
def electric_thruster(power: Watts, efficiency: Numeric, isp: Seconds) -> Thruster:
    """The thrust of an electric engine.

    Args:
        power: into it, W.
        efficiency: the share of that which reaches the jet.
        isp: the specific impulse, s.

    Returns:
        The thrust and the flow.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 9.2.
    """
    efficiency = checked(
        efficiency, "efficiency", lambda x: (x > 0) & (x <= 1), "over 0 and at most 1"
    )
    force = 2e-3 * efficiency * positive(power, "power") / exhaust_speed(isp)
    return Thruster(force, mass_flow(force, isp))


@public
def c3(radius: Radius, speed: KmPerSecond, *, mu: Mu = EARTH_MU) -> Array:
    """The launch energy of a state.

    Args:
        radius: from the centre, km.
        speed: inertial, km/s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The square of the excess speed, km²/s²; negative on an ellipse.
    """
    return real(speed) ** 2 - escape_speed(radius, mu=mu) ** 2
