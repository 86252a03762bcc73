"""The gravity of the Earth's tides. Sections and tables are the IERS Conventions' (2010)."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import elementary
from jaxorbit._core.math.vectors import dot, inverse_norm, join, split, unit
from jaxorbit._core.typing import Anomaly, Days, Km, Listed, Numeric, Position, Radians
from jaxorbit.accelerations._arguments import scalar, vector
from jaxorbit.accelerations._harmonics import Pair, series_gradient, solid_harmonics
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS
from jaxorbit.gravity import TidalWaves
from jaxorbit.time import J2000_MJD, doodson_arguments, wobble

_RADIUS = 6378.1363  # km, to which the Conventions' coefficients refer
_SUN_AND_MOON = np.array([constants.body(name).mu for name in ("sun", "moon")])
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


@public
def solid_tides(r: Position, sun: Km, moon: Km, k2: Numeric = 0.301) -> Array:
    """The degree-2 tide that the Sun and the Moon raise in the solid Earth.

    It includes the permanent tide.

    Args:
        r: position ``(..., 3)`` from the Earth, km.
        sun: the Sun's position ``(..., 3)``, km.
        moon: the Moon's position ``(..., 3)``, km.
        k2: the Love number, taken as real and the same at every frequency.
    """
    r = vector(r, "r")

    def raised_by(body: Array, mu: float) -> Array:
        cosine = dot(unit(r), unit(body))
        shape = (1 - 5 * cosine**2) * unit(r) + 2 * cosine * unit(body)
        return mu * inverse_norm(body) ** 3 * shape

    by_sun, by_moon = map(raised_by, (vector(sun, "sun"), vector(moon, "moon")), _SUN_AND_MOON)
    return 1.5 * scalar(k2, "k2") * EARTH_RADIUS**5 * inverse_norm(r) ** 4 * (by_sun + by_moon)


def _of_waves(waves: TidalWaves, days: Array, rotation_angle: Array) -> Pair:
    """The C and S of tidal waves: equation 6.15."""
    phases = join(*doodson_arguments(days, rotation_angle)) @ waves._multipliers.T
    sines_and_cosines = jnp.concatenate(elementary.sincos(phases), axis=-1)
    both = jnp.tensordot(sines_and_cosines, waves._amplitudes, 1)
    return both[..., 0, :, :], both[..., 1, :, :]


def _of_bodies(sun: Array, moon: Array) -> Pair:
    """The C and S that the Sun and the Moon raise: equations 6.6 and 6.7."""
    bodies = jnp.stack(jnp.broadcast_arrays(sun, moon), axis=-2) / _RADIUS
    masses = (_SUN_AND_MOON / EARTH_MU)[:, None, None]
    tables = solid_harmonics(bodies, _DEGREE)
    v, w = ((masses * table[..., _RAISING_DEGREE, :]).sum(axis=-3) for table in tables)
    love = _LOVE / (2 * _RAISING_DEGREE[:, None] + 1)
    return love.real * v + love.imag * w, love.real * w - love.imag * v


def _of_pole(response: np.ndarray, days: Array, polar_motion: Array) -> Pair:
    """The C21 and S21 that polar motion raises."""
    m1, m2 = wobble(days, *split(polar_motion))
    is_21 = np.zeros((_DEGREE + 1, _DEGREE + 1))
    is_21[2, 1] = 1.0
    c21, s21 = (by_m1 * m1 + by_m2 * m2 for by_m1, by_m2 in response)
    return c21[..., None] * is_21, s21[..., None] * is_21


def _gravity(r: Position, c: Array, s: Array) -> Array:
    return EARTH_MU / _RADIUS**2 * series_gradient(vector(r, "r") / _RADIUS, c, s)


@public
def earth_tides(
    r: Position,
    sun: Km,
    moon: Km,
    *,
    ut1: Days,
    rotation_angle: Anomaly,
    polar_motion: Radians | Listed,
    pole: bool = True,
    ocean_pole: bool = True,
) -> Array:
    """The solid Earth's tides in full, and the pole tides, on Earth-fixed axes.

    They have degrees 2 to 4, the permanent tide, and Love numbers that lag and depend on the
    frequency (section 6.2).

    Args:
        r: Earth-fixed position ``(..., 3)``, km.
        sun: the Sun's Earth-fixed position ``(..., 3)``, km.
        moon: the Moon's Earth-fixed position ``(..., 3)``, km.
        ut1: the modified Julian date in UT1.
        rotation_angle: the Earth rotation angle, rad.
        polar_motion: ``(..., 2)`` the pole's x and y, rad.
        pole: whether to add the solid Earth's response to polar motion (section 6.4).
        ocean_pole: whether to add the main terms of the ocean's (equation 6.24).
    """
    days = scalar(ut1, "ut1") - J2000_MJD
    response = pole * _POLE_TIDES["solid"] + ocean_pole * _POLE_TIDES["ocean"]
    parts = (
        _of_bodies(vector(sun, "sun"), vector(moon, "moon")),
        _of_pole(response, days, validate.vectors(polar_motion, 2, "polar_motion")),
        _of_waves(_resonant_waves(), days, scalar(rotation_angle, "rotation_angle")),
    )
    c, s = (first + second + third for first, second, third in zip(*parts, strict=True))
    return _gravity(r, c, s)


@public
def ocean_tides(r: Position, waves: TidalWaves, *, ut1: Days, rotation_angle: Anomaly) -> Array:
    """The ocean's tides on Earth-fixed axes, by section 6.3 of the IERS Conventions (2010).

    Args:
        r: Earth-fixed position ``(..., 3)``, km.
        waves: a model such as FES2004, from ``io.read_ocean_tides``.
        ut1: the modified Julian date in UT1.
        rotation_angle: the Earth rotation angle, rad.
    """
    days = scalar(ut1, "ut1") - J2000_MJD
    return _gravity(r, *_of_waves(waves, days, scalar(rotation_angle, "rotation_angle")))
