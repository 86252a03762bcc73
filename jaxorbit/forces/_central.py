"""The gravity of the central body."""

from os import PathLike
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import gravity
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import is_tracer, namespace
from jaxorbit._core.backend.xla.fusion import fold, materialize
from jaxorbit._core.display import described
from jaxorbit._core.math import elementary, lanes
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.ode.collocation import NODES
from jaxorbit._core.typing import Km, Listed, Mu, Numeric
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.forces._context import Z_AXIS, Context, Needs
from jaxorbit.forces._term import Switches, Term
from jaxorbit.gravity import harmonic_series, harmonic_sums

_EARTH_DEFAULTS = {"mu": EARTH_MU, "radius": EARTH_RADIUS}
_J2_FACTORS = np.array([[1.0], [1.0], [3.0]])
_FLOAT32_DEGREES = range(6, 81)  # lower ones gain little, and higher ones leave its range


def oblate_gravity(r: Array, mu: Any, bulge: Any) -> Array:
    """Point mass, plus J2 about the z axis unless ``bulge`` = 1.5 J2 R² is None."""
    inverse = materialize(lanes.inverse_norm(r))
    square = inverse * inverse
    factor = -mu * inverse * square
    if bulge is not None:
        factor = factor * (1 + bulge * square * (_J2_FACTORS - 5 * square * r[:, 2:] ** 2))
    return factor * r


class Central(Term):
    """Base of the central bodies. Each has a ``mu``."""

    # The fields that hold the Earth's values only because none were given. A Dynamics empties it.
    _defaulted: tuple[str, ...] = static(default=(), init=False, repr=False)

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

    def _rebuilt(self, name: str, value: Any) -> Self:
        defaulted = tuple(other for other in self._defaulted if other != name or value is None)
        return super()._rebuilt(name, value)._with(_defaulted=defaulted)

    @property
    def _gm(self) -> Any:
        raise NotImplementedError

    @property
    def _bulge(self) -> Any:
        return None

    @property
    def _reference_radius(self) -> Any:
        return None

    @property
    def _is_about_z(self) -> bool:
        """Whether it is symmetric about the frame's z axis."""
        return True

    def _pole(self, context: Context) -> Array:
        """The axis of its J2."""
        return jnp.asarray(Z_AXIS)

    def _longest_step(self, r: Array, v: Array, spin: float, rtol: Array) -> Numeric:
        return jnp.inf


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

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        return oblate_gravity(context.r, self.mu, None)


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
    def _bulge(self) -> Any:
        return 1.5 * self.j[0] * self.radius**2

    @property
    def _reference_radius(self) -> Any:
        return self.radius

    @property
    def _needs(self) -> Needs:
        return Needs(rotation=self._follows_pole)

    @property
    def _is_about_z(self) -> bool:
        return self.axis is None and not self._follows_pole

    def _pole(self, context: Context) -> Array:
        if self._follows_pole:
            return context.frame.spin_axis
        return super()._pole(context) if self.axis is None else lanes.unit(self.axis[None])

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        if len(self.j) == 1 and self._is_about_z:
            return oblate_gravity(context.r, self.mu, self._bulge)
        pole = self._pole(context)
        inverse = lanes.inverse_norm(context.r)
        height = context.r[:, 2:] if self._is_about_z else lanes.dot(context.r, pole)
        sine = height * inverse
        ratio = self.radius * inverse

        def add(carry: Any, term: Any) -> tuple[Any, None]:
            older, old, power, outward, axial = carry
            n, j = term
            new = ((2 * n + 1) * sine * old - (n + 1) * older) / n  # the slope of P(n + 1)
            return (
                old,
                new,
                power * ratio,
                outward + j * power * new,
                axial + j * power * old,
            ), None

        start = (1 + 0 * sine, 3 * sine, ratio * ratio, 0 * sine - 1, jnp.zeros_like(sine))
        degrees = np.arange(2.0, len(self.j) + 2)
        *_, outward, axial = lax.scan(add, start, (degrees, self.j), unroll=min(len(degrees), 8))[0]
        return self.mu * inverse**2 * (outward * inverse * context.r - axial * pole)

    def _longest_step(self, r: Array, v: Array, spin: float, rtol: Array) -> Numeric:
        if len(self.j) < 4:
            return jnp.inf
        degrees = _sample_degrees(len(self.j) + 1)
        sizes = _envelope(abs(self.j) / np.sqrt(2 * np.arange(len(self.j))[:, None] + 5))[
            degrees - 2
        ]
        return _resolving_step(r, v, 0.0, rtol, self.radius, degrees, sizes)


def _sample_degrees(degree: int) -> np.ndarray:
    return np.unique(np.geomspace(2, degree, 8).round().astype(int))


def _envelope(sizes: Array) -> Array:
    """The largest size at each degree or above it."""
    return lax.cummax(lax.stop_gradient(sizes), reverse=True)


def _resolving_step(
    r: Array, v: Array, spin: float, rtol: Array, radius: Any, degrees: np.ndarray, sizes: Array
) -> Array:
    """The longest step whose nodes resolve every harmonic that matters.

    Degree n makes up to n + 1 waves a revolution. That spectrum is flat and then stops, so no
    estimate from the nodes can tell whether it is resolved; the Bessel tail of a wave can.
    """
    x, y, _ = lanes.split(r)
    vx, vy, vz = lanes.split(v)
    closeness = lanes.inverse_norm(r)
    rate = fold(
        jnp.maximum, jnp.sqrt((vx + spin * y) ** 2 + (vy - spin * x) ** 2 + vz**2) * closeness
    )
    n = degrees[:, None]
    order = 2 * NODES - 2
    margin = elementary.log(rtol / ((n + 1) * sizes + 1e-300))
    margin -= n * elementary.log(radius * fold(jnp.maximum, closeness))
    phase = order * jnp.exp(jnp.where(margin < 0, margin / order, jnp.minimum(margin, 20.0)))
    return fold(jnp.minimum, 2 * phase / (n + 1)) / rate


class Gravity(Central):
    """Spherical harmonics that turn with the central body (the ITRF, for the Earth).

    Args:
        degree: the highest degree used.
        order: the highest order; by default as high as the degree.
        field: a ``gravity.Field``, or the name of a bundled one; EGM2008 by default.
    """

    field: gravity.Field = shared()
    _series: Any = shared()
    _sizes: Any = shared()
    _past_j2: Any = shared()  # the series without J2, if it is worth summing in float32
    _rounding: Any = shared()  # of that sum, over the central pull

    def __init__(
        self, degree: int = 20, order: int | None = None, field: gravity.Field | str | None = None
    ) -> None:
        if isinstance(field, PathLike):
            raise TypeError("field must be a gravity.Field; read a file with jo.io.read_gravity.")
        field = field if isinstance(field, gravity.Field) else gravity.load(field or "EGM2008")
        self._set(field=field.truncate(degree, order), _series=None, _sizes=None)
        self._set(_past_j2=None, _rounding=None, _defaulted=())

    @property
    def mu(self) -> Any:
        """The field's gravitational parameter, km³/s²."""
        return self.field.mu

    @property
    def _gm(self) -> Any:
        return self.field.mu

    @property
    def _needs(self) -> Needs:
        return Needs(rotation=True)

    @property
    def _is_about_z(self) -> bool:
        return False

    def _pole(self, context: Context) -> Array:
        return context.frame.spin_axis

    @property
    def _bulge(self) -> Any:
        if self.field.degree < 2:
            return None
        return -1.5 * np.sqrt(5) * self.field.c[2, 0] * self.field.radius**2

    @property
    def _reference_radius(self) -> Any:
        return self.field.radius

    def __repr__(self) -> str:
        size = {"degree": self.field.degree, "order": self.field.order}
        return described("Gravity", size | {"mu": self.mu, "radius": self.field.radius})

    def _prepare(self) -> Self:
        c = jnp.asarray(self.field.c).at[0, 0].set(0.0)
        s = self.field.s
        sizes = _envelope(jnp.sqrt(lax.stop_gradient(jnp.sum(c * c + s * s, axis=1))))
        prepared = self._with(_series=harmonic_series(c, s, 1), _sizes=sizes)
        if self.field.degree not in _FLOAT32_DEGREES:
            return prepared
        c, s = lax.stop_gradient((c.at[2, 0].set(0.0), s))
        # Degree n pulls n + 1 times as hard as its coefficients, and gathers as many roundings.
        variances = np.arange(1, len(c) + 1) ** 3 * jnp.sum(c * c + s * s, axis=1)
        rounding = float(np.finfo(np.float32).eps) * jnp.sqrt(variances.sum())
        return prepared._with(_past_j2=harmonic_series(c, s, 1), _rounding=rounding)

    def _harmonics(self, points: Array, slack: Array | None) -> Array:
        """Their pull at ``(3, points)``, with the radius and the pull at that radius as units."""

        def double(points: Array) -> Array:
            return harmonic_sums(1, self._series, points)

        def mixed(points: Array) -> Array:
            small = harmonic_sums(1, self._past_j2.astype(jnp.float32), points)
            inverse = materialize(lanes.inverse_norm(points))
            shape = _J2_FACTORS - 5 * (points[2:] * inverse) ** 2
            bulge = self._bulge / self.field.radius**2
            return small.astype(float) - bulge * inverse**5 * shape * points

        if slack is None or self._past_j2 is None:
            return double(points)
        return lax.cond(self._rounding <= slack, mixed, double, points)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        mu = self.field.mu
        radius = self.field.radius
        fixed = context.fixed.swapaxes(0, 1)
        sums = self._harmonics(fixed.reshape(3, -1) / radius, context.slack)
        rest = context.frame.from_fixed(sums.reshape(fixed.shape).swapaxes(0, 1))
        return oblate_gravity(context.r, mu, None) + mu / radius**2 * rest

    def _longest_step(self, r: Array, v: Array, spin: float, rtol: Array) -> Numeric:
        if self.field.degree < 3:
            return jnp.inf
        degrees = _sample_degrees(self.field.degree)
        return _resolving_step(
            r, v, spin, rtol, self.field.radius, degrees, self._sizes[degrees, None]
        )
