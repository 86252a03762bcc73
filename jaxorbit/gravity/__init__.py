"""Spherical-harmonic gravity fields."""

from jaxorbit.gravity._field import Field, load, normalize, unnormalize

__all__ = ["Field", "load", "normalize", "unnormalize"]
