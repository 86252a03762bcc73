"""Spherical-harmonic gravity fields."""

from jaxorbit.gravity._field import MAX_DEGREE as MAX_DEGREE, Field, load, normalize, unnormalize
from jaxorbit.gravity._harmonics import (
    harmonic_series as harmonic_series,
    harmonic_sums as harmonic_sums,
)
from jaxorbit.gravity._waves import TidalWaves

__all__ = ["Field", "TidalWaves", "load", "normalize", "unnormalize"]
