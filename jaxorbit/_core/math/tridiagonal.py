"""Block tridiagonal systems on the host."""

import numpy as np


def _solved(diagonal: np.ndarray, upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The blocks run along the first axis, and ``upper`` ends with zeros."""
    count = len(diagonal)
    if count == 1:
        return np.linalg.solve(diagonal, right)
    # The odd unknowns are written in terms of the even ones on either side.
    odd, kept = count // 2, (count + 1) // 2
    before, after, inverse = upper[: 2 * odd : 2], upper[1::2], np.linalg.inv(diagonal[1::2])
    by_before, by_after, alone = inverse @ before.mT, inverse @ after, inverse @ right[1::2]
    diagonal, right, upper = diagonal[::2].copy(), right[::2].copy(), np.zeros_like(upper[::2])
    diagonal[:odd] -= before @ by_before
    diagonal[1:] -= (after.mT @ by_after)[: kept - 1]
    right[:odd] -= before @ alone
    right[1:] -= (after.mT @ alone)[: kept - 1]
    upper[:odd] = -before @ by_after
    found = np.empty((count, *right.shape[1:]))
    found[::2] = even = _solved(diagonal, upper, right)
    found[1::2] = alone - by_before @ even[:odd]
    found[1::2][: kept - 1] -= by_after[: kept - 1] @ even[1:]
    return found


def solve_tridiagonal(diagonal: np.ndarray, upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve symmetric positive definite systems by cyclic reduction.

    The shapes are ``(..., n, m, m)``, ``(..., n - 1, m, m)`` and ``(..., n, m)``.
    """
    upper = np.concatenate([upper, np.zeros_like(diagonal[..., :1, :, :])], axis=-3)
    parts = (np.moveaxis(part, -3, 0) for part in (diagonal, upper, right[..., None]))
    return np.moveaxis(_solved(*parts), 0, -3)[..., 0]
