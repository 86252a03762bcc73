"""The result of optimising burns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, has_tracer, namespace, staged
from jaxorbit._core.display import brief, described
from jaxorbit._core.model import ranks
from jaxorbit._core.results import Outcome, Result
from jaxorbit._core.typing import Numbers, PyTree
from jaxorbit.forces import Impulse, Thrust
from jaxorbit.optimize._nlp.solve import History, without_derivatives
from jaxorbit.optimize._targets import Flight, Miss, Target, frozen
from jaxorbit.propagation import Dynamics, Trajectory, propagate
from jaxorbit.status import Status
from jaxorbit.steering import Vectors

Burn = Impulse | Thrust
Labels = tuple[tuple[tuple[str, int], ...], ...]
BYTES_A_SAMPLE = 1000  # of a plan's path, with its derivatives
_MOST_ROWS = 12


@jax.tree_util.register_pytree_node_class
class Residuals(tuple[Array, ...]):
    """For each target, an array of what it is missed by. ``named`` says what the numbers are."""

    _labels: Labels = ()

    @classmethod
    def of(cls, targets: Sequence[Target], misses: Sequence[Miss]) -> Self:
        kinds = [type(target).__name__ for target in targets]
        arrays, labels = [], []
        for k, (kind, miss) in enumerate(zip(kinds, misses, strict=True)):
            owner = kind if kinds.count(kind) == 1 else f"{kind}[{kinds[:k].count(kind)}]"
            parts = miss.zero | {key: jnp.maximum(x, 0.0) for key, x in miss.nonpositive.items()}
            arrays.append(jnp.concatenate([jnp.ravel(part) for part in parts.values()]))
            labels.append(tuple((f"{owner} {key}", part.size) for key, part in parts.items()))
        return cls.tree_unflatten(tuple(labels), arrays)

    @property
    def named(self) -> dict[str, Array]:
        """By names with units, such as "Elements a (km)"."""
        found = {}
        for array, labels in zip(self, self._labels, strict=True):
            first = 0
            for label, size in labels:
                found[label] = array[..., first] if size == 1 else array[..., first : first + size]
                first += size
        return found

    def tree_flatten(self) -> tuple[tuple[Array, ...], Labels]:
        return tuple(self), self._labels

    @classmethod
    def tree_unflatten(cls, labels: Labels, arrays: Iterable[Array]) -> Self:
        residuals = cls(arrays)
        residuals._labels = labels
        return residuals

    def __repr__(self) -> str:
        return brief(self.named)


def burn_span(burn: Burn) -> tuple[Any, Any]:
    if isinstance(burn, Impulse):
        return burn.time, burn.time
    return burn.start, burn.start + burn.duration


def burn_arcs(burn: Thrust) -> np.ndarray:
    """The times ``(arcs, 2)`` between which one spacecraft's engine is at over half throttle."""
    law = burn.steering
    shares = np.array([0.0, 1.0])
    if isinstance(law, Vectors) and law.throttle.shape == law.at.shape:
        on = np.concatenate([[False], np.asarray(law.throttle) > 0.5, [False]])
        rises, falls = np.flatnonzero(np.diff(on)).reshape(-1, 2).T
        shares = np.asarray(law.at)[np.stack([rises, falls - 1], axis=1)] if on.any() else shares
    return float(burn.start) + float(burn.duration) * shares.reshape(-1, 2)


def _rows(burns: Sequence[Burn]) -> Iterator[str]:
    for burn in burns:
        if isinstance(burn, Impulse):
            dv = 1e3 * np.asarray(burn.dv)
            parts = ", ".join(f"{x:.3f}" for x in dv.round(3) + 0.0)
            size = f"{np.linalg.norm(dv):.3f} m/s: ({parts}) {burn.frame}"
            yield f"{'Impulse':<9}{float(burn.time):>16.3f}{'':>16}  {size}"
            continue
        engine = f"{float(burn.force * burn.throttle):.6g} N, {type(burn.steering).__name__}"
        for first, last in burn_arcs(burn):
            yield f"{'Thrust':<9}{first:>16.3f}{last - first:>16.3f}  {engine}"


class Plan(Outcome):
    """Optimised burns. It prints as a table, and ``jo.plot.plan`` draws it.

    Attributes:
        burns: ready for ``dynamics.with_forces(*plan.burns)``.
        end: the final time, seconds from the epoch.
        cost: that was minimised.
        delta_v: of all the burns, km/s.
        propellant: kg; zero without a mass.
        residuals: for each target, an array of what it is missed by. ``residuals.named`` has the
            same numbers by their names and units.
        trajectory: the flight, at evenly spaced times.
        iterations: how many were taken.
        history: the cost and the violation at each.
        status: as for ``Minimum``, unless the flight itself failed.
    """

    burns: tuple[Burn, ...]
    end: Array
    cost: Array
    delta_v: Array
    propellant: Array
    residuals: Residuals
    trajectory: Trajectory
    iterations: Array
    history: History
    status: Array

    @property
    def dv(self) -> Array:
        """The total delta-v in km/s, as on every other result."""
        return self.delta_v

    def __repr__(self) -> str:
        totals = {name: getattr(self, name) for name in ("status", "delta_v", "propellant", "end")}
        if has_tracer(self) or np.ndim(self.status):
            return described("Plan", totals | {"burns": len(self.burns)})
        rows = list(_rows(self.burns))
        hidden = [f"and {len(rows) - _MOST_ROWS} more"] if len(rows) > _MOST_ROWS else []
        named = getattr(self.residuals, "named", {})
        lines = [
            f"Plan: {brief(self.status, 'status')} after {self.iterations} iterations",
            f"{'Burn':<9}{'Start (s)':>16}{'Duration (s)':>16}",
            *rows[:_MOST_ROWS],
            *hidden,
            f"Delta-v {1e3 * self.delta_v:.3f} m/s, propellant {self.propellant:.6g} kg, "
            f"end at {self.end:.3f} s",
            *(f"{label} is off by {np.linalg.norm(x):.1e}" for label, x in named.items()),
        ]
        return "\n  ".join(lines)


class Primer(Result):
    """Lawden's primer vector along a plan.

    It is a unit vector along each impulse. Where it is longer than 1, a further impulse along it
    would lower the delta-v, by ``magnitude - 1`` for each unit spent there.

    Attributes:
        times: ``(..., T)`` seconds from the epoch.
        vectors: ``(..., T, 3)``, inertial.
    """

    times: Array
    vectors: Array
    _rows = (("vectors", 1),)

    @property
    def magnitude(self) -> Array:
        """``(..., T)``."""
        return jnp.linalg.norm(self.vectors, axis=-1)

    @property
    def peak(self) -> Array:
        """The greatest magnitude. Over 1, one more impulse would help."""
        return self.magnitude.max(axis=-1)


class _HasPrimer:
    """Beside the fields, since callers unpack those."""

    primer: Primer


@jax.tree_util.register_pytree_node_class
class ImpulsivePlan(Plan, _HasPrimer):
    """A ``Plan`` that also has a ``primer``, which is an ``optimize.Primer``."""

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, getattr(self, "primer", None)), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Iterable[Any]) -> Self:
        *fields, primer = parts
        plan = cls._make(fields)
        vars(plan)["primer"] = primer
        return plan

    def __repr__(self) -> str:
        if has_tracer(self) or np.ndim(self.status) or not getattr(self, "primer", None):
            return super().__repr__()
        return f"{super().__repr__()}\n  The primer vector peaks at {self.primer.peak:.5f}"


def for_each_member(solve: Callable[[Any], Any], problem: Any, batch: tuple[int, ...]) -> list[Any]:
    """``solve`` for each problem of a batch, in turn."""
    leaves, tree = jax.tree.flatten(problem)
    pairs = list(zip(leaves, ranks(problem), strict=True))

    def pick(leaf: Any, rank: int | None, index: tuple[int, ...]) -> Any:
        if rank is None or np.ndim(leaf) <= rank:
            return leaf
        shape = batch + np.shape(leaf)[np.ndim(leaf) - rank :]
        return namespace(leaf).broadcast_to(leaf, shape)[index]

    members = ([pick(*pair, index) for pair in pairs] for index in np.ndindex(batch))
    return [solve(jax.tree.unflatten(tree, member)) for member in members]


def has_nan(tree: PyTree) -> bool:
    return any(np.isnan(leaf).any() for leaf in jax.tree.leaves(without_derivatives(tree)))


def without_nan(tree: PyTree) -> Any:
    """A member that will not be solved must still pass the checks that a single problem gets."""
    return jax.tree.map(lambda x: np.where(np.isnan(x), 1.0, x), without_derivatives(tree))


def stacked(results: Sequence[Any], batch: tuple[int, ...]) -> Any:
    def stack(*leaves: Any) -> Array:
        xp = namespace(leaves)
        return jnp.asarray(xp.stack(leaves).reshape(batch + np.shape(leaves[0])))

    return jax.tree.map(stack, *results)


def require_known(tree: PyTree, function: str) -> None:
    if staged() or any(concrete(leaf) is None for leaf in jax.tree.leaves(tree)):
        raise TypeError(
            f"{function} searches on the host, so it cannot run under jit or vmap. Call it "
            "outside them; arrays among its arguments make a batch."
        )


def flown_plan(
    dynamics: Dynamics,
    state: Numbers,
    burns: Sequence[Burn],
    targets: Sequence[Target],
    end: Numbers,
    status: Any,
    *,
    samples: int,
    **options: Any,
) -> Plan:
    """Fly one spacecraft's burns. The cost, the delta-v and the history are left to the caller."""
    times = sample_times(options["start"], end, samples)
    path = propagate(dynamics.with_forces(*burns), state, times, **options)
    return plan_of(path, dynamics, burns, targets, end, status, options["mass"])


def sample_times(start: Any, end: Any, samples: int) -> Any:
    xp = namespace(start, end)
    return xp.append(xp.linspace(start, end, samples)[:-1], end)


def plan_of(
    path: Trajectory,
    dynamics: Dynamics,
    burns: Sequence[Burn],
    targets: Sequence[Target],
    end: Numbers,
    status: Any,
    mass: Any,
) -> Plan:
    flight = Flight(path, tuple(burns), dynamics.mu, dynamics._world.radius)
    residuals = _residuals(frozen(tuple(targets), lambda: flight), flight)
    spent = np.zeros(()) if path.mass is None else mass - path.mass[-1]
    flight_status: Any = concrete(path.status)
    status = np.int32(
        flight_status if status == Status.OK and flight_status > Status.EVENT else status
    )
    return Plan(flight.burns, end, None, None, spent, residuals, path, None, None, status)  # type: ignore[arg-type]


@jit
def _residuals(targets: Sequence[Target], flight: Flight) -> Residuals:
    return Residuals.of(targets, [target._miss(flight) for target in targets])
