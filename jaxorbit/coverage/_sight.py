"""The conditions under which a satellite has access to a point."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, batch_shapes, per_orbit, ranks
from jaxorbit._core.typing import Arrays, Km, Listed, Numbers, PyTree, Radians
from jaxorbit.coverage._bounded import Bounded, Margin
from jaxorbit.coverage._cells import Curve
from jaxorbit.frames import Station

Points: TypeAlias = Station | Sequence[Station] | Mapping[str, Station]


def _half_angle(value: Radians, name: str) -> Array:
    wanted = "in radians, over 0 and up to π/2 (convert degrees with np.radians)"
    return validate.checked(value, name, lambda x: (x > 0) & (x <= np.pi / 2 + 1e-12), wanted)


def _sin_cos(angle: Array) -> tuple[Bounded, Bounded]:
    return Bounded.constant(jnp.sin(angle)), Bounded.constant(jnp.cos(angle))


class Cone(Model):
    """A circular field of view, about the direction to the Earth's centre.

    Args:
        half_angle: rad; one, or one for each satellite.
    """

    half_angle: Radians

    def __post_init__(self) -> None:
        self._set(half_angle=_half_angle(self.half_angle, "half_angle"))

    @property
    def _widest(self) -> Numbers:
        """The greatest angle from the nadir that it sees."""
        return self.half_angle

    def _margins(self, sight: Bounded, radial: Bounded, normal: Bounded | None) -> list[Bounded]:
        return [sight.dot(radial) - _sin_cos(jnp.asarray(self.half_angle))[1] * sight.norm()]


class Rectangle(Model):
    """A rectangular field of view, on the RTN axes of the inertial orbit.

    Each number is one for all the satellites, or one for each.

    Args:
        half_along: the half angle along the track, rad.
        half_across: the half angle across it, rad.
        roll: of the boresight, from the Earth's centre towards the orbit's normal, rad.
    """

    half_along: Radians
    half_across: Radians
    roll: Radians = 0.0

    def __post_init__(self) -> None:
        self._set(
            half_along=_half_angle(self.half_along, "half_along"),
            half_across=_half_angle(self.half_across, "half_across"),
            roll=validate.latitude(self.roll, "roll"),
        )

    @property
    def _widest(self) -> Numbers:
        corner = np.arctan(np.hypot(np.tan(self.half_along), np.tan(self.half_across)))
        return corner + np.abs(self.roll)

    def _margins(self, sight: Bounded, radial: Bounded, normal: Bounded | None) -> list[Bounded]:
        """The point's distance inside each of the four sides. ``sight`` runs up from the point."""
        assert normal is not None
        down, left, ahead = sight.dot(radial), -sight.dot(normal), -sight.dot(normal.cross(radial))
        sine, cosine = _sin_cos(jnp.asarray(self.roll))
        depth, across = sine * left + cosine * down, cosine * left - sine * down
        margins = []
        for half_angle, offset in ((self.half_along, ahead), (self.half_across, across)):
            sine, cosine = _sin_cos(jnp.asarray(half_angle))
            margins += [sine * depth - cosine * offset, sine * depth + cosine * offset]
        return margins


Sensor: TypeAlias = Cone | Rectangle


class Horizon(Model):
    """A horizon mask: the lowest elevation, in straight lines between its values at some azimuths.

    Args:
        azimuth: ``(..., K)`` ascending from north through east, within one turn, rad. The last
            joins the first.
        elevation: ``(..., K)``, rad. Any leading axes run over the points.
    """

    azimuth: Array = per_orbit(1)
    elevation: Array = per_orbit(1)

    def __init__(self, azimuth: Radians | Listed, elevation: Radians | Listed) -> None:
        turns = validate.angle(azimuth, "azimuth", -safe.TWO_PI, safe.TWO_PI)
        heights = validate.latitude(elevation, "elevation")
        if not turns.ndim or not turns.shape[-1] or turns.shape[-1:] != heights.shape[-1:]:
            raise ValueError(
                "azimuth and elevation must have one length on their last axes; got shapes "
                f"{turns.shape} and {heights.shape}."
            )
        is_within = turns[..., -1] - turns[..., 0] <= safe.TWO_PI + 1e-12
        ascends = (turns[..., 1:] > turns[..., :-1]).all(axis=-1)
        validate.require(ascends & is_within, "azimuth must ascend, within one turn")
        self._set(azimuth=turns, elevation=heights)

    def _at(self, azimuth: Array) -> Array:
        """``(k, n)``, with a row of this table for each of the n."""

        def one(x: Array, knots: Array, heights: Array) -> Array:
            round_trip = jnp.append(knots, knots[0] + safe.TWO_PI), jnp.append(heights, heights[0])
            return jnp.interp(knots[0] + safe.wrap(x - knots[0]), *round_trip)

        return jax.vmap(one, (1, 0, 0), 1)(azimuth, self.azimuth, self.elevation)

    def _margin(self, sight: Bounded, axes: Array) -> Margin:
        """The mask has corners, so it is bounded by its extremes over the azimuths in reach."""
        east, north, up = (sight.dot(Bounded.constant(axes[:, k])) for k in range(3))
        azimuth = safe.atan2(east.ends, north.ends)
        horizontal = safe.hypot(east.ends[0], north.ends[0])
        reach = jnp.where(sight.rate < horizontal, safe.arcsin(sight.rate / horizontal), np.pi)
        in_reach = abs(safe.wrap_signed(self.azimuth - azimuth[0, :, None])) <= reach[:, None]
        sides = self._at(azimuth[0] + np.array([[-1.0], [1.0]]) * reach)
        heights = jnp.concatenate(
            [jnp.where(in_reach, self.elevation, sides[:1].T), sides.T], axis=1
        )
        over_highest, over_lowest = (
            (up - _sin_cos(height)[0] * sight.norm()).margin()
            for height in (heights.max(axis=1), heights.min(axis=1))
        )
        ends = up.ends - jnp.sin(self._at(azimuth)) * sight.norm().ends
        return Margin(ends, over_highest.least, over_lowest.most, jnp.array(False))


class Sites(NamedTuple):
    """Points on the ground with their own conditions, one to a row."""

    position: Arrays
    up: Arrays
    sin_minimum: Arrays
    axes: Arrays | None
    horizon: Horizon | None
    min_range: Arrays | None
    max_range: Arrays | None
    sin_sun_above: Arrays | None
    sin_sun_below: Arrays | None

    @property
    def needs_sun(self) -> bool:
        return self.sin_sun_above is not None or self.sin_sun_below is not None

    def of_satellite(
        self, position: Bounded, normal: Bounded | None, sensor: Sensor | None
    ) -> list[Margin]:
        """In km."""
        constant = Bounded.constant
        sight = position - constant(self.position)
        distance = sight.norm()
        margins = [sight.dot(constant(self.up)) - constant(self.sin_minimum) * distance]
        if self.min_range is not None:
            margins.append(distance - constant(self.min_range))
        if self.max_range is not None:
            margins.append(constant(self.max_range) - distance)
        if sensor is not None:
            margins += sensor._margins(sight, position.unit(), normal)
        found = [margin.margin() for margin in margins]
        if self.horizon is not None:
            found.append(self.horizon._margin(sight, jnp.asarray(self.axes)))
        return found

    def of_sun(self, sun: Bounded) -> list[Margin]:
        """In the sine of its elevation."""
        sine = (sun - Bounded.constant(self.position)).unit().dot(Bounded.constant(self.up))
        margins = []
        if self.sin_sun_above is not None:
            margins.append(sine - Bounded.constant(self.sin_sun_above))
        if self.sin_sun_below is not None:
            margins.append(Bounded.constant(self.sin_sun_below) - sine)
        return [margin.margin() for margin in margins]


class Sight(NamedTuple):
    """A cell of a satellite and a point, in each row."""

    position: Curve
    normal: Curve | None
    sun: Curve | None
    sensor: Sensor | None
    sites: Sites

    def margins(self, t: Array) -> list[Margin]:
        normal = None if self.normal is None else self.normal.over(t)
        found = self.sites.of_satellite(self.position.over(t), normal, self.sensor)
        return found if self.sun is None else found + self.sites.of_sun(self.sun.over(t))


def as_station(points: Points) -> Station:
    """One batch, from any collection of single stations."""
    if isinstance(points, Station):
        return points
    listed = list(points.values()) if isinstance(points, Mapping) else points
    if not (isinstance(listed, list | tuple) and all(isinstance(x, Station) for x in listed)):
        raise TypeError(
            "points must be a frames.Station(latitude, longitude), which may be a batch, or a list "
            f"of them; got {type(points).__name__}."
        )
    names = ("latitude", "longitude", "altitude", "radius", "flattening")
    return Station(
        *(namespace(listed).asarray([getattr(x, name) for x in listed]) for name in names)
    )


def in_rows(tree: PyTree, shape: tuple[int, ...], own_ranks: Sequence[int | None]) -> PyTree:
    """Each leaf broadcast to a batch, which is then one leading axis."""

    def flat(leaf: Arrays, rank: int) -> Arrays:
        own = leaf.shape[leaf.ndim - rank :]
        return namespace(leaf).broadcast_to(leaf, shape + own).reshape(-1, *own)

    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, list(map(flat, leaves, own_ranks)))  # type: ignore[arg-type]


def sensor_rows(sensor: Sensor | None, shape: tuple[int, ...]) -> Sensor | None:
    if sensor is None:
        return None
    if not isinstance(sensor, Cone | Rectangle):
        raise TypeError(f"sensor must be a coverage.Cone or a coverage.Rectangle; got {sensor!r}.")
    if validate.common_shape({"the satellites": shape} | batch_shapes(sensor)) != shape:
        raise ValueError(f"The sensor's numbers must broadcast to the satellites' shape, {shape}.")
    return in_rows(sensor, shape, ranks(sensor))


@public
def sites_of(
    station: Station,
    minimum: Radians = 0.0,
    horizon: Horizon | None = None,
    min_range: Km | None = None,
    max_range: Km | None = None,
    sun_above: Radians | None = None,
    sun_below: Radians | None = None,
) -> tuple[Sites, tuple[int, ...]]:
    """The rows, and the shape of the batch of points."""
    if not isinstance(horizon, Horizon | None):
        raise TypeError(f"horizon must be a coverage.Horizon(azimuth, elevation); got {horizon!r}.")
    angles = {"minimum": minimum, "sun_above": sun_above, "sun_below": sun_below}
    ranges = {"min_range": min_range, "max_range": max_range}
    numbers = {k: validate.latitude(x, k) for k, x in angles.items() if x is not None}
    numbers = {name: namespace(angle).sin(angle) for name, angle in numbers.items()}
    numbers |= {k: validate.non_negative(x, k) for k, x in ranges.items() if x is not None}
    position, axes = station.position, station.axes
    shapes = {name: np.shape(number) for name, number in numbers.items()}
    shape = validate.common_shape({"points": position.shape[:-1]} | shapes | batch_shapes(horizon))
    if 0 in shape:
        raise ValueError("There are no points; give at least one.")
    numbers = in_rows(numbers, shape, [0] * len(numbers))
    position, axes = in_rows((position, axes), shape, (1, 2))
    sites = Sites(
        position=position,
        up=axes[:, 2],
        sin_minimum=numbers["minimum"],
        axes=None if horizon is None else axes,
        horizon=in_rows(horizon, shape, ranks(horizon)),
        min_range=numbers.get("min_range"),
        max_range=numbers.get("max_range"),
        sin_sun_above=numbers.get("sun_above"),
        sin_sun_below=numbers.get("sun_below"),
    )
    return sites, shape
