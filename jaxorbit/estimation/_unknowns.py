"""A state, followed by named force parameters and biases, as one vector."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Convertible
from jaxorbit.estimation._measurements import Measurements, Modelled
from jaxorbit.estimation._tracking import Tracking
from jaxorbit.propagation import Dynamics, parameter, parameter_names, with_parameters

Sigmas: TypeAlias = Mapping[str, Convertible]
"""Standard deviations by the names of parameters."""


def labels(sets: Sequence[Measurements]) -> list[str | None]:
    """What each set's bias is known by. Sets of one kind from one named station share theirs."""
    kinds = [type(m).__name__ for m in sets]
    names: list[str | None] = []
    for k, (m, kind) in enumerate(zip(sets, kinds, strict=True)):
        if not isinstance(m, Modelled):
            names.append(None)
        elif m._source:
            names.append(f"{m._source}.{kind}")
        else:
            index = f"[{kinds[:k].count(kind)}]" if kinds.count(kind) > 1 else ""
            names.append(f"{kind}{index}")
    return names


def expanded(wanted: str | Sequence[str] | Sigmas, known: Sequence[str]) -> dict[str, Any]:
    """Each name with its standard deviation, which is infinite if none is given.

    A star in a name stands for any text, and yields to a name that is written out.
    """
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted, math.inf)
    found: dict[str, Any] = {}
    for pattern, sigma in wanted.items():
        layout = ".*".join(map(re.escape, pattern.split("*")))
        matches = [name for name in known if re.fullmatch(layout, name)]
        if not matches:
            raise ValueError(
                f"These models have no parameter {pattern!r}; they have "
                f"{', '.join(known) or 'none'}."
            )
        checked = validate.non_negative(sigma, f"The standard deviation of {pattern}")
        found |= {name: checked for name in matches if name == pattern or name not in wanted}
    return found


def known_names(dynamics: Dynamics, sets: Sequence[Measurements] = ()) -> list[str]:
    distinct = dict.fromkeys(filter(None, labels(sets)))
    return parameter_names(dynamics) + [
        f"{x}.{term}" for term in ("bias", "drift") for x in distinct
    ]


def biases(basis: Array, shifts: Array) -> Array:
    """What the biases, which are the last of the unknowns, have gained by these ``shifts``."""
    return safe.apply(basis, shifts[..., shifts.shape[-1] - basis.shape[-1] :])


class Unknowns:
    """Force parameters come before biases, so that the flight depends on a first part alone.

    Attributes:
        start: ``(..., size)`` as the models have them.
        slices: where each parameter is.
        dynamic: how many of the first ones the flight depends on.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        states: Convertible,
        names: Sequence[str] | Sigmas,
        sets: Sequence[Measurements] = (),
    ) -> None:
        names = list(expanded(names, known_names(dynamics, sets)))
        self._labels = labels(sets)
        self._of_forces = [name for name in names if name in parameter_names(dynamics)]
        values = {name: parameter(dynamics, name) for name in self._of_forces}
        for name in (name for name in names if name not in self._of_forces):
            label, _, term = name.rpartition(".")
            first: Any = sets[self._labels.index(label)]
            value = first.bias if term == "bias" else np.zeros(first.size or ())
            values[name] = value, 1 if first.size else 0
        parts = [validate.vectors(states, 6, "states")]
        self.shapes = {}
        self.slices = {}
        self.size = self.dynamic = 6
        for name, (value, rank) in values.items():
            self.shapes[name] = value.shape[value.ndim - rank :]
            parts.append(value.reshape(*value.shape[: value.ndim - rank], -1))
            self.slices[name] = slice(self.size, self.size + parts[-1].shape[-1])
            self.size = self.slices[name].stop
            self.dynamic = self.size if name in self._of_forces else self.dynamic
        self.start = safe.join(*parts)

    def named(self, x: Array) -> dict[str, Array]:
        """The parameters' parts of ``x`` ``(..., size)``."""
        return {
            name: x[..., self.slices[name]].reshape(x.shape[:-1] + shape)
            for name, shape in self.shapes.items()
            if self.slices[name].stop <= x.shape[-1]
        }

    def applied(self, dynamics: Dynamics, x: Array) -> Dynamics:
        return with_parameters(dynamics, self.named(x[..., : self.dynamic]))

    def spread(self, sigmas: Mapping[str, Any], otherwise: float) -> Any:
        """A vector ``(..., size)`` of values by name, with ``otherwise`` for the rest."""
        parts = [np.full(6, otherwise)]
        for name, shape in self.shapes.items():
            sigma = sigmas.get(name, np.float64(otherwise))
            whole = validate.common_shape({name: shape, "its standard deviation": sigma.shape})
            sigma = namespace(sigma).broadcast_to(sigma, whole)
            parts.append(sigma.reshape(*whole[: len(whole) - len(shape)], -1))
        return safe.join(*parts)

    def bias_basis(self, tracking: Tracking) -> Any:
        """``(N, width, biases)``: what a unit of each bias or drift adds to each cell."""
        xp = namespace(tracking.times)
        columns = [np.zeros((len(tracking.times), tracking.width, 0))]
        for name in list(self.shapes)[len(self._of_forces) :]:
            label, _, term = name.rpartition(".")
            own = np.zeros(len(tracking.times), bool)
            for other, (first, count, _) in zip(self._labels, tracking.places, strict=True):
                own[first : first + count] = other == label
            effect = own * (tracking.times - tracking.times[own].min() if term == "drift" else 1.0)
            components = np.eye(tracking.width, math.prod(self.shapes[name]))
            columns.append(effect[:, None, None] * components)
        return xp.concatenate(columns, axis=-1)
