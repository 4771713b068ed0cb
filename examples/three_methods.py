"""Three first-order methods on the random plant of Fatkhullin and Polyak's section 5."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.plots import convergence

n, m, iterations = 100, 10, 100
rng = np.random.default_rng(0)
A, B = rng.random((n, n)) / n - np.eye(n), 1 + rng.random((n, m)) / 2
Q1, R1 = rng.random((n, n)), rng.random((m, m))
problem = ex.LQR(A, B, Q1 @ Q1.T, R1 @ R1.T, K0=np.zeros((m, n)))
optimum = ex.solve(problem, "riccati").cost

methods = {
    "constant step": {"name": "gradient", "rule": "constant"},
    "Newton-Armijo step": {"name": "gradient"},
    "conjugate gradients": {"name": "conjugate-gradient"},
}
# The plant is badly conditioned, so none of them is meant to finish.
with warnings.catch_warnings(action="ignore", category=ex.ConvergenceWarning):
    results = {name: ex.solve(problem, how, max_iter=iterations) for name, how in methods.items()}

print(f"Riccati optimum {optimum:.6f}; relative excess after {iterations} iterations:")
for name, result in results.items():
    print(f"  {name:20} {result.cost / optimum - 1:.2e}")
convergence(results, optimum=optimum)
plt.savefig("three_methods.png")
