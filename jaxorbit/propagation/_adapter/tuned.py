"""Kernels that stand in for a force's plain function, where a benchmark shows their gain.

``python benchmarks/run.py kernels`` measures each, and ``tests/forces/test_adapter.py`` holds it to
the plain function.
"""

import functools
from typing import Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import fold, materialize
from jaxorbit._core.math import elementary, lanes
from jaxorbit._core.model import Model, shared
from jaxorbit._core.ode.collocation import NODES
from jaxorbit._core.ode.multistep.system import Spectrum
from jaxorbit._core.typing import Numbers
from jaxorbit.accelerations import j2_acceleration
from jaxorbit.forces import Central, Drag, Gravity, Zonal
from jaxorbit.gravity import Field, harmonic_series, harmonic_sums
from jaxorbit.propagation._adapter.context import Z_AXIS, Context
from jaxorbit.propagation._adapter.term import Switches, Term

_FLOAT32_DEGREES = range(6, 81)  # lower ones gain little, and higher ones leave its range
_SAMPLED_DEGREES = 8  # at which the limit on a step is judged
_TINY = 1e-300
_LARGEST_EXPONENT = 20.0


@part
def oblate_gravity(r: Array, mu: Numbers, j2_factor: Numbers | None) -> Array:
    """Point mass, plus J2 about the z axis unless ``j2_factor``, 1.5 J2 R², is None."""
    inverse = materialize(lanes.inverse_norm(r))
    central = -mu * inverse**3 * r
    if j2_factor is None:
        return central
    return central + j2_acceleration(r, Z_AXIS, r[..., 2:, :], inverse, mu * j2_factor)


class Harmonics(Model):
    """A field without its point mass and its J2, as a series for Clenshaw's sum."""

    series: Array = shared()
    rounding: Array | None = shared()  # of a sum in float32, over the central gravity

    @classmethod
    def of(cls, field: Field) -> "Harmonics":
        c, s = jnp.asarray(field.c).at[0:3:2, 0].set(0.0), field.s
        series = harmonic_series(c, s, 1)
        if field.degree not in _FLOAT32_DEGREES:
            return cls(series, None)
        # Degree n gives n + 1 times its coefficients, and gathers as many roundings.
        variances = np.arange(1, len(c) + 1) ** 3 * jnp.sum(c * c + s * s, axis=1)
        spread = jnp.sqrt(lax.stop_gradient(variances).sum())
        return cls(series, float(np.finfo(np.float32).eps) * spread)

    def only_in(self, dtype: type) -> "Harmonics":
        return Harmonics(self.series.astype(dtype), None)


class CentralTerm(Term):
    """The central body. It also gives the integrator its approximation and its longest step."""

    force: Central
    harmonics: Harmonics | None = shared(default=None)
    spectrum: Array | None = shared(default=None)  # the largest coefficient from each degree on

    @property
    def is_oblate(self) -> bool:
        """Whether ``oblate_gravity`` is all of it."""
        past_j2 = isinstance(self.force, Zonal) and len(self.force.j) > 1
        return self.is_zonal and not past_j2

    @property
    def is_zonal(self) -> bool:
        """Whether it is known to be symmetric about the z axis."""
        return self.traced is None and self.force._is_about_z

    def prepared(self) -> Self:
        if not isinstance(self.force, Gravity):
            return self
        field = self.force.field
        c = jnp.asarray(field.c).at[0, 0].set(0.0)
        spectrum = _envelope(jnp.sqrt(lax.stop_gradient(jnp.sum(c**2 + field.s**2, axis=1))))
        harmonics = Harmonics.of(field) if self.traced is None else None
        return self._with(harmonics=harmonics, spectrum=spectrum)

    def pole(self, context: Context) -> Array:
        """The axis of its J2."""
        if isinstance(self.force, Zonal) and self.force.axis is not None:
            return lanes.unit(self.force.axis[None])
        return jnp.asarray(Z_AXIS) if self.force._is_about_z else context.frame.spin_axis

    def acceleration(self, context: Context, switches: Switches, past_j2: bool = False) -> Array:
        """If it has the series of its harmonics, ``past_j2`` asks for those alone."""
        if self.is_oblate:
            return oblate_gravity(context.r, context.mu, self.force._j2_factor)
        if self.harmonics is None:
            return super().acceleration(context, switches)
        radius, j2_factor = cast(Gravity, self.force).field.radius, self.force._j2_factor
        series, rounding = self.harmonics.series, self.harmonics.rounding
        fixed = context.fixed
        points = lanes.as_points(fixed) / radius
        as_stored = functools.partial(harmonic_sums, 1, series)
        if context.slack is None or rounding is None:
            sums = as_stored(points)
        else:
            in_float32 = functools.partial(harmonic_sums, 1, series.astype(jnp.float32))
            sums = lax.cond(rounding <= context.slack, in_float32, as_stored, points)
        rest = context.mu / radius**2 * lanes.from_points(sums, fixed.shape)
        if j2_factor is not None and not past_j2:
            inverse = materialize(lanes.inverse_norm(fixed))
            rest += j2_acceleration(fixed, Z_AXIS, fixed[:, 2:], inverse, context.mu * j2_factor)
        rest = context.frame.from_fixed(materialize(rest))
        return rest if past_j2 else oblate_gravity(context.r, context.mu, None) + rest

    def _smooth(self, context: Context) -> Array:
        """The point mass and the J2 of a ``Gravity``."""
        r, central = context.r, oblate_gravity(context.r, context.mu, None)
        if (j2_factor := self.force._j2_factor) is None:
            return central
        pole = context.frame.from_fixed(jnp.asarray(Z_AXIS)[None])
        inverse, height = materialize(lanes.inverse_norm(r)), context.fixed[:, 2:]
        return central + j2_acceleration(r, pole, height, inverse, context.mu * j2_factor)

    def apart(self, context: Context, switches: Switches) -> tuple[Array, Array | None]:
        """The acceleration as a smooth part and the harmonics, if it has their series."""
        if self.harmonics is None:
            return self.acceleration(context, switches), None
        return self._smooth(context), self.acceleration(context, switches, past_j2=True)

    def bound(self, spin: float) -> Spectrum | None:
        """Its harmonics by degree, if it has any past J2. ``spin`` is the body's."""
        force = self.force
        if isinstance(force, Gravity) and force.field.degree > 2:
            sizes = cast(Array, self.spectrum)[2:, None]
            return Spectrum(force.field.radius, spin, np.arange(2, len(sizes) + 2), sizes)
        if isinstance(force, Zonal) and len(force.j) > 1:
            degrees = np.arange(2, len(force.j) + 2)
            sizes = _envelope(abs(force.j) / np.sqrt(2 * degrees[:, None] + 1))
            return Spectrum(force.radius, 0.0, degrees, sizes)
        return None

    def longest_step(self, state: Array, spin: float, rtol: Array) -> Numbers:
        is_smooth = isinstance(self.force, Zonal) and len(self.force.j) <= 3
        if is_smooth or (bound := self.bound(spin)) is None:
            return jnp.inf
        degrees = _sample_degrees(bound.degrees[-1])
        sizes = bound.sizes[degrees - bound.degrees[0]]
        return _resolving_step(state, bound.spin, rtol, bound.radius, degrees, sizes)


def _sample_degrees(degree: int) -> np.ndarray:
    return np.unique(np.geomspace(2, degree, _SAMPLED_DEGREES).round().astype(int))


def _envelope(sizes: Array) -> Array:
    """The largest size at each degree or above it."""
    return lax.cummax(lax.stop_gradient(sizes), reverse=True)


@part
def _resolving_step(
    state: Array, spin: float, rtol: Array, radius: Numbers, degrees: np.ndarray, sizes: Array
) -> Array:
    """The longest step whose nodes resolve every harmonic that matters.

    Degree n makes up to n + 1 waves a revolution. That spectrum is flat and then stops, so no
    estimate from the nodes can tell whether it is resolved; the Bessel tail of a wave can.
    """
    x, y, _, vx, vy, vz = lanes.split(state)
    inverse = lanes.inverse_norm(state[:, :3])
    ground_speed = jnp.sqrt((vx + spin * y) ** 2 + (vy - spin * x) ** 2 + vz**2)
    rate = fold(jnp.maximum, ground_speed * inverse)
    n = degrees[:, None]
    order = 2 * NODES - 2
    margin = elementary.log(rtol / ((n + 1) * sizes + _TINY))
    margin -= n * elementary.log(radius * fold(jnp.maximum, inverse))
    exponent = jnp.where(margin < 0, margin / order, jnp.minimum(margin, _LARGEST_EXPONENT))
    return fold(jnp.minimum, 2 * order * jnp.exp(exponent) / (n + 1)) / rate


class ThermosphereDrag(Term):
    """The density for all the points at once, so that the model can skip the layers that none of
    them is in, and use float32 where the tolerance allows."""

    force: Drag

    def acceleration(self, context: Context, switches: Switches) -> Array:
        atmosphere = self.force.atmosphere
        (per_density,) = self._call("_drag_per_density", context)
        if context.slack is None:
            return atmosphere.local_density(context.place) * per_density
        gravity = context.mu / lanes.dot(context.r, context.r)
        error = context.slack * gravity / lanes.norm(per_density)
        return atmosphere._density_within(context.place, error) * per_density
