"""A spacecraft of flat plates, and how it is turned."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import accelerations
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.vectors import combine, cross, dot, rtn_axes, unit
from jaxorbit._core.model import Model, per_orbit, shared, static
from jaxorbit._core.typing import Listed, Metres, Numbers, Numeric, SquareMetres
from jaxorbit.forces._base import NEEDS_SUN, Needs
from jaxorbit.forces._surroundings import Surroundings

_LAWS = ("nadir", "yaw-steering", "sun", "inertial")
_FACES = np.concatenate([np.eye(3), -np.eye(3)])
_FRONT_AND_BACK = np.array([[1.0], [-1.0]])


def _directions(vectors: Numeric | Listed, name: str) -> Any:
    vectors = validate.vectors(vectors, 3, name)
    lengths = (vectors**2).sum(axis=-1, keepdims=True) ** 0.5
    return vectors / validate.positive(lengths, f"The length of {name}")


def _shares(specular: Numeric, diffuse: Numeric, prefix: str = "") -> tuple[Any, Any]:
    specular = validate.non_negative(specular, f"{prefix}specular")
    diffuse = validate.non_negative(diffuse, f"{prefix}diffuse")
    validate.checked(specular + diffuse, "The light reflected", lambda x: x <= 1, "1 or less")
    return specular, diffuse


class Plates(Model):
    """A spacecraft as flat plates, for the ``shape=`` of drag, sunlight and the Earth's radiation.

    Each plate has one side, and none shades another. Air pushes only along its flow: there is no
    lift.

    Args:
        normals: ``(..., plates, 3)`` outwards, on the body's axes.
        areas: ``(..., plates)``, m².
        specular: the share of light that each plate reflects as a mirror does.
        diffuse: the share that it scatters. The rest is absorbed.
        attitude: how the body's axes lie.

            - "nadir": z to the centre, and x along the track.
            - "yaw-steering": z to the centre, and x on the Sun's side, so that y is square to it.
            - "sun": z to the Sun, and y as near as it can be to the orbit's normal.
            - "inertial": on the GCRF's axes.
            - A ``function(t, state, mass)`` of one point, giving ``(3, 3)`` with the axes as rows.
        array_area: of a two-sided solar array that turns to face the Sun, m².
        array_axis: ``(..., 3)`` about which the array turns, on the body's axes.
        array_specular: as ``specular``, for the array.
        array_diffuse: as ``diffuse``, for the array.

    Examples:
        >>> craft = jo.forces.Plates.box((2.0, 2.0, 4.0), array_area=12.0, attitude="yaw-steering")
        >>> terms = jo.forces.Drag(shape=craft), jo.forces.SolarPressure(shape=craft)
    """

    normals: Array = per_orbit(2)
    areas: Array = per_orbit(1)
    specular: Array = per_orbit(1)
    diffuse: Array = per_orbit(1)
    attitude: str | None = static()
    array_area: Array | None
    array_axis: Array = per_orbit(1)
    array_specular: Array
    array_diffuse: Array
    _law: Closure | None = shared()

    def __init__(
        self,
        normals: Numeric | Listed,
        areas: SquareMetres,
        *,
        specular: Numeric = 0.2,
        diffuse: Numeric = 0.2,
        attitude: str | Callable[..., Any] = "nadir",
        array_area: SquareMetres | None = None,
        array_axis: Numeric | Listed = (0.0, 1.0, 0.0),
        array_specular: Numeric = 0.15,
        array_diffuse: Numeric = 0.05,
    ) -> None:
        normals = _directions(normals, "normals")
        areas = validate.non_negative(areas, "areas")
        if normals.ndim < 2 or areas.shape[-1:] != normals.shape[-2:-1]:
            raise ValueError(
                "Plates take normals (plates, 3) and areas (plates,); "
                f"got {normals.shape} and {areas.shape}."
            )
        specular, diffuse = _shares(specular, diffuse)
        validate.common_shape(
            {"areas": areas.shape, "specular": specular.shape, "diffuse": diffuse.shape}
        )
        each = np.zeros(areas.shape[-1])
        self._set(normals=normals, areas=areas, specular=specular + each, diffuse=diffuse + each)
        if callable(attitude):
            usage = "attitude(t, state, mass)"
            self._set(attitude=None, _law=capture(attitude, None, [(), (6,), ()], (3, 3), usage))
        else:
            self._set(attitude=validate.choice(attitude, _LAWS, "attitude"), _law=None)
        if array_area is not None:
            array_area = validate.non_negative(array_area, "array_area")
        array_specular, array_diffuse = _shares(array_specular, array_diffuse, "array_")
        self._set(array_area=array_area, array_axis=_directions(array_axis, "array_axis"))
        self._set(array_specular=array_specular, array_diffuse=array_diffuse)

    @classmethod
    @public
    def box(cls, size: Metres | Sequence[float], **options: Any) -> "Plates":
        """A box, whose faces are in the order +x, +y, +z, -x, -y, -z.

        Args:
            size: ``(..., 3)`` its lengths along the body's axes, m.
            **options: the constructor's, such as ``array_area`` and ``attitude``.
        """
        size = validate.positive(validate.vectors(size, 3, "size"), "size")
        xp = namespace(size)
        return cls(_FACES, xp.tile(size.prod(axis=-1, keepdims=True) / size, 2), **options)

    def _rebuilt(self, changes: Mapping[str, Any]) -> "Plates":
        if self._law is None or "attitude" in changes:
            return super()._rebuilt(changes)
        checked = self._with(attitude=_LAWS[0], _law=None)._rebuilt(changes)
        return checked._with(attitude=None, _law=self._law)

    def _extended(self, needs: Needs) -> Needs:
        """A force's needs, with those of the attitude."""
        sunward = self.array_area is not None or self.attitude in ("yaw-steering", "sun")
        turns_with_orbit = self.attitude not in ("yaw-steering", "inertial")
        return needs._replace(
            velocity=needs.velocity or turns_with_orbit,
            bodies=NEEDS_SUN if sunward else needs.bodies,
        )

    def _axes(
        self, t: Array, state: Array, mass: Array, around: Surroundings
    ) -> tuple[Array, Array, Array]:
        """The body's x, y and z."""
        r, v = state[:3], state[3:]
        if self._law is not None or self.attitude == "inertial":
            x, y, z = jnp.eye(3) if self._law is None else self._law(t, state, mass)
        elif self.attitude == "nadir":
            radial, x, normal = rtn_axes(r, v)
            y, z = -normal, -radial
        elif self.attitude == "sun":
            z = unit(around.sun - r)
            x = unit(cross(cross(r, v), z))
            y = cross(z, x)
        else:
            z = -unit(r)
            y = unit(cross(z, around.sun - r))
            x = cross(y, z)
        return x, y, z

    def _at(self, t: Array, state: Array, mass: Array, around: Surroundings) -> "Faces":
        """The plates on inertial axes. The array adds two: its front and its back."""
        axes = self._axes(t, state, mass, around)
        faces = Faces(combine(self.normals, axes), self.areas, self.specular, self.diffuse)
        if self.array_area is None:
            return faces
        hinge = combine(self.array_axis, axes)
        sunward = unit(around.sun - state[:3])
        front = unit(sunward - dot(sunward, hinge) * hinge)
        sides = (jnp.full(2, x) for x in (self.array_area, self.array_specular, self.array_diffuse))
        array = Faces(_FRONT_AND_BACK * front, *sides)
        return Faces._make(jnp.concatenate(pair) for pair in zip(faces, array, strict=True))


class Faces(NamedTuple):
    """One spacecraft's plates, at one point of its orbit."""

    normals: Array
    areas: Array
    specular: Array
    diffuse: Array

    def area(self, direction: Array) -> Array:
        """The m² that are seen from a unit ``direction``."""
        return (self.areas * jnp.maximum(dot(self.normals, direction)[:, 0], 0.0)).sum()

    def in_light(self, source: Array, pressure: Numbers, mass: Array) -> Array:
        optics = {"specular": self.specular, "diffuse": self.diffuse}
        return accelerations.light_on_plates(
            source, self.normals, self.areas, **optics, pressure=pressure, mass=mass
        )


def surface(area: Numeric | None, shape: Plates | None) -> dict[str, Any]:
    """The checked fields of a force that acts on a sphere or on plates."""
    if (area is None) == (shape is None):
        raise TypeError("Give either area= in m², for a sphere, or shape=forces.Plates(...).")
    if area is not None:
        return {"area": validate.non_negative(area, "area"), "shape": None}
    if not isinstance(shape, Plates):
        raise TypeError(f"shape must be a forces.Plates; got {type(shape).__name__}.")
    return {"area": None, "shape": shape}


def reflectivity(cr: Numeric | None, shape: Plates | None) -> Any:
    """For plates, whose optics say how they reflect, it is only a scale."""
    usual = 1.3 if shape is None else 1.0
    return validate.non_negative(usual if cr is None else cr, "cr")
