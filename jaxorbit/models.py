"""Declare the fields of your own force, atmosphere or measurement."""

from jaxorbit._core.model import per_orbit, shared, static

__all__ = ["per_orbit", "shared", "static"]
