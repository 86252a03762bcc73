"""The gravity of the central body."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import numpy as np
from jax import Array, lax

from jaxorbit import accelerations, gravity
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import is_tracer, namespace
from jaxorbit._core.display import described
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.typing import Km, Listed, Mu, Numbers, Numeric
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.forces._base import Force, Needs
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings

_EARTH_DEFAULTS = {"mu": EARTH_MU, "radius": EARTH_RADIUS}
_Z_AXIS = np.array([0.0, 0.0, 1.0])


class Central(Force):
    """Base of the central bodies. Each has a ``mu``."""

    # The fields that hold the Earth's values only because none were given. A Dynamics empties it.
    _defaulted: tuple[str, ...] = static(default=(), kw_only=True, repr=False)

    def _note_defaults(self, **arguments: object) -> None:
        self._set(_defaulted=tuple(name for name, value in arguments.items() if value is None))

    def _with_default(self, name: str, value: Numeric) -> Self:
        """With this value in place of the Earth's, if the field was left out and is unchanged."""
        if name not in self._defaulted:
            return self
        old = getattr(self, name)
        # The difference is zero, and passes on the derivative by the field.
        new = value + (old - lax.stop_gradient(old)) if is_tracer(old) else value
        filled = namespace(old, new).where(old == _EARTH_DEFAULTS[name], new, old)
        return self._with(**{name: validate.real(filled)})

    def _rebuilt(self, changes: Mapping[str, Any]) -> Self:
        defaulted = tuple(name for name in self._defaulted if changes.get(name) is None)
        return super()._rebuilt(changes)._with(_defaulted=defaulted)

    @property
    def _gm(self) -> Any:
        raise NotImplementedError

    @property
    def _j2_factor(self) -> Numbers | None:
        """1.5 J2 R² in km², for one orbit or in lanes; None if it has no J2."""
        return None

    @property
    def _reference_radius(self) -> Numbers | None:
        return None

    @property
    def _is_about_z(self) -> bool:
        """Whether it is symmetric about the frame's z axis."""
        return True


class PointMass(Central):
    """A point mass. It has no surface to hit.

    Args:
        mu: km³/s². By default that of the ``center`` given to ``Dynamics``, or else the Earth's.
    """

    mu: Mu

    def __init__(self, mu: Mu | None = None) -> None:
        self._set(mu=validate.non_negative(EARTH_MU if mu is None else mu, "mu"))
        self._note_defaults(mu=mu)

    @property
    def _gm(self) -> Any:
        return self.mu

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        return accelerations.point_mass(state[:3], self.mu)


class Zonal(Central):
    """A body that is symmetric about an axis.

    Args:
        j: ``[J2, J3, ...]`` to any degree, shape ``(..., degree - 1)``; the Earth's J2 by default.
        mu: km³/s². By default that of the ``center`` given to ``Dynamics``, or else the Earth's.
        radius: reference radius, km; by default the central body's.
        axis: ``(..., 3)`` in the frame of the states. By default it is z for the Earth, and the
            pole of the Moon, Mars or Venus if the ``Dynamics`` has an epoch. For another named body
            it is z, with a warning.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.2.1.
    """

    j: Array = per_orbit(1)
    mu: Mu
    radius: Km
    axis: Array | None = per_orbit(1)
    _follows_pole: bool = static()

    def __init__(
        self,
        j: Numeric | Listed | None = None,
        mu: Mu | None = None,
        radius: Km | None = None,
        *,
        axis: Numeric | Listed | None = None,
    ) -> None:
        zonals = validate.real(EARTH_J2 if j is None else j, "j")
        self._set(
            j=zonals if zonals.ndim else zonals[None],
            mu=validate.positive(EARTH_MU if mu is None else mu, "mu"),
            radius=validate.positive(EARTH_RADIUS if radius is None else radius, "radius"),
            axis=None if axis is None else validate.vectors(axis, 3, "axis"),
            _follows_pole=False,
        )
        if self.axis is not None:
            validate.positive(abs(self.axis).max(axis=-1), "The length of axis")
        self._note_defaults(j=j, mu=mu, radius=radius)
        if self.j.shape[-1] == 0:
            raise ValueError("j must hold J2 at least; for no zonals use forces.PointMass.")

    @property
    def _gm(self) -> Any:
        return self.mu

    @property
    def _j2_factor(self) -> Numbers | None:
        return 1.5 * self.j[0] * self.radius**2

    @property
    def _reference_radius(self) -> Numbers:
        return self.radius

    def declared_needs(self) -> Needs:
        return Needs(rotation=self._follows_pole)

    @property
    def _is_about_z(self) -> bool:
        return self.axis is None and not self._follows_pole

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        axis = around.pole if self._follows_pole else _Z_AXIS if self.axis is None else self.axis
        return accelerations.zonal(state[:3], self.mu, self.radius, self.j, axis=axis)


class Gravity(Central):
    """Spherical harmonics that turn with the central body (the ITRF, for the Earth).

    Args:
        degree: the highest degree used.
        order: the highest order; by default as high as the degree.
        field: a ``gravity.Field``, or the name of a bundled one; EGM2008 by default.
    """

    field: gravity.Field = shared()

    def __init__(
        self, degree: int = 20, order: int | None = None, field: gravity.Field | str | None = None
    ) -> None:
        if isinstance(field, PathLike):
            raise TypeError("field must be a gravity.Field; read a file with jo.io.read_gravity.")
        field = field if isinstance(field, gravity.Field) else gravity.load(field or "EGM2008")
        self._set(field=field.truncate(degree, order), _defaulted=())

    def _rebuilt(self, changes: Mapping[str, Any]) -> Self:
        if changes.keys() & {"degree", "order"}:
            kept: dict[str, Any] = {"degree": self.field.degree, "field": self.field}
            return type(self)(**kept | dict(changes))
        return super()._rebuilt(changes)

    @property
    def mu(self) -> Numbers:
        """The field's gravitational parameter, km³/s²."""
        return self.field.mu

    @property
    def _gm(self) -> Any:
        return self.field.mu

    def declared_needs(self) -> Needs:
        return Needs(rotation=True)

    @property
    def _is_about_z(self) -> bool:
        return False

    @property
    def _j2_factor(self) -> Numbers | None:
        if self.field.degree < 2:
            return None
        return -1.5 * np.sqrt(5) * self.field.c[2, 0] * self.field.radius**2

    @property
    def _reference_radius(self) -> Numbers:
        return self.field.radius

    def __repr__(self) -> str:
        size = {"degree": self.field.degree, "order": self.field.order}
        return described("Gravity", size | {"mu": self.mu, "radius": self.field.radius})

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        field = self.field
        fixed = accelerations.harmonics(around.fixed, field.c, field.s, field.mu, field.radius)
        # The rotation is good to 1e-11, so the point mass does not go through it.
        rest = fixed - accelerations.point_mass(around.fixed, field.mu)
        return accelerations.point_mass(state[:3], field.mu) + rest @ around.rotation
