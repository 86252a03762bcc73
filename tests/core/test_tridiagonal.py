import numpy as np
from hypothesis import given, strategies as st

from jaxorbit._core.math.tridiagonal import solve_tridiagonal


@given(st.integers(1, 20), st.integers(0, 1000))
def test_it_agrees_with_a_dense_solver(count, seed):
    random = np.random.default_rng(seed)
    upper, right = random.normal(size=(2, count - 1, 3, 3)), random.normal(size=(2, count, 3))
    diagonal = random.normal(size=(2, count, 3, 3))
    diagonal = diagonal @ diagonal.mT + 15 * np.eye(3)
    dense, rows = np.zeros((count, 3, count, 3)), np.arange(count)
    dense[rows, :, rows] = diagonal[1]
    dense[rows[:-1], :, rows[1:]], dense[rows[1:], :, rows[:-1]] = upper[1], upper[1].mT
    wanted = np.linalg.solve(dense.reshape(3 * count, -1), right[1].ravel())
    assert abs(solve_tridiagonal(diagonal, upper, right)[1].ravel() - wanted).max() < 1e-12
