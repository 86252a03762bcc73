"""Take a run of equal steps, with one evaluation of the forces for each."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import concatenate, materialize, one_kernel
from jaxorbit._core.backend.xla.platform import by_platform
from jaxorbit._core.math import lanes
from jaxorbit._core.ode.multistep.control import HARMONIC_ERROR, SMOOTH_ERROR
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import HISTORY, LAG, SHORT_HISTORY, stepping
from jaxorbit._core.ode.system import Mode
from jaxorbit._core.typing import Arrays

KEPT_SUMS = LAG + 1


class Nodes(NamedTuple):
    """Values on the grid, oldest first, each ``(nodes, 3, lanes)``. See ``weights``."""

    smooth: Array  # f of all but the harmonics
    harmonics: Array | None
    second_sums: Array
    first_sum: Array  # at the newest node alone

    @property
    def total(self) -> Array:
        return self.smooth if self.harmonics is None else self.smooth + self.harmonics

    def history(self) -> "Nodes":
        """What the next steps and their dense output need."""
        harmonics = None if self.harmonics is None else self.harmonics[-HISTORY:]
        return Nodes(
            self.smooth[-HISTORY:], harmonics, self.second_sums[-KEPT_SUMS:], self.first_sum
        )


class Run(NamedTuple):
    """The steps to take in each lane."""

    t: Array  # of the newest node
    h: Array
    needed: Array  # how many; a lane's later nodes mean nothing
    mode: Mode


class Probe(NamedTuple):
    """Points at which a march is only to evaluate the forces. Its new f are then accelerations."""

    is_on: Array
    times: Array  # (nodes, 1, lanes)
    states: Array
    mid: Array


class Extremes(NamedTuple):
    """Squares, over the steps that are needed."""

    error: Array  # relative
    lowest: Array  # distance from the centre
    highest: Array


def weighted(weights: Arrays, rows: Sequence[Array] | Array) -> Array:
    """A sum over the last rows. Its two halves can run side by side in a processor."""
    terms = [w * x for w, x in zip(weights, rows[-len(weights) :], strict=True)]
    return sum(terms[2::2], terms[0]) + sum(terms[3::2], terms[1])


def row(values: Array, place: Array) -> Array:
    return lax.dynamic_slice_in_dim(values, place, 1, allow_negative_indices=False)


def rows_from(values: Array, first: Array) -> list[Array]:
    window = lax.dynamic_slice_in_dim(values, first, HISTORY, allow_negative_indices=False)
    return [window[k : k + 1] for k in range(HISTORY)]


def put(values: Array, place: Array | int, new: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(
        values, materialize(new), place, 0, allow_negative_indices=False
    )


def _combinations(values: Array, first: Array, weights: Sequence[np.ndarray]) -> list[Array]:
    """Weighted sums of a history, from one kernel.

    XLA would copy the whole array in each step, unless all of its readers came before its writer.
    """
    padded = np.array([np.pad(own, (HISTORY - len(own), 0)) for own in weights])
    found = materialize(weighted(padded.T[..., None, None], rows_from(values, first)))
    return jnp.split(found, len(weights))


class _Prediction(NamedTuple):
    """What the history gives for a new node. A difference still lacks the node's own value."""

    added: list[Array]  # to the second sum; and to the first, if the velocity is needed
    difference: Array
    wave_differences: list[Array]  # over the long history and over the short one


def _predicted(system: Coasting, nodes: Nodes, n: Array) -> _Prediction:
    long, short = stepping(HISTORY), stepping(SHORT_HISTORY)
    parts = 2 if system.coupled != system.positions or system.has_shadow else 1
    weights = [long.difference, long.position, long.velocity][: 1 + parts]
    difference, *added = _combinations(nodes.smooth, n, weights)
    if nodes.harmonics is None:
        return _Prediction(added, difference, [])
    weights = [long.difference, short.difference, short.position, short.velocity][: 2 + parts]
    waves = _combinations(nodes.harmonics, n, weights)
    return _Prediction(list(map(jnp.add, added, waves[2:])), difference, waves[:2])


def _point(probe: Probe | None, n: Array, own: list[Array]) -> list[Array]:
    """The time, the position and perhaps the velocity at which to evaluate the forces."""
    if probe is None:
        return materialize(own)
    given = [probe.times, *jnp.split(probe.states, probe.states.shape[1] // 3, axis=1)]
    chosen = [jnp.where(probe.is_on, row(a, n), b) for a, b in zip(given, own, strict=False)]
    return materialize(chosen + own[len(given) :])


def _step(
    system: Coasting, run: Run, probe: Probe | None, n: Array, state: tuple[Nodes, Array, Extremes]
) -> tuple[Nodes, Array, Extremes]:
    nodes, second, extremes = state
    h, first = run.h, nodes.first_sum
    is_probing = False if probe is None else probe.is_on

    # Predict the state, and evaluate the forces there.
    predicted = _predicted(system, nodes, n)
    second = materialize(second + first)
    point = [(run.t + (n + 1) * h)[None, None], second + predicted.added[0]]
    t, x, *v = _point(probe, n, point + [(first + turn) / h for turn in predicted.added[1:]])
    y = concatenate([x, *v], 1)
    scale = jnp.where(is_probing, 1.0, h * h)
    f, wave = materialize(jax.tree.map(lambda a: scale * a, system.rates_apart(t, y, run.mode)))

    # The highest differences give the corrector's move, and the error.
    difference = predicted.difference + f
    move = stepping(HISTORY).corrector * difference
    error = SMOOTH_ERROR**2 * lanes.dot(difference, difference)
    rest = jnp.zeros_like(f)  # of the first sum's gain
    if nodes.harmonics is not None:
        long, short = (own + wave for own in predicted.wave_differences)
        move, rest = move + stepping(SHORT_HISTORY).corrector * short, wave
        error = jnp.maximum(error, HARMONIC_ERROR**2 * lanes.dot(long, long))
        nodes = nodes._replace(harmonics=put(nodes.harmonics, n + HISTORY, wave))
    if system.has_shadow:  # over the step that ends here
        near, far = materialize([h * h * a for a in system.shadow(t, y, -h, run.mode)])
        second, move, rest = materialize(second + far), move + far, rest + near + far

    # The predictor alone is unstable. The move acts through the point mass, which is enough.
    inverse = materialize(lanes.inverse_norm(x))
    radial = materialize(3 * inverse**2 * lanes.dot(move, x))
    corrected = f + h * h * system.mu * inverse**3 * (radial * x - move)
    f = materialize(jnp.where(is_probing, f, corrected))

    nodes = nodes._replace(
        smooth=put(nodes.smooth, n + HISTORY, f),
        second_sums=put(nodes.second_sums, n + KEPT_SUMS, second),
        first_sum=first + (f + rest),
    )
    square = lanes.dot(x, x)[0, 0]
    found = Extremes(
        jnp.maximum(extremes.error, (error / lanes.dot(first, first))[0, 0]),
        jnp.minimum(extremes.lowest, square),
        jnp.maximum(extremes.highest, square),
    )
    return nodes, second, lanes.choose(n < run.needed, found, extremes)


def _steps(
    system: Coasting, run: Run, probe: Probe | None, nodes: Nodes, count: Array | int
) -> tuple[Nodes, Extremes]:
    zero = jnp.zeros_like(run.t)
    start = nodes, nodes.second_sums[LAG : LAG + 1], Extremes(zero, zero + jnp.inf, zero)
    step = functools.partial(_step, system, run, probe)
    nodes, _, extremes = lax.fori_loop(0, count, step, start)
    return nodes, extremes


def _on_cpu(
    system: Coasting, run: Run, probe: Probe | None, nodes: Nodes
) -> tuple[Nodes, Extremes]:
    count = run.needed.max()
    if probe is not None:
        count = jnp.where(probe.is_on, len(probe.times), count)
    # A user's force may hold an operation that cannot be part of one kernel.
    steps = one_kernel(_steps, reads_all=False) if system.is_own_code else _steps
    return steps(system, run, probe, nodes, count)


def _on_gpu(
    system: Coasting, run: Run, probe: Probe | None, nodes: Nodes
) -> tuple[Nodes, Extremes]:
    """A loop of fixed length with no branch in it, so that no step waits for the host."""
    steps = functools.partial(_steps, run=run, probe=probe, nodes=nodes, count=system.run_length)
    return system.in_one_precision(run.mode.slack, steps)


def room_for(history: Nodes, length: int) -> Nodes:
    """Arrays for a history and so many new nodes."""
    room = jax.tree.map(lambda x: jnp.zeros((len(x) + length, *x.shape[1:])), history)
    return materialize(room._replace(first_sum=history.first_sum))


def march(
    system: Coasting, run: Run, history: Nodes, room: Nodes, probe: Probe | None
) -> tuple[Nodes, Extremes]:
    """The history followed by the new nodes, written into ``room``. It cannot be differentiated."""
    if probe is not None:
        mid = jnp.where(probe.is_on, probe.mid, run.mode.mid)
        run = run._replace(mode=run.mode._replace(mid=mid))
    nodes = jax.tree.map(lambda array, rows: put(array, 0, rows), room, history)
    return by_platform(cpu=_on_cpu, default=_on_gpu)(system.around(run.mode.mid), run, probe, nodes)
