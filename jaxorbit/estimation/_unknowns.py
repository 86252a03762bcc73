"""A state followed by named force parameters, as one vector."""

import math
from collections.abc import Sequence

from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Convertible
from jaxorbit.propagation import Dynamics, parameter, with_parameters


class Unknowns:
    def __init__(self, dynamics: Dynamics, states: Convertible, names: Sequence[str]) -> None:
        self.shapes = {}
        parts = [validate.vectors(states, 6, "states")]
        for name in [names] if isinstance(names, str) else names:
            value, rank = parameter(dynamics, name)
            self.shapes[name] = value.shape[value.ndim - rank :]
            parts.append(value.reshape(*value.shape[: value.ndim - rank], -1))
        self.start = safe.join(*parts)

    def named(self, x: Array) -> dict[str, Array]:
        """The parameters' parts of ``x`` ``(..., unknowns)``."""
        first = 6
        parts = {}
        for name, shape in self.shapes.items():
            parts[name] = x[..., first : first + math.prod(shape)].reshape(x.shape[:-1] + shape)
            first += math.prod(shape)
        return parts

    def applied(self, dynamics: Dynamics, x: Array) -> Dynamics:
        return with_parameters(dynamics, self.named(x))
