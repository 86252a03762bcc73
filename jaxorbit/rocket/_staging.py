"""Rockets of several stages. The last axis runs over the stages, first to burn first."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math.roots import bracketed
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Kg, KmPerSecond, Numeric, Seconds
from jaxorbit.rocket._engine import exhaust_speed


class Staging(Result):
    """A rocket's stages. All but the total are ``(..., stages)``.

    Attributes:
        structure: kg.
        propellant: kg.
        initial_mass: of the whole stack at that stage's ignition, kg.
        mass_ratio: that over the mass at burnout.
        payload_ratio: what the stage carries over ``initial_mass``.
        structural_ratio: its structure over the full stage.
        ideal_dv: by the rocket equation, km/s.
        dv: less the losses, km/s.
        total_dv: ``(...,)`` of all the stages, km/s.
    """

    structure: Array
    propellant: Array
    initial_mass: Array
    mass_ratio: Array
    payload_ratio: Array
    structural_ratio: Array
    ideal_dv: Array
    dv: Array
    total_dv: Array
    _rows = (
        ("structure", 0),
        "propellant",
        "initial_mass",
        "mass_ratio",
        "payload_ratio",
        "structural_ratio",
        "ideal_dv",
        "dv",
    )


@public
def staging(
    isp: Seconds,
    structure: Kg,
    propellant: Kg,
    payload: Kg,
    *,
    losses: KmPerSecond = 0.0,
) -> Staging:
    """The performance of a stack of stages.

    Args:
        isp: ``(..., stages)`` the specific impulses, s.
        structure: ``(..., stages)``, kg.
        propellant: ``(..., stages)``, kg.
        payload: kg.
        losses: ``(..., stages)`` to gravity and drag, km/s.

    Returns:
        Each stage's masses and gains, and the total.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.5.
    """
    masses = (
        validate.non_negative(structure, "structure"),
        validate.positive(propellant, "propellant"),
    )
    speed, structure, propellant = map(jnp.atleast_1d, validate.reals(exhaust_speed(isp), *masses))
    own = structure + propellant
    initial = (
        jnp.cumsum(own[..., ::-1], axis=-1)[..., ::-1]
        + validate.non_negative(payload, "payload")[..., None]
    )
    ratio = initial / (initial - propellant)
    ideal = speed * jnp.log(ratio)
    dv = ideal - validate.real(losses)
    return Staging(
        structure,
        propellant,
        initial,
        ratio,
        1 - own / initial,
        structure / own,
        ideal,
        dv,
        dv.sum(axis=-1),
    )


@public
def optimal_staging(
    dv: KmPerSecond, isp: Seconds, structural_ratio: Numeric, payload: Kg
) -> Staging:
    """The lightest rocket that gives a payload a change of speed.

    Args:
        dv: km/s.
        isp: ``(..., stages)`` the specific impulses, s.
        structural_ratio: ``(..., stages)`` each stage's structure over its full mass.
        payload: kg.

    Returns:
        Each stage's masses and gains.
    """
    ratio = validate.checked(
        structural_ratio, "structural_ratio", lambda x: (x > 0) & (x < 1), "between 0 and 1"
    )
    speed, ratio = map(jnp.atleast_1d, validate.reals(exhaust_speed(isp), ratio))
    dv = validate.positive(dv, "dv")
    validate.require(
        ~(dv >= -(speed * jnp.log(ratio)).sum(axis=-1)),
        "No rocket with these stages reaches dv; add a stage",
    )

    def ratios(price: Array, speed: Array, ratio: Array) -> Array:  # from Lagrange's multiplier
        return jnp.maximum((1 - price[..., None] / speed) / ratio, 1.0)

    def short(price: Array, dv: Array, speed: Array, ratio: Array) -> Array:
        return dv - (speed * jnp.log(ratios(price, speed, ratio))).sum(axis=-1)

    n = ratios(bracketed(short, 0.0, speed.max(axis=-1), dv, speed, ratio), speed, ratio)
    validate.require(~(n <= 1), "One stage is worth nothing at this dv; leave the weakest out")
    growth = 1 + (n - 1) / (1 - ratio * n)
    own = (
        validate.real(payload)[..., None]
        * jnp.cumprod(growth[..., ::-1], axis=-1)[..., ::-1]
        * (1 - 1 / growth)
    )
    return staging(isp, ratio * own, (1 - ratio) * own, payload)
