"""The pull of the Earth's tides. Sections and tables are those of the IERS Conventions (2010)."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.math import elementary, lanes
from jaxorbit._core.model import shared, static
from jaxorbit.forces._context import Context, Needs
from jaxorbit.forces._term import Switches, Term
from jaxorbit.gravity import TidalWaves, solid_harmonics, varying_pull
from jaxorbit.time import doodson_arguments, wobble

_RADIUS = 6378.1363  # km, to which the Conventions' coefficients refer
_RAISERS = ("sun", "moon")
_DEGREE = 4
# Table 6.3, by degree and order. The last row is what degree 2 raises in degree 4.
_LOVE = np.zeros((_DEGREE + 1, _DEGREE + 1), complex)
_LOVE[2, :3] = 0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j
_LOVE[3, :4] = 0.093, 0.093, 0.093, 0.094
_LOVE[4, :3] = -0.00089, -0.00080, -0.00057
_RAISING_DEGREE = np.array([0, 1, 2, 3, 2])
# From the wobble's m1 and m2 in arcseconds to C21 and S21: section 6.4, and equation 6.24.
_POLE_TIDES = {
    "solid": -1.333e-9 * np.array([[1.0, 0.0115], [-0.0115, 1.0]]),
    "ocean": np.array([[-2.1778e-10], [-1.7232e-10]]) * [[1.0, -0.01724], [-0.03365, 1.0]],
}
# Table 6.5, from 0.3e-12: the Doodson number, and the amplitudes in and out of phase in 1e-12.
_RESONANCES = np.array(
    [
        (55565, 16.6, -6.7),
        (56554, -1.2, 0.8),
        (57555, -5.5, 4.3),
        (58554, -0.3, 0.2),
        (63655, -0.3, 0.7),
        (65455, -1.2, 3.7),
        (73555, 0.0, 0.6),
        (75355, 0.0, 0.3),
        (75555, 0.6, 6.3),
        (75565, 0.2, 2.6),
        (85455, 0.4, 1.1),
        (85465, 0.2, 0.5),
        (135655, -0.7, 0.1),
        (145545, -1.3, 0.1),
        (145555, -6.8, 0.6),
        (155455, 0.4, 0.0),
        (155655, 1.3, -0.1),
        (155665, 0.3, 0.0),
        (157455, 0.3, 0.0),
        (162556, -1.9, 0.1),
        (163545, 0.5, 0.0),
        (163555, -43.4, 2.9),
        (164554, 0.6, 0.0),
        (164556, 1.6, -0.1),
        (165545, -8.8, 0.5),
        (165555, 470.9, -30.2),
        (165565, 68.1, -4.6),
        (165575, -1.6, 0.1),
        (166554, -20.6, -0.3),
        (166556, 0.3, 0.0),
        (166564, -0.3, 0.0),
        (167555, -5.0, 0.3),
        (173655, -0.5, 0.0),
        (175455, -2.1, 0.1),
        (175465, -0.4, 0.0),
        (185555, -0.6, 0.0),
        (185565, -0.4, 0.0),
        (245655, -0.3, 0.0),
        (255555, -1.2, 0.0),
    ]
)


@functools.cache
def _resonant_waves() -> TidalWaves:
    """What the Love numbers' dependence on frequency adds: equation 6.8."""
    numbers, in_phase, out_of_phase = _RESONANCES.T
    orders = (numbers // 100000).astype(int)
    amplitudes = 1e-12 * np.where(orders == 1, -1j, 1.0) * (in_phase + 1j * out_of_phase)
    prograde = np.zeros((len(numbers), 2, _DEGREE + 1, _DEGREE + 1))
    prograde[np.arange(len(numbers)), :, 2, orders] = np.c_[amplitudes.real, -amplitudes.imag]
    return TidalWaves(numbers, prograde, 0 * prograde)


def _earth_only(force: Term, context: Context) -> None:
    if context.world.center != "earth":
        name = type(force).__name__
        raise ValueError(f"forces.{name} is the Earth's; leave it out about other bodies.")


def _coefficients(waves: TidalWaves, context: Context) -> Array:
    """``(2, degree + 1, degree + 1, nodes, 1, lanes)`` of C and S."""
    arguments = lanes.join(*doodson_arguments(context.days, context.frame.angle))
    phases = jnp.einsum("wk,nkl->wnl", waves._multipliers, materialize(arguments))
    both = concatenate(list(elementary.sincos(phases)))
    return jnp.tensordot(waves._amplitudes, materialize(both), (0, 0))[..., None, :]


def _pull(coefficients: Array, harmonics: Array, context: Context) -> Array:
    fixed = materialize(lanes.join(*varying_pull(coefficients, harmonics)))
    return constants.EARTH_MU / _RADIUS**2 * context.frame.from_fixed(fixed)


class EarthTides(Term):
    """The solid Earth's tides in full, and the pole tides, by the IERS Conventions (2010).

    Use it in place of ``SolidTides`` for orbits good to centimetres. It has degrees 2 to 4, and
    Love numbers that lag and depend on the frequency (section 6.2). It includes the permanent tide,
    so it goes with a tide-free field such as EGM2008.

    Args:
        pole: whether to add the solid Earth's response to polar motion (section 6.4).
        ocean_pole: the same for the ocean, in its main terms (equation 6.24).
    """

    pole: bool = static(default=True)
    ocean_pole: bool = static(default=True)

    @property
    def _needs(self) -> Needs:
        return Needs(rotation=True, bodies=tuple((name, None) for name in _RAISERS))

    def _raised(self, harmonics: Array) -> Array:
        """Equations 6.6 and 6.7, from the harmonics at the Sun and the Moon."""
        masses = np.array([constants.body(name).mu / constants.EARTH_MU for name in _RAISERS])
        each = harmonics[:, _RAISING_DEGREE, : _DEGREE + 1] * masses[:, None]
        cosine, sine = each.sum(axis=-2, keepdims=True)
        love = (_LOVE / (2 * _RAISING_DEGREE[:, None] + 1))[..., None, None, None]
        return jnp.stack(
            [love.real * cosine + love.imag * sine, love.real * sine - love.imag * cosine]
        )

    def _of_the_pole(self, context: Context) -> Any:
        response = self.pole * _POLE_TIDES["solid"] + self.ocean_pole * _POLE_TIDES["ocean"]
        factors = np.zeros((2, 2, _DEGREE + 1, _DEGREE + 1, 1, 1, 1))
        factors[:, :, 2, 1, 0, 0, 0] = response.T
        m1, m2 = wobble(context.days, *context.frame.polar_motion)
        return factors[0] * m1 + factors[1] * m2

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        _earth_only(self, context)
        bodies = [context.frame.to_fixed(context.position(name)) for name in _RAISERS]
        components = zip(*map(lanes.split, (context.fixed, *bodies)), strict=True)
        x, y, z = (lanes.join(*parts) / _RADIUS for parts in components)
        harmonics = solid_harmonics(x, y, z, _DEGREE + 1)
        coefficients = self._raised(harmonics[..., 1:, :]) + self._of_the_pole(context)
        coefficients += _coefficients(_resonant_waves(), context)
        return _pull(materialize(coefficients), harmonics[..., :1, :], context)


class OceanTides(Term):
    """The pull of the ocean's tides, by section 6.3 of the IERS Conventions (2010).

    Only the waves that are given act; none is inferred between them.

    Args:
        waves: a model such as FES2004, from ``io.read_ocean_tides``. Degrees 0 and 1 are left out,
            since states are counted from the centre of mass.
    """

    waves: TidalWaves = shared()

    def __post_init__(self) -> None:
        if not isinstance(self.waves, TidalWaves):
            raise TypeError("OceanTides takes what jo.io.read_ocean_tides(path) returns.")

    @property
    def _needs(self) -> Needs:
        return Needs(rotation=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        _earth_only(self, context)
        x, y, z = lanes.split(context.fixed / _RADIUS)
        harmonics = solid_harmonics(x, y, z, self.waves.degree + 1)
        return _pull(_coefficients(self.waves, context), harmonics, context)
