"""The geometry that forces and events share, computed once for all the points of a step."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla import lanewise
from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Numeric
from jaxorbit.atmosphere import Place
from jaxorbit.constants import BODIES, DAY
from jaxorbit.ephemeris import JPL, Source
from jaxorbit.frames import SPIN, meridian
from jaxorbit.propagation._adapter.methods import Method

Z_AXIS = np.array([[0.0], [0.0], [1.0]])
_FLOAT32_LANES = 32  # for fewer, float32 code costs more to compile than it saves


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

    def around(self, mid: Array) -> "World":
        """With the rows of the tables for these times in their place."""
        positions = tuple(table.around(mid, self.layer) for table in self.positions)
        orientation = self.orientation and self.orientation.around(mid)
        return self._with(positions=positions, orientation=orientation)

    def index(self, body: str, source: Source | None) -> int:
        """Which table holds a body. With no ephemeris named, any that is in use will do."""
        if source is None:
            source = next((s for name, s in self.bodies if name == body), JPL())
        return self.bodies.index((body, source))


class BodyFrame(NamedTuple):
    """Turns the integrator's vectors to and from body-fixed axes."""

    pole: tuple[Array, Array, Array]
    over_one_plus_z: Array  # of the pole
    angle: Array
    sine: Array
    cosine: Array
    wobble: tuple[Array, Array]
    ut1: Array  # seconds since the start of the epoch's day

    @property
    def polar_motion(self) -> Array:
        return lanes.join(*self.wobble)

    @property
    def spin_axis(self) -> Array:
        return lanes.join(*self.pole)

    def _tilt(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        pole_x, pole_y, pole_z = self.pole
        along = pole_x * x + pole_y * y
        slide = self.over_one_plus_z * along + sign * z
        return x - pole_x * slide, y - pole_y * slide, pole_z * z + sign * along

    def _wobble(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        """Polar motion to first order, which is right to 1e-11."""
        xp, yp = (sign * angle for angle in self.wobble)
        return x + xp * z, y - yp * z, z - xp * x + yp * y

    def _spin(self, x: Array, y: Array, z: Array, sign: float) -> tuple[Array, Array, Array]:
        sine = sign * self.sine
        return self.cosine * x + sine * y, self.cosine * y - sine * x, z

    @part
    def to_fixed(self, vector: Array) -> Array:
        x, y, z = lanes.split(vector)
        return lanes.join(*self._wobble(*self._spin(*self._tilt(x, y, z, 1), 1), 1))

    @part
    def from_fixed(self, vector: Array) -> Array:
        x, y, z = lanes.split(vector)
        return lanes.join(*self._tilt(*self._spin(*self._wobble(x, y, z, -1), -1), -1))


@part
def body_frame(channels: Sequence[Array | float], spin: Numeric, t: Array) -> BodyFrame:
    """From the channels of the table of a body's orientation."""
    x, y, lag, xp, yp, lead = map(jnp.asarray, channels)
    angle = lag + spin * t
    z = jnp.sqrt(1 - x**2 - y**2)
    z, ratio, sine, cosine = materialize((z, 1 / (1 + z), *elementary.sincos(angle)))
    return BodyFrame((x, y, z), ratio, angle, sine, cosine, (xp, yp), t + lead)


@part
def _geodetic(fixed: Array, radius: Numeric, flattening: Numeric) -> tuple[Array, ...]:
    """The altitude, and the sine and cosine of the latitude and of the longitude."""
    x, y, z = lanes.split(fixed)
    rho = safe.hypot(x, y)
    sine, cosine, altitude = meridian(rho, z, radius, flattening, 1)
    # A table that is looked up by the altitude would otherwise make scalar code of all this.
    return materialize(altitude), sine, cosine, safe.divide(y, rho), safe.divide(x, rho, 1.0)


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
        return self._slack if self.r.shape[-1] >= _FLOAT32_LANES else None

    def position(self, body: str, source: Source | None = None) -> Array:
        """Where a body is, seen from the central one."""
        if body == self.world.center:
            return jnp.zeros_like(self.r)
        index = self.world.index(body, source)
        if index not in self._positions:
            position = self.world.positions[index].along(self.t, self.step_time, self.world.layer)
            self._positions[index] = materialize(position)
        return self._positions[index]

    def velocity(self, body: str, source: Source | None = None) -> Array:
        """How a body moves against the central one."""
        if body == self.world.center:
            return jnp.zeros_like(self.r)
        table = self.world.positions[self.world.index(body, source)]
        return materialize(table.rate_along(self.t, self.step_time, self.world.layer))

    @cached_property
    def channels(self) -> Array:
        """Of the table of the body's orientation."""
        assert self.world.orientation is not None
        return materialize(self.world.orientation.along(self.t, self.step_time))

    @cached_property
    def frame(self) -> BodyFrame:
        return body_frame(lanes.split(self.channels), self.world.spin, self.t)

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

    @cached_property
    def _geodetic(self) -> tuple[Array, ...]:
        return _geodetic(self.fixed, self.world.radius, self.world.flattening)

    @property
    def altitude(self) -> Array:
        return self._geodetic[0]

    @cached_property
    def place(self) -> Place:
        """For an atmosphere. Without a rotation table only the altitude means anything."""
        days = jnp.zeros_like(self.step_time)
        seconds = self.t
        if self.world.orientation is not None:
            lead = self.world.orientation.along(self.step_time[None, None], self.step_time)[0, 5]
            days = jnp.floor(lax.stop_gradient(self.step_time + lead) / DAY)
            seconds = self.frame.ut1 - DAY * days
        return Place._make([*self._geodetic, days + self.world.day, seconds])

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

    def _look_up(self, key: str, sources: Mapping[str, Source | None]) -> Array | Place:
        """An argument of a force or a part of its ``Surroundings``, as ``lanewise`` takes it."""
        body, _, rate = key.partition(".")
        if body in BODIES or body in sources:
            return (self.velocity if rate else self.position)(body, sources.get(body))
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

    def inputs(
        self,
        keys: Iterable[str],
        sources: Mapping[str, Source | None],
        switches: Mapping[str, Array],
    ) -> dict[str, Array | Place]:
        """Some of a method's inputs, at every point."""

        def given(key: str) -> Array | Place:
            if key in switches:
                return switches[key][None].astype(float)
            return self._look_up(key, sources)

        return {key: given(key) for key in keys if key != "center"}


def evaluate(method: Method, leaves: Sequence[Array], asked: Mapping[str, Any]) -> list[Array]:
    """A method of a model with these leaves, at every point: ``(nodes, *shape, lanes)``."""
    unread = jax.tree.map(np.zeros, method.request.inputs, is_leaf=lambda x: type(x) is tuple)
    return lanewise.evaluate(*method.closure.program, [*leaves, *jax.tree.leaves(unread | asked)])


def _without_components(number: Array) -> Array:
    """A scalar of the lane layout as ``(nodes, lanes)``. One that all points share stays so."""
    if number.ndim == 0:
        return number
    return number[None] if number.ndim == 1 else number[:, 0]
