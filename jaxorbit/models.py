"""Change any model's parameters, and declare those of your own."""

from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.parameters import parameters, replace

__all__ = ["parameters", "per_orbit", "replace", "shared", "static"]
