"""The types of arguments."""

from typing import Any, TypeAlias

Numeric: TypeAlias = Any
"""A number, a nested sequence of numbers, or a NumPy or JAX array."""
