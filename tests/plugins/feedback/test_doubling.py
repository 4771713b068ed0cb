"""The doubling algorithm."""

import numpy as np
import pytest
from scipy import linalg

from extremal_plugins.feedback.doubling import corrected


@pytest.mark.parametrize("discrete", [False, True])
def test_a_correction_by_doubling_restores_a_cost_matrix(rng, discrete):
    A = rng.normal(size=(9, 9)) / 6 - (not discrete) * np.eye(9)
    solve = linalg.solve_discrete_lyapunov if discrete else linalg.solve_continuous_lyapunov
    X = solve(A.T, (1 if discrete else -1) * np.eye(9))
    noise = 1e-8 * rng.normal(size=(9, 9))
    assert corrected(A, np.eye(9), X + noise + noise.T, discrete) == pytest.approx(X, abs=1e-13)
