"""Differentiate a run of steps.

The tangents follow the variational equations, by the implicit corrector on the same grid. The
Jacobians of the forces are formed for all the nodes at once, so the loops over the nodes hold no
force. They are linear, and the second is the transpose of the first.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import concatenate, materialize, one_kernel
from jaxorbit._core.backend.xla.platform import by_platform
from jaxorbit._core.math import lanes
from jaxorbit._core.ode.multistep.march import KEPT_SUMS, Nodes, Run, put, row, rows_from, weighted
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import HISTORY, SHORT_HISTORY, stepping
from jaxorbit._core.ode.tangent import instantiated, moved_part

Columns = list[Array]  # of a matrix at each node; each is (nodes, 3, lanes)


class _Linear(NamedTuple):
    """Tangents or cotangents at the new nodes, each ``(nodes, 3, lanes)``."""

    f: Array
    first: Array
    second: Array


class _Gains(NamedTuple):
    """The change of f at a node with what is known of the position and velocity before f is."""

    position: Columns
    velocity: Columns  # none if the forces do not read it


def _corrector() -> np.ndarray:
    """Its weights for the values before a node."""
    long = stepping(HISTORY)
    return long.position + long.corrector * long.difference


def _times(columns: Columns, vector: Array) -> Array:
    x, y, z = map(jnp.multiply, columns, lanes.split(vector))
    return x + y + z


def _transposed_times(columns: Columns, vector: Array) -> Array:
    return lanes.join(*(lanes.dot(column, vector) for column in columns))


def _windows(values: Array) -> list[Array]:
    """For each new node, the ``HISTORY`` values before it."""
    return [values[k : len(values) - HISTORY + k] for k in range(HISTORY)]


def _response(gains: _Gains, earlier: list[Array], first: Array, second: Array) -> Array:
    f = _times(gains.position, materialize(second + weighted(_corrector(), earlier)))
    if not gains.velocity:
        return f
    velocity = materialize(first + weighted(stepping(HISTORY).velocity, earlier))
    return f + _times(gains.velocity, velocity)


def _residual(gains: _Gains, before: _Linear, new: _Linear) -> _Linear:
    """The equations of the steps, given the history and the last sums ``before`` them."""
    f, first, second = map(concatenate, zip(before, new, strict=True))
    return _Linear(
        f=new.f - _response(gains, _windows(f), first[:-1], new.second),
        first=new.first - first[:-1] - new.f,
        second=new.second - second[:-1] - first[:-1],
    )


def _at(tree: Any, n: Array) -> Any:
    return jax.tree.map(lambda x: row(x, n), tree)


def _forward(gains: _Gains, given: _Linear) -> _Linear:
    """Solve ``_residual(gains, zero, new) = given``."""

    def step(n: Array, state: tuple[_Linear, Array, Array]) -> tuple[_Linear, Array, Array]:
        (found, first, second), own = state, _at(given, n)
        second = materialize(second + first + own.second)
        f = materialize(own.f + _response(_at(gains, n), rows_from(found.f, n), first, second))
        first = materialize(first + f + own.first)
        return _Linear(*map(put, found, (n + HISTORY, n, n), (f, first, second))), first, second

    count, *shape = given.f.shape
    empty = _Linear(jnp.zeros((HISTORY + count, *shape)), *jnp.zeros((2, count, *shape)))
    found = lax.fori_loop(0, count, step, (empty, *jnp.zeros((2, 1, *shape))))[0]
    return found._replace(f=found.f[HISTORY:])


def _backward(gains: _Gains, given: _Linear) -> _Linear:
    """Solve the transposed equations, from the last node."""
    weights = _corrector()[::-1], stepping(HISTORY).velocity[::-1]
    used = [columns for columns in gains if columns]
    count, *shape = given.f.shape

    def step(k: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        # ``later`` holds the cotangents of the positions and velocities.
        found, later, first, second = state
        n = count - 1 - k
        own, rows = _at(given, n), [rows_from(values, n + 1) for values in later]
        first = materialize(own.first + first + second + sum(own[0] for own in rows[1:]))
        f = materialize(own.f + first + sum(map(weighted, weights, rows)))
        new = [_transposed_times(columns, f) for columns in _at(used, n)]
        second = materialize(own.second + second + new[0])
        found = _Linear(
            *(put(values, n, x) for values, x in zip(found, (f, first, second), strict=True))
        )
        return (
            found,
            [put(values, n, x) for values, x in zip(later, new, strict=True)],
            first,
            second,
        )

    empty = _Linear(*jnp.zeros((3, count, *shape)))
    later = [jnp.zeros((count + HISTORY, *shape)) for _ in used]
    return lax.fori_loop(0, count, step, (empty, later, *jnp.zeros((2, 1, *shape))))[0]


def _in_one_kernel(loop: Callable[[_Gains, _Linear], _Linear]) -> Callable[..., _Linear]:
    return by_platform(cpu=one_kernel(loop, reads_all=False), default=loop)


def _solved(gains: _Gains, given: _Linear) -> _Linear:
    zero = jnp.zeros_like(given.first[:1])
    nothing = _Linear(jnp.zeros((HISTORY, *zero.shape[1:])), zero, zero)
    return lax.custom_linear_solve(
        lambda new: _residual(gains, nothing, new),
        given,
        lambda _, given: _in_one_kernel(_forward)(gains, given),
        lambda _, given: _in_one_kernel(_backward)(gains, given),
    )


def _states(nodes: Nodes, h: Array) -> Array:
    """At the new nodes, where the forces were evaluated."""
    x = nodes.second_sums[KEPT_SUMS:]
    step = x - nodes.second_sums[KEPT_SUMS - 1 : -1]
    for values, count in ((nodes.smooth, HISTORY), (nodes.harmonics, SHORT_HISTORY)):
        if values is not None:
            x += weighted(stepping(count).position, _windows(values))
            step += weighted(stepping(count).velocity, _windows(values))
    return concatenate([x, step / h], 1)


def _implicit(by_position: Columns) -> Callable[[Array], Array]:
    """Solves for f at a node, which moves that node through the corrector."""
    weight = stepping(HISTORY).corrector
    a, b, c = materialize([jnp.eye(3)[:, k, None] - weight * by_position[k] for k in range(3)])
    rows = materialize([lanes.cross(b, c), lanes.cross(c, a), lanes.cross(a, b)])
    scale = materialize(1 / lanes.dot(a, rows[0]))
    return lambda f: lanes.join(*(scale * lanes.dot(own, f) for own in rows))


@jax.custom_jvp
def differentiable(system: Coasting, run: Run, safe: Array, history: Nodes, nodes: Nodes) -> Nodes:
    """``nodes``, with the derivatives that they have as a march from ``history``.

    ``safe`` is a state at which the forces are finite. It stands in for the nodes that a lane does
    not need, which get no derivative of the forces.
    """
    return nodes


class _Linearised(NamedTuple):
    """A run's new nodes, about which the forces are differentiated."""

    run: Run
    is_needed: Array
    steps: np.ndarray
    y: Array

    def _times(self, t: Array) -> Array:
        return materialize(
            jnp.where(self.is_needed, t + self.steps * self.run.h, self.run.mode.mid)
        )

    def _scaled(self, acceleration: Array) -> Array:
        return jnp.where(self.is_needed, self.run.h**2, 0.0) * acceleration

    def forces(self, system: Coasting, t: Array, y: Array) -> Array:
        smooth, waves = system.rates_apart(self._times(t), y, self.run.mode)
        return self._scaled(smooth if waves is None else smooth + waves)

    def shadow(self, system: Coasting, t: Array, y: Array) -> _Linear:
        near, far = system.shadow(self._times(t), y, -self.run.h, self.run.mode)
        return _Linear(0 * far, self._scaled(near + far), self._scaled(far))

    def jacobian(self, system: Coasting) -> Columns:
        # The harmonics are so small a share of it that their rounding in float32 never shows.
        forces = functools.partial(self.forces, system.in_float32(), self.run.t)
        y = self.y[:, : system.coupled]

        def column(seed: Array) -> Array:
            return jax.jvp(forces, (y,), (jnp.broadcast_to(seed[:, None], y.shape),))[1]

        return list(materialize(jax.vmap(column)(jnp.eye(y.shape[1]))))


def _jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Nodes, Nodes]:
    system, run, safe, history, nodes = primals
    d_system, d_run, _, d_history, _ = tangents
    # A lane that has failed may hold NaN, which a zero cotangent would not cancel.
    nodes = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0.0), nodes)
    nodes = differentiable(system, run, safe, history, nodes)
    steps = np.arange(1, len(nodes.smooth) - HISTORY + 1)[:, None, None]
    is_needed = steps <= run.needed
    y = materialize(jnp.where(is_needed, _states(nodes, run.h), lax.stop_gradient(safe)))
    about = _Linearised(run, is_needed, steps, y)

    jacobian = about.jacobian(system)
    implicit = _implicit(jacobian[:3])
    gains = _Gains(list(map(implicit, jacobian[:3])), [implicit(c / run.h) for c in jacobian[3:]])
    d = instantiated(d_history)
    before = _Linear(d.total, d.first_sum, d.second_sums[-1:])
    zero = jnp.zeros_like(y[:, :3])
    given = jax.tree.map(jnp.negative, _residual(gains, before, _Linear(zero, zero, zero)))
    direct = moved_part(functools.partial(about.forces, y=y), (system, run.t), (d_system, d_run.t))
    if direct is not None:
        given = given._replace(f=given.f + implicit(direct))
    new = _solved(gains, given)

    def extended(new: _Linear) -> Nodes:
        """All of a tangent of f counts as smooth."""
        smooth = concatenate([before.f, new.f])
        waves = None if nodes.harmonics is None else jnp.zeros_like(smooth)
        return Nodes(smooth, waves, concatenate([d.second_sums, new.second]), new.first[-1:])

    if system.has_shadow:  # within one run, what it changes does not move its edges again
        d_y = jnp.where(is_needed, _states(extended(new), run.h), 0.0)
        kicks = moved_part(about.shadow, (system, run.t, y), (d_system, d_run.t, d_y))
        new = jax.tree.map(jnp.add, new, _solved(gains, cast(_Linear, kicks)))
    return nodes, extended(new)


differentiable.defjvp(_jvp, symbolic_zeros=True)
