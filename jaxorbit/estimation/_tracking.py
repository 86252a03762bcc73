"""Sets of measurements as one table, whose programs do not grow with the number of stations."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import is_users
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import Model, shared, static
from jaxorbit.estimation._measurements import Measurements, Modelled, wrapped
from jaxorbit.estimation._observables import FromStation
from jaxorbit.estimation._signal import Predictor
from jaxorbit.propagation import Dynamics
from jaxorbit.time import Epoch, anchored


@jax.tree_util.register_pytree_node_class
class Residuals(tuple[Array, ...]):
    """Observed minus computed: a tuple with an array like the values of each set of measurements.

    Attributes:
        rejected: a tuple of masks of the same shapes, true for each outlier that was left out.
    """

    rejected: tuple[Array, ...]

    def __new__(cls, arrays: Sequence[Array], rejected: Sequence[Array] = ()) -> "Residuals":
        residuals = super().__new__(cls, arrays)
        residuals.rejected = tuple(rejected)
        return residuals

    def tree_flatten(self) -> tuple[Any, None]:
        return (tuple(self), self.rejected), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> "Residuals":
        return cls(*children)


def joined(arrays: Sequence[Any]) -> Any:
    """Arrays ``(..., rows, k)`` of one ``k``, row after row."""
    xp = namespace(arrays)
    batch = validate.common_shape({f"set {k}": a.shape[:-2] for k, a in enumerate(arrays)})
    return xp.concatenate([xp.broadcast_to(a, batch + a.shape[-2:]) for a in arrays], axis=-2)


def _widened(array: Any, width: int, fill: float) -> Any:
    padding = [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])]
    return namespace(array).pad(array, padding, constant_values=fill)


class _Joined(Model):
    """The library's own sets of one kind. The values are less their biases, and never NaN."""

    predictor: Predictor = shared()
    values: Any = shared()
    period: Any = shared()

    def residuals(self, states: Array) -> Array:
        return wrapped(self.values - self.predictor.predict(states), self.period)

    def residual(self, row: Array, states: Array) -> Array:
        one = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, row, 1, axis=-2), self)
        return one.residuals(states[..., None, :])[..., 0, :]


class _Foreign(Model):
    """A user's set, which can only be asked about all of its times."""

    own: Measurements = shared()
    epochs: Epoch | None = shared()

    def residuals(self, states: Array) -> Array:
        return self.own._columns(self.own.residuals(states, self.epochs))

    def residual(self, row: Array, states: Array) -> Array:
        every = states[..., None, :] + np.zeros((len(self.own.times), 1))
        return jnp.take(self.residuals(every), row, axis=-2)


def _group(m: Measurements, dynamics: Dynamics) -> _Joined | _Foreign:
    epochs = dynamics.epoch and dynamics.epoch + m.times
    if is_users(m) or not isinstance(m, Modelled):
        return _Foreign(m, epochs)
    if isinstance(m, FromStation) and dynamics.center not in ("earth", None):
        raise ValueError(
            f"Stations are on the Earth, and the dynamics are about {dynamics.center}."
        )
    values = namespace(m.values).nan_to_num(m._columns(m.values)) - m._row_bias
    period = m._period + np.zeros((len(m.times), 1))
    return _Joined(m._predictor(epochs, dynamics._eop), values, period)


def as_sets(measurements: Any, epoch: Epoch | None) -> tuple[Measurements, ...]:
    """The sets, with their times in seconds from the epoch."""
    sets = tuple(measurements) if isinstance(measurements, list | tuple) else (measurements,)
    if not sets or not all(isinstance(m, Measurements) for m in sets):
        raise TypeError(
            "measurements must be one or more of estimation.Measurements, such as Positions."
        )
    return anchored(sets, epoch)


class Place(NamedTuple):
    """Where one set is in the table."""

    first: int
    rows: int
    size: int | None


class Tracking(Model):
    """A row for each time of each set, as wide as the widest kind."""

    groups: tuple[_Joined | _Foreign, ...] = shared()
    times: Any = shared()  # (N,)
    seen: Any = shared()  # (..., N, width)
    sigma: Any = shared()  # the same, with 1 where nothing was seen
    counts: tuple[int, ...] = static()  # of the rows in each group
    places: tuple[Place, ...] = static()  # in the order that the sets were given

    @classmethod
    def of(cls, sets: Sequence[Measurements], dynamics: Dynamics) -> "Tracking":
        alone = [_group(m, dynamics) for m in sets]
        kinds: dict[Any, list[int]] = {}
        for k, group in enumerate(alone):
            widths = k if is_users(sets[k]) else tuple(x.shape[-1] for x in jax.tree.leaves(group))
            kinds.setdefault((jax.tree.structure(group), widths), []).append(k)
        groups = [
            jax.tree.map(lambda *parts: joined(parts), *(alone[k] for k in members))
            if len(members) > 1
            else alone[members[0]]
            for members in kinds.values()
        ]
        order = [k for members in kinds.values() for k in members]
        lengths = [len(m.times) for m in sets]
        firsts = dict(zip(order, np.cumsum([0] + [lengths[k] for k in order]), strict=False))
        width = max(m.size or 1 for m in sets)
        seen, sigma = [], []
        for m in (sets[k] for k in order):
            xp = namespace(m.values, m.sigma)
            present = ~xp.isnan(m.values)
            seen.append(_widened(m._columns(present), width, False))
            sigma.append(_widened(m._columns(xp.where(present, m.sigma, 1.0)), width, 1.0))
        times = [sets[k].times for k in order]
        return cls(
            tuple(groups),
            namespace(times).concatenate(times),
            joined(seen),
            joined(sigma),
            tuple(sum(lengths[k] for k in members) for members in kinds.values()),
            tuple(Place(int(firsts[k]), lengths[k], m.size) for k, m in enumerate(sets)),
        )

    @property
    def width(self) -> int:
        return self.seen.shape[-1]

    def residuals(self, states: Array) -> Array:
        """``(..., N, width)`` from states ``(..., N, 6)``. Unseen ones have no meaning."""
        parts = jnp.split(states, np.cumsum(self.counts)[:-1], axis=-2)
        pairs = zip(self.groups, parts, strict=True)
        return joined([_widened(group.residuals(part), self.width, 0.0) for group, part in pairs])

    def residual(self, row: Array, states: Array) -> Array:
        """``(..., width)`` of one row, from states ``(..., 6)`` that have the whole batch."""
        firsts = np.cumsum((0, *self.counts[:-1]))

        def branch(index: int) -> Array:
            found = self.groups[index].residual(row - firsts[index], states)
            return _widened(found, self.width, 0.0)

        branches = [functools.partial(branch, index) for index in range(len(self.groups))]
        return lax.switch(jnp.sum(row >= firsts) - 1, branches)

    def by_set(self, table: Array) -> tuple[Array, ...]:
        """A table ``(..., N, width)`` as arrays like the sets' values."""
        table = namespace(table).asarray(table)
        return tuple(
            jnp.asarray(table[..., first : first + count, slice(size) if size else 0])
            for first, count, size in self.places
        )

    def compiled(self, function: Callable[..., Any], static: Sequence[str] = ()) -> Any:
        """``function(self, ...)`` as a program. A user's set stays known, with its dates."""
        if all(isinstance(group, _Joined) for group in self.groups):
            return functools.partial(_program(function, tuple(static)), self)
        return jax.jit(functools.partial(function, self), static_argnames=tuple(static))


@functools.cache
def _program(function: Callable[..., Any], static: tuple[str, ...]) -> Any:
    return jit(function, static=static)
