"""The geometry that forces and events share, computed once for all the points of a step."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla import lanewise
from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.collocation import NODES
from jaxorbit._core.typing import Numeric
from jaxorbit.atmosphere import Place
from jaxorbit.constants import BODIES, DAY
from jaxorbit.ephemeris import JPL, Source
from jaxorbit.frames import SPIN, meridian
from jaxorbit.propagation._adapter.methods import Method

Z_AXIS = np.array([[0.0], [0.0], [1.0]])
_FLOAT32_POINTS = 32 * NODES  # for fewer, float32 code costs more to compile than it saves


class World(Model):
    """The central body and the tables of everything that depends on time alone."""

    center: str | None = static()
    bodies: tuple[tuple[str, Source], ...] = static()
    positions: tuple[Table, ...] = shared()
    orientation: Table | None = shared()
    day: Numeric = shared()  # the epoch's whole modified Julian day, in TAI
    seconds: Numeric = shared()  # from the start of that day to the epoch
    radius: Numeric
    flattening: Numeric
    # Where a traced mu hides the central body, ``center`` is only the likeliest. Then each table of
    # positions has a layer for every body, and this says which; -1 if mu fits none that would do.
    layer: Array | None = None

    @property
    def spin(self) -> float:
        return SPIN.get(self.center or "", 0.0)

    @property
    def fits(self) -> Array | bool:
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


class BodyFrame:
    """Turns the integrator's vectors to and from body-fixed axes."""

    def __init__(self, channels: Sequence[Array | float], spin: Numeric, t: Array) -> None:
        self._x, self._y, lag, self._xp, self._yp, lead = channels
        self.angle = lag + spin * t
        self.ut1 = t + lead  # seconds since the start of the epoch's day

    @cached_property
    def _shared(self) -> list[Array]:
        z = jnp.sqrt(1 - self._x**2 - self._y**2)
        sine, cosine = elementary.sincos(self.angle)
        return list(materialize((z, 1 / (1 + z), sine, cosine)))

    @property
    def polar_motion(self) -> Array:
        return lanes.join(self._xp, self._yp)

    @property
    def spin_axis(self) -> Array:
        return lanes.join(self._x, self._y, self._shared[0])

    def _tilt(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        pole_z, a = self._shared[:2]
        along = self._x * x + self._y * y
        slide = a * along + sign * z
        return x - self._x * slide, y - self._y * slide, pole_z * z + sign * along

    def _wobble(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        """Polar motion to first order, which is right to 1e-11."""
        xp, yp = sign * self._xp, sign * self._yp
        return x + xp * z, y - yp * z, z - xp * x + yp * y

    def _spin(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        sine = sign * self._shared[2]
        cosine = self._shared[3]
        return cosine * x + sine * y, cosine * y - sine * x, z

    def to_fixed(self, vector: Array) -> Array:
        x, y, z = lanes.split(vector)
        return lanes.join(*self._wobble(*self._spin(*self._tilt(x, y, z, 1), 1), 1))

    def from_fixed(self, vector: Array) -> Array:
        x, y, z = lanes.split(vector)
        return lanes.join(*self._tilt(*self._spin(*self._wobble(x, y, z, -1), -1), -1))


class Context:
    """States at some nodes, in lane layout. Each derived quantity is computed once.

    ``state`` has only its three rows of position where nothing needs the velocity.
    """

    def __init__(
        self,
        world: World,
        mu: Array,
        t: Array,
        step_time: Array,
        state: Array,
        mass: Array,
        slack: Array | None = None,
    ) -> None:
        self.world = world
        self.mu = mu
        self.t = t
        self.step_time = step_time
        self.state = state
        self.r, self.v = state[:, :3], state[:, 3:]
        self.mass = mass
        self._slack = slack
        self._positions: dict[int, Array] = {}

    @property
    def slack(self) -> Array | None:
        """The error that a force may make, over the central gravity; None for none."""
        return self._slack if self.r.size >= 3 * _FLOAT32_POINTS else None

    def position(self, body: str, source: Source | None = None) -> Array:
        """Where a body is, seen from the central one."""
        if body == self.world.center:
            return jnp.zeros_like(self.r)
        index = self.world.index(body, source)
        if index not in self._positions:
            position = self.world.positions[index].along(self.t, self.step_time, self.world.layer)
            self._positions[index] = materialize(position)
        return self._positions[index]

    @cached_property
    def channels(self) -> Array:
        """Of the table of the body's orientation."""
        assert self.world.orientation is not None
        return materialize(self.world.orientation.along(self.t, self.step_time))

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
        days = jnp.zeros_like(self.step_time)
        seconds = self.t
        if self.world.orientation is not None:
            lead = self.world.orientation.along(self.step_time[None, None], self.step_time)[0, 5]
            days = jnp.floor(lax.stop_gradient(self.step_time + lead) / DAY)
            seconds = self.frame.ut1 - DAY * days
        longitude = safe.divide(y, rho), safe.divide(x, rho, 1.0)
        return Place(self.altitude, sine, cosine, *longitude, days + self.world.day, seconds)

    @cached_property
    def rotation(self) -> Array:
        """``(nodes, 3, 3, lanes)``, whose rows are the body's axes."""
        rows = [self.frame.from_fixed(axis[None, :, None]) for axis in jnp.eye(3)]
        return concatenate([row[:, None] for row in rows], 1)

    def _number(self, key: str) -> Numeric:
        match key:
            case "radius":
                return self.world.radius
            case "mjd":
                return self.world.day + (self.world.seconds + self.t) / DAY
            case "ut1":
                return self.world.day + self.frame.ut1 / DAY
            case "rotation_angle":
                return self.frame.angle
        return getattr(self, key)

    def _look_up(self, key: str, source: Source | None) -> Array | Place:
        """An argument of a force or a part of its ``Surroundings``, as ``lanewise`` takes it."""
        if key in BODIES:
            return self.position(key, source)
        match key:
            case "state" | "fixed" | "air_velocity" | "rotation":
                return getattr(self, key)
            case "pole":
                return self.frame.spin_axis
            case "polar_motion":
                return self.frame.polar_motion
            case "place":
                return Place._make(map(_without_components, self.place))
        return _without_components(jnp.asarray(self._number(key)))

    def evaluate(
        self,
        method: Method,
        leaves: Sequence[Array],
        sources: Mapping[str, Source | None],
        switches: Mapping[str, Array],
    ) -> list[Array]:
        """A method of a model with these leaves, at every point: ``(nodes, *shape, lanes)``."""

        def given(key: str, shape: tuple[int, ...]) -> Array | Place:
            if key not in method.asked:
                return jax.tree.map(np.zeros, shape, is_leaf=lambda node: type(node) is tuple)
            if key in switches:
                return switches[key][None].astype(float)
            return self._look_up(key, sources.get(key))

        inputs = {key: given(key, shape) for key, shape in method.request.inputs.items()}
        return lanewise.evaluate(*method.closure.program, [*leaves, *jax.tree.leaves(inputs)])


def _without_components(number: Array) -> Array:
    """A scalar of the lane layout as ``(nodes, lanes)``. One that all points share stays so."""
    if number.ndim == 0:
        return number
    return number[None] if number.ndim == 1 else number[:, 0]
