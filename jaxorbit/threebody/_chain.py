"""Multiple shooting for a long chain of arcs: the continuous flight nearest to a guess.

Gap k depends on nodes k and k + 1 alone, so an iteration's work is linear in their count.
"""

from collections.abc import Callable

import numpy as np

from jaxorbit._core.math.least_squares import LEAST_DAMPING
from jaxorbit._core.math.tridiagonal import solve_tridiagonal

# Of the nodes' squared offsets against the squared gaps. Lowering it by stages keeps each problem
# near the solution of the last. With none, the gaps are closed by the shortest steps.
_WEIGHTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 0.0)
_MOST_ITERATIONS = 40  # of a stage
_LEAST_GAIN = 0.02  # the share of the cost that a step must promise to remove
_CLOSED = 1e-12


def _shortest_step(matrices: np.ndarray, gaps: np.ndarray, weight: float) -> np.ndarray:
    """The change of the nodes with the least ``weight * |change|² + |gaps after it|²``.

    The equations of its Lagrange multipliers are block tridiagonal.
    """
    diagonal = matrices @ matrices.swapaxes(-1, -2) + (1 + weight) * np.eye(6)
    multipliers = solve_tridiagonal(diagonal, -matrices[1:].mT, -gaps)
    step = np.zeros((len(gaps) + 1, 6))
    step[:-1] = np.einsum("kij,ki->kj", matrices, multipliers)
    step[1:] -= multipliers
    return step


def _change_of_gaps(matrices: np.ndarray, step: np.ndarray) -> np.ndarray:
    return np.einsum("kij,kj->ki", matrices, step[:-1]) - step[1:]


def _cost(offsets: np.ndarray, gaps: np.ndarray, weight: float) -> float:
    return weight * np.sum(offsets**2) + np.sum(gaps**2)


def joined_chain(
    linearized: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets ``(count, 6)`` of the nodes from their guesses, and the gaps that are left.

    ``linearized(offsets)`` gives each arc's transition matrix, and its end less the next node.
    """
    offsets = np.zeros((count, 6))
    matrices, gaps = linearized(offsets)
    for weight in _WEIGHTS:
        damping = 1.0
        for _ in range(_MOST_ITERATIONS):
            if not abs(gaps).max() > _CLOSED or damping < LEAST_DAMPING:
                break
            back = -offsets if weight else np.zeros_like(offsets)
            step = back + _shortest_step(matrices, gaps + _change_of_gaps(matrices, back), weight)
            cost = _cost(offsets, gaps, weight)
            promised = _cost(offsets + step, gaps + _change_of_gaps(matrices, step), weight)
            if promised > (1 - _LEAST_GAIN) * cost:
                break
            trial = offsets + damping * step
            trial_matrices, trial_gaps = linearized(trial)
            if _cost(trial, trial_gaps, weight) < cost:
                offsets, matrices, gaps = trial, trial_matrices, trial_gaps
                damping = min(1.0, 2 * damping)
            else:
                damping /= 2
    return offsets, gaps
