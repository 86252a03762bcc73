"""``mission.keep_station``."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.tables import data_frame
from jaxorbit._core.typing import Kg, Numeric, Seconds, StateVector
from jaxorbit.elements import Classical, Equinoctial
from jaxorbit.mission._flight import Flight
from jaxorbit.mission._keeping.box import Box, Offsets, Thruster
from jaxorbit.mission._run import flight_of, mission_of
from jaxorbit.propagation import Dynamics

_DRAWN_BURNS = 509  # for each member, after which its errors repeat; a prime, to shift the pairs


class Budget(Outcome):
    """The result of ``mission.keep_station``.

    Attributes:
        dv: ``(...,)`` of all the burns, km/s.
        dv_along: of those along the track, which at GEO are east-west.
        dv_across: of those across it, north-south.
        burns: how many impulses there were.
        propellant: kg; None without an ``isp``.
        worst: the greatest offset, over its limit. Up to 1 the orbit stayed in its box.
        status: of the flight.
        times: ``(..., n)`` at which the offsets were read, s from the epoch.
        offsets: ``(..., n, k)`` from the middle of the box, which says what they are; or NaN.
        limits: ``(..., k)`` of those.
        flight: with the log of the burns.
    """

    dv: Array
    dv_along: Array
    dv_across: Array
    burns: Array
    propellant: Array | None
    worst: Array
    status: Array
    times: Array
    offsets: Array
    limits: Array
    flight: Flight

    @property
    def in_box(self) -> Array:
        """Whether each member flew to the end, and never left its box."""
        return self.ok & (self.worst <= 1)

    def to_pandas(self) -> Any:
        """A table with a row for each member."""
        return data_frame(self._replace(**dict.fromkeys(("times", "offsets", "limits", "flight"))))


@jit
def _budget(flight: Flight, offsets: Offsets, mass: Array | None) -> Budget:
    is_burn = flight.burns.dv > 0
    along, across, _ = jnp.moveaxis(abs(flight.burns.components), -1, 0)
    dv = [
        jnp.where(is_burn & own, flight.burns.dv, 0.0).sum(-1)
        for own in (along >= across, along < across)
    ]
    limits = jnp.broadcast_to(offsets.limits, (*flight.dv.shape, offsets.values.shape[-1]))
    worst = jnp.nanmax(abs(offsets.values) / limits[..., None, :], axis=(-2, -1))
    return Budget(
        dv=flight.dv,
        dv_along=nan_unless(dv[0], jnp.isfinite(flight.dv)),
        dv_across=nan_unless(dv[1], jnp.isfinite(flight.dv)),
        burns=is_burn.sum(axis=-1),
        propellant=None if mass is None or flight.end_mass is None else mass - flight.end_mass,
        worst=worst,
        status=flight.status,
        times=offsets.times,
        offsets=offsets.values,
        limits=limits,
        flight=flight,
    )


@public
def keep_station(
    dynamics: Dynamics,
    state: StateVector | Classical | Equinoctial | None,
    box: Box,
    duration: Seconds,
    *,
    mass: Kg | None = None,
    isp: Seconds | None = None,
    burn_error: Numeric = 0.0,
    members: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Budget:
    """Fly an Earth orbit under a controller that holds it in a box, and count the cost.

    For the spread of a budget, give the drag ``atmosphere.SolarCycles(members)`` as its weather, or
    the burns an error. All the members fly as one batch.

    Args:
        dynamics: the forces.
        state: ``(..., 6)`` in km and km/s, or elements. With None, a ``GeoBox`` starts on station.
        box: an ``AltitudeBand``, a ``GroundTrackBand`` or a ``GeoBox``.
        duration: s.
        mass: kg at the start.
        isp: specific impulse, s. With None the mass stays constant.
        burn_error: the standard deviation of each component of a burn, over that burn's size.
        members: how many draws of those errors, on the batch's last axis.
        seed: of the draws.
        **options: for ``run``, such as ``start``, ``dry_mass`` and ``rtol``.

    Returns:
        A ``Budget``.
    """
    if not isinstance(box, Box):
        raise TypeError(f"box must be an AltitudeBand, a GroundTrackBand or a GeoBox; got {box!r}.")
    given = np.ones(6) if state is None else state
    mission = mission_of(dynamics, given, (), mass=mass, **options)
    if dynamics.center != "earth":
        raise ValueError(f"These boxes are about the Earth, and the centre is {dynamics.center}.")
    mission = mission._with(end=mission.start + validate.positive(duration, "duration"))
    if state is None:
        mission = mission._with(state=box._first_state(mission))
    error = validate.checked(
        burn_error, "burn_error", lambda x: (x >= 0) & (x < 1), "from 0 to under 1"
    )
    controller = box._controller(mission, state is None, Thruster(isp, error))

    count = () if members is None else (validate.count(members, "members", 1),)
    shapes = {"the mission": controller.mission.batch, "members": count, "burn_error": error.shape}
    batch = validate.common_shape(shapes)
    is_exact = (known := concrete(error)) is not None and not known.any()
    random = np.random.default_rng(validate.count(seed, "seed"))
    draws = random.normal(size=(*batch, 1 if is_exact else _DRAWN_BURNS, 3))
    mission = controller.mission._with(burn_errors=error[..., None, None] * draws)
    flight = flight_of(mission, controller.times)
    return _budget(flight, controller.offsets(flight), None if isp is None else mission.mass)
