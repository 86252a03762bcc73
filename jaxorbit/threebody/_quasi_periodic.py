"""Carrying a periodic orbit into a real force model, by multiple shooting."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.model import batch_shapes
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Kg
from jaxorbit.propagation import Dynamics, jacobian, propagate
from jaxorbit.status import Status
from jaxorbit.threebody import _shooting
from jaxorbit.threebody._chain import joined_chain
from jaxorbit.threebody._ephemeris import to_inertial
from jaxorbit.threebody._periodic import PeriodicOrbit
from jaxorbit.threebody._system import System

_RTOL = 1e-13
_GREATEST_GAPS = np.array([1e-3, 1e-6])  # km and km/s, of a flight that counts as continuous
_SPARE_REVOLUTIONS = 2  # at each end, where the nodes have neighbours on one side only


class QuasiPeriodicOrbit(Outcome):
    """A flight that stays near a periodic orbit, as arcs from node to node.

    An unstable orbit leaves its course if it is flown from the first node alone, so fly each arc
    from its own.

    Attributes:
        times: ``(K,)`` of the nodes, seconds from the epoch.
        states: ``(K, 6)`` there, about the central body on GCRF axes, km and km/s.
        position_gap: the largest jump in position at a node, km.
        velocity_gap: the largest jump in velocity, km/s.
        status: ``Status.NO_CONVERGENCE`` unless those are under 1 m and 1 mm/s.
    """

    times: Array
    states: Array
    position_gap: Array
    velocity_gap: Array
    status: Array
    _rows = (("states", 1),)


def _check(orbit: PeriodicOrbit, dynamics: Dynamics) -> None:
    if not isinstance(orbit, PeriodicOrbit) or not isinstance(dynamics, Dynamics):
        raise TypeError("Give a PeriodicOrbit, as from threebody.member, and then a jo.Dynamics.")
    if traced(orbit, dynamics) or np.ndim(orbit.period) or any(batch_shapes(dynamics).values()):
        raise ValueError(
            "quasi_periodic takes one orbit and one set of forces, outside jit, vmap and grad. "
            "Loop over a batch, and differentiate jo.propagate from the nodes."
        )
    if not orbit.ok:
        raise ValueError("The periodic orbit was not found; look at its status.")
    if dynamics.epoch is None or dynamics.center is None:
        raise ValueError("The turning frame needs a date and a centre: give the Dynamics an epoch.")


@public
def quasi_periodic(
    orbit: PeriodicOrbit,
    dynamics: Dynamics,
    revolutions: int,
    *,
    body: str = "moon",
    arcs: int = 3,
    mass: Kg | None = None,
) -> QuasiPeriodicOrbit:
    """A flight under real forces that stays near a periodic orbit, with no burn.

    Copies of the orbit are laid end to end in the frame of ``to_inertial``. Multiple shooting then
    finds the continuous flight that is nearest to them, with the times held. It flies two more
    revolutions at each end, so the forces must be defined there.

    Args:
        orbit: one orbit, of the mass ratio of ``System.of(body)``. The flight is near
            ``orbit.state`` at the epoch.
        dynamics: with an epoch. It must have the gravity of both bodies; any may be its centre.
        revolutions: how many copies.
        body: the smaller body: "moon" is Earth-Moon, and "earth" is Sun-Earth.
        arcs: in each revolution. A few, and an odd count, keep the nodes away from a symmetric
            orbit's periapsis, where they converge badly.
        mass: of the spacecraft, if a force needs it.
    """
    system = System.of(body)
    _check(orbit, dynamics)
    count = validate.count(revolutions, "revolutions", 1) * validate.count(arcs, "arcs", 1)
    spare = _SPARE_REVOLUTIONS * arcs
    places = np.arange(-spare, count + spare + 1)
    phases = (places / arcs + 0.5) % 1 - 0.5
    copies = _shooting.precisely(orbit.state, orbit.period * phases, system.mass_ratio).states
    times = places / arcs * float(orbit.period / system.rate)
    epoch: Any = dynamics.epoch
    guess = np.asarray(to_inertial(copies, epoch + times, body=body, center=dynamics.center))
    units = np.repeat([system.distance, system.distance * system.rate], 3)

    def linearized(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes = guess + units * offsets
        options: dict[str, Any] = {"start": times[:-1], "mass": mass, "rtol": _RTOL}
        matrices, path = jacobian(
            lambda x: propagate(dynamics, x, times[1:, None], **options), jnp.asarray(nodes[:-1])
        )
        gaps = np.asarray(path.states)[:, 0] - nodes[1:]
        return np.asarray(matrices)[:, 0] * units / units[:, None], gaps / units

    offsets, gaps = joined_chain(linearized, len(guess))
    kept = slice(spare, -spare)
    largest = np.linalg.norm((gaps[kept] * units).reshape(-1, 2, 3), axis=-1).max(axis=0)
    status = Status.OK if (largest < _GREATEST_GAPS).all() else Status.NO_CONVERGENCE
    fields = times[kept], (guess + units * offsets)[kept], *largest, np.int32(status)
    return QuasiPeriodicOrbit(*map(jnp.asarray, fields))
