"""A spacecraft of flat plates, and how it is turned."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import lanes
from jaxorbit._core.model import Model, per_orbit, shared, static
from jaxorbit._core.typing import Listed, Metres, Numeric, SquareMetres
from jaxorbit.forces._context import NEEDS_SUN, Context, Needs

_LAWS = ("nadir", "yaw-steering", "sun", "inertial")
_FACES = np.concatenate([np.eye(3), -np.eye(3)])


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

    normals: Any = per_orbit(2)
    areas: Any = per_orbit(1)
    specular: Any = per_orbit(1)
    diffuse: Any = per_orbit(1)
    attitude: str | None = static()
    array_area: Any
    array_axis: Any = per_orbit(1)
    array_specular: Any
    array_diffuse: Any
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

        Returns:
            The six plates.
        """
        size = validate.positive(validate.vectors(size, 3, "size"), "size")
        xp = namespace(size)
        return cls(_FACES, xp.tile(size.prod(axis=-1, keepdims=True) / size, 2), **options)

    def _rebuilt(self, name: str, value: Any) -> "Plates":
        if self._law is None or name == "attitude":
            return super()._rebuilt(name, value)
        checked = self._with(attitude=_LAWS[0], _law=None)._rebuilt(name, value)
        return checked._with(attitude=None, _law=self._law)

    def _extended(self, needs: Needs) -> Needs:
        """A force's needs, with those of the attitude."""
        sunward = self.array_area is not None or self.attitude in ("yaw-steering", "sun")
        turns_with_orbit = self.attitude not in ("yaw-steering", "inertial")
        return needs._replace(
            velocity=needs.velocity or turns_with_orbit,
            bodies=NEEDS_SUN if sunward else needs.bodies,
        )

    def _axes(self, context: Context) -> list[Array]:
        if self._law is not None:
            return list(context.call(self._law).swapaxes(0, 1))
        if self.attitude == "inertial":
            return list(jnp.eye(3)[:, None, :, None])
        if self.attitude == "nadir":
            radial, transverse, normal = context.rtn
            return [transverse, -normal, -radial]
        if self.attitude == "sun":
            x = lanes.unit(lanes.cross(context.rtn[2], context.sunward))
            return [x, lanes.cross(context.sunward, x), context.sunward]
        z = -lanes.unit(context.r)
        y = lanes.unit(lanes.cross(z, context.sunward))
        return [lanes.cross(y, z), y, z]

    def _turned(self, context: Context) -> tuple[Array, Array | None]:
        """The normals ``(plates, nodes, 3, lanes)`` and the array's, on inertial axes."""
        axes = materialize(self._axes(context))

        def inertial(vectors: Array) -> Array:
            x, y, z = lanes.split(vectors)
            return x * axes[0] + y * axes[1] + z * axes[2]

        normals = inertial(self.normals[:, None])
        if self.array_area is None:
            return normals, None
        axis = inertial(self.array_axis)
        return normals, lanes.unit(context.sunward - lanes.dot(context.sunward, axis) * axis)

    def _cross_section(self, context: Context, direction: Array) -> Array:
        """The area in m² that is seen from a unit ``direction``."""
        normals, array = self._turned(context)
        facing = jnp.maximum(lanes.dot(normals, direction), 0.0)
        area = (self.areas[:, None, None] * facing).sum(axis=0)
        return area if array is None else area + self.array_area * abs(lanes.dot(array, direction))

    def _push(self, context: Context, sources: Array) -> Array:
        """The force over the pressure, in m², of light from each unit vector of ``sources``."""
        normals, array = self._turned(context)
        plates = (slice(None),) + (None,) * (sources.ndim - 1)
        normals = normals.reshape(len(normals), *(1,) * (sources.ndim - 3), *normals.shape[1:])
        optics = self.specular[plates], self.diffuse[plates]
        push = (self.areas[plates] * _reflected(normals, sources, *optics)).sum(axis=0)
        if array is None:
            return push
        lit_side = jnp.sign(lanes.dot(array, sources)) * array
        optics = self.array_specular, self.array_diffuse
        return push + self.array_area * _reflected(lit_side, sources, *optics)


def _reflected(normal: Array, source: Array, specular: Array, diffuse: Array) -> Array:
    """The push of light on a plate of unit area."""
    cosine = jnp.maximum(lanes.dot(normal, source), 0.0)
    return -cosine * ((1 - specular) * source + 2 * (specular * cosine + diffuse / 3) * normal)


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
