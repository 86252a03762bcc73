"""What an impulse loses when a real engine flies it."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import forces, kepler, rocket, steering as laws
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Kg, Mu, Newtons, Radius, Seconds
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import Conic
from jaxorbit.maneuvers._single import apse_change
from jaxorbit.propagation import Dynamics, propagate

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)


class FiniteBurn(Outcome):
    """A burn that was sized as an impulse and then flown.

    Attributes:
        ideal_dv: the impulse, km/s.
        duration: from the rocket equation, s.
        propellant: kg.
        dv: the length of the integral of the thrust's acceleration, as an inertial vector, km/s.
        gravity_loss: the signed integral of (μ/r²) sin γ, km/s.
        pitch_rate: of the steering law, rad/s.
        orbit: the conic reached.
        thrust: the burn as a force, for ``jo.propagate``.
        state: ``(..., 6)`` at its start, km and km/s.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    ideal_dv: Array
    duration: Array
    propellant: Array
    dv: Array
    gravity_loss: Array
    pitch_rate: Array
    orbit: Conic
    thrust: forces.Thrust
    state: Array
    status: Array


@public
def finite_burn(
    radius: Radius,
    old_apse: Radius,
    new_apse: Radius,
    *,
    force: Newtons,
    isp: Seconds,
    mass: Kg,
    steering: str = "velocity",
    mu: Mu = EARTH_MU,
) -> FiniteBurn:
    """Fly ``apse_change`` with a burn that is centred on the apse.

    Args:
        radius: of the burn, km.
        old_apse: the radius of the opposite apse before, km.
        new_apse: the radius of the opposite apse afterwards, km.
        force: the thrust, N.
        isp: the specific impulse, s.
        mass: at the start, kg.
        steering: "velocity" (along it, a gravity turn), "horizontal", or "linear_pitch" (which
            holds a nearly fixed inertial direction).
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The burn, its losses and the orbit that it reaches.
    """
    name = validate.choice(steering, ("velocity", "horizontal", "linear_pitch"), "steering")
    ideal = apse_change(radius, old_apse, new_apse, mu=mu)
    sized = rocket.burn(ideal.dv, mass, isp, force)
    duration = rocket.burn_time(sized.propellant, force, isp)
    sense = jnp.where(ideal.vector[..., 1] < 0, -1.0, 1.0)
    rate = (name == "linear_pitch") * sense * Conic.from_apses(
        radius, old_apse, mu=mu
    ).mean_motion + 0 * duration
    pitched = laws.LinearPitch(-rate * duration / 2, rate * duration / 2, np.pi * (sense < 0))
    law = laws.AlongVelocity(sense) if name == "velocity" else pitched
    thrust = forces.Thrust(force=force, isp=isp, duration=duration, steering=law)
    state = kepler.propagate(
        safe.stack(validate.real(radius), 0.0, 0.0, 0.0, ideal.speed_before, 0.0), -duration / 2, mu
    )

    dynamics = Dynamics(forces.PointMass(mu), thrust)
    path = propagate(
        dynamics, state, duration[..., None] * np.r_[(_POINTS + 1) / 2, 1], mass=mass, rtol=1e-13
    )
    assert path.mass is not None
    t, states, masses = (
        jnp.moveaxis(x, duration.ndim, 0)[:-1] for x in (path.times, path.states, path.mass)
    )
    gravity, thrust_acceleration = jnp.moveaxis(dynamics.accelerations(t, states, masses), -2, 0)
    dv = duration / 2 * safe.norm(jnp.tensordot(_WEIGHTS, thrust_acceleration, 1))
    loss = -duration / 2 * jnp.tensordot(_WEIGHTS, safe.dot(gravity, safe.unit(states[..., 3:])), 1)
    orbit = Conic.from_state(path.states[..., -1, :], mu=mu)
    return FiniteBurn(
        ideal.dv, duration, sized.propellant, dv, loss, rate, orbit, thrust, state, path.status
    )
