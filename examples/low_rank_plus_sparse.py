"""Robust principal components: a matrix of rank 3 is recovered from gross errors in 5% of it."""

import numpy as np

import extremal as ex

n, rng = 60, np.random.default_rng(0)
low_rank = rng.normal(size=(n, 3)) @ rng.normal(size=(3, n))
errors = 10 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.05)
M = low_rank + errors

# Minimise ‖L‖_* + ‖L − M‖₁/√n. The centre M gives L its shape.
outliers = ex.Scaled(ex.Shifted(ex.Norm(1), M), n**-0.5)
L = ex.solve(ex.Composite(g=ex.NuclearNorm(), h=outliers)).x

print(f"rank {np.linalg.matrix_rank(L, tol=1e-5)}, largest error {np.abs(L - low_rank).max():.0e}")
print(f"{np.sum(np.abs(M - L) > 1e-4)} outliers found, of {np.count_nonzero(errors)}")
