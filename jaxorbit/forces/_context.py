"""The geometry that forces, steering laws and events share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.collocation import NODES
from jaxorbit._core.typing import Numeric
from jaxorbit.atmosphere import Place
from jaxorbit.constants import DAY
from jaxorbit.ephemeris import JPL, Source
from jaxorbit.frames import SPIN, BodyFrame, meridian
from jaxorbit.time import J2000_MJD

Z_AXIS = np.array([[0.0], [0.0], [1.0]])
NEEDS_SUN = (("sun", None),)
_FLOAT32_POINTS = 32 * NODES  # for fewer, float32 code costs more to compile than it saves


class Needs(NamedTuple):
    """What a force or an event depends on, beyond time and position."""

    velocity: bool = False
    mass: bool = False
    spends_mass: bool = False
    rotation: bool = False  # the central body's, which takes an epoch
    surface: bool = False  # its figure: about the true pole with an epoch, else the z axis
    bodies: tuple[tuple[str, Source | None], ...] = ()
    named_center: bool = False  # whether it is written for one central body


class World(Model):
    """The central body and the tables of everything that depends on time alone."""

    center: str | None = static()
    bodies: tuple[tuple[str, Source], ...] = static()
    positions: tuple[Table, ...] = shared()
    orientation: Table | None = shared()
    day: Numeric = shared()  # the epoch's modified Julian day
    radius: Numeric
    flattening: Numeric
    # Where a traced mu hides the central body, ``center`` is only the likeliest. Then each table of
    # positions has a layer for every body, and this says which; -1 if mu fits none that would do.
    layer: Array | None = None

    @property
    def spin(self) -> float:
        return SPIN.get(self.center or "", 0.0)

    @property
    def fits(self) -> Any:
        """Whether the central body is one that these tables and the forces can serve."""
        return True if self.layer is None else self.layer >= 0

    @property
    def tables(self) -> list[Table]:
        return [*self.positions, *([self.orientation] if self.orientation else [])]

    def index(self, body: str, source: Source | None) -> int:
        """Which table holds a body. With no ephemeris named, any that is in use will do."""
        if source is None:
            source = next((s for name, s in self.bodies if name == body), JPL())
        return self.bodies.index((body, source))

    def to_midnight(self, t: Array, direction: Array) -> Array:
        """Seconds from ``t`` to the next change of the UT1 date."""
        assert self.orientation is not None
        clock = direction * (t + self.orientation.along(t[None, None], t)[0, 5])
        return DAY * jnp.floor((clock + 1e-2) / DAY + 1) - clock


class Context:
    """States at some nodes, in lane layout. Each derived quantity is computed once."""

    def __init__(
        self,
        world: World,
        mu: Array,
        t: Array,
        mid: Array,
        r: Array,
        v: Any,
        mass: Any,
        slack: Array | None = None,
    ) -> None:
        self.world = world
        self.mu = mu
        self.t = t
        self.mid = mid
        self.r, self.v, self.mass = r, v, mass
        self._slack = slack
        self._positions: dict[int, Array] = {}
        self._remembered: dict[int, Array] = {}

    @property
    def slack(self) -> Array | None:
        """The error that a force may make, over the central pull; None for none."""
        return self._slack if self.r.size >= 3 * _FLOAT32_POINTS else None

    def position(self, body: str, source: Source | None = None) -> Array:
        """Where a body is, seen from the central one."""
        if body == self.world.center:
            return jnp.zeros_like(self.r)
        index = self.world.index(body, source)
        if index not in self._positions:
            position = self.world.positions[index].along(self.t, self.mid, self.world.layer)
            self._positions[index] = materialize(position)
        return self._positions[index]

    @cached_property
    def sunward(self) -> Array:
        """The direction from each point to the Sun."""
        return materialize(lanes.unit(self.position("sun") - self.r))

    @property
    def days(self) -> Array:
        """Of UT1 since J2000."""
        return self.world.day - J2000_MJD + self.frame.ut1 / DAY

    @cached_property
    def channels(self) -> Array:
        """Of the table of the body's orientation."""
        assert self.world.orientation is not None
        return materialize(self.world.orientation.along(self.t, self.mid))

    @cached_property
    def frame(self) -> BodyFrame:
        return BodyFrame(lanes.split(self.channels), self.world.spin, self.t)

    @cached_property
    def fixed(self) -> Array:
        """The position in body-fixed axes; without a rotation table, as it is."""
        if self.world.orientation is None:
            return self.r
        return materialize(self.frame.to_fixed(self.r))

    @cached_property
    def air_velocity(self) -> Array:
        """Velocity relative to the turning body."""
        axis = Z_AXIS if self.world.orientation is None else self.frame.spin_axis
        return self.v - self.world.spin * lanes.cross(jnp.asarray(axis), self.r)

    def _meridian(self, iterations: int) -> tuple[Array, Array, Array]:
        x, y, z = lanes.split(self.fixed)
        return meridian(safe.hypot(x, y), z, self.world.radius, self.world.flattening, iterations)

    @cached_property
    def altitude(self) -> Array:
        return self._meridian(1)[2]

    @cached_property
    def place(self) -> Place:
        """For an atmosphere. Without a rotation table only the altitude means anything."""
        sine, cosine, _ = self._meridian(1)
        x, y, _ = lanes.split(self.fixed)
        rho = safe.hypot(x, y)
        days = jnp.zeros_like(self.mid)
        seconds = self.t
        if self.world.orientation is not None:
            lead = self.world.orientation.along(self.mid[None, None], self.mid)[0, 5]
            days = jnp.floor(lax.stop_gradient(self.mid + lead) / DAY)
            seconds = self.frame.ut1 - DAY * days
        longitude = safe.divide(y, rho), safe.divide(x, rho, 1.0)
        return Place(self.altitude, sine, cosine, *longitude, days + self.world.day, seconds)

    def remembered(self, force: object, compute: Callable[[], Array]) -> Array:
        """A value that a force needs more than once."""
        if id(force) not in self._remembered:
            self._remembered[id(force)] = compute()
        return self._remembered[id(force)]

    @cached_property
    def rtn(self) -> tuple[Array, Array, Array]:
        radial = lanes.unit(self.r)
        normal = lanes.unit(lanes.cross(self.r, self.v))
        radial, normal = materialize((radial, normal))
        return radial, lanes.cross(normal, radial), normal

    def from_rtn(self, radial: Any, transverse: Any, normal: Any) -> Array:
        return radial * self.rtn[0] + transverse * self.rtn[1] + normal * self.rtn[2]

    def from_vnb(self, along: Any, normal: Any, binormal: Any) -> Array:
        heading = materialize(lanes.unit(self.v))
        return along * heading + normal * self.rtn[2] + binormal * lanes.cross(heading, self.rtn[2])

    def call(self, function: Any) -> Array:
        """A user's ``function(t, state, mass)`` at every point."""

        def one(_: Any, t: Array, state: Array, mass: Array) -> Array:
            return jnp.atleast_1d(function(t[0], state, mass[0]))

        return lanes.pointwise(one, (), (), self.t, lanes.join(self.r, self.v), self.mass)
