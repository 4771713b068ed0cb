"""A 16-dimensional Hamilton-Jacobi equation at a million points, and every solver on a few."""

import time

import numpy as np

import extremal as ex

n = 16
rng = np.random.default_rng(0)
points, times = rng.uniform(-10, 10, (1_000_000, n)), rng.uniform(0, 10, 1_000_000)
problem = ex.HamiltonJacobi(ex.QuadraticNorm(np.eye(n) + 1), ex.HalfSquaredNorm(1), points, times)

few = problem.take(range(20))
reference = ex.solve(few, "reference")
print("On 20 points, against the reference:")
choices: list[tuple[str, dict[str, str]]]
choices = [(r.name, {}) for r in ex.implementations("solver", few) if r.available]
choices += [("split-bregman", {"projection": "bisection"}), ("split-bregman", {"initial": "sort"})]
for name, using in choices:
    result = ex.solve(few, name, using=using)
    label = f"{name} {using or ''}"
    difference = few.disagreement(result, reference)
    print(f"  {label:44} differs by {difference:.0e}, verified: {ex.verify(few, result).ok}")

started = time.perf_counter()
result = ex.solve(problem, tol=1e-6, progress=True)
print(f"A million points in {time.perf_counter() - started:.1f} s, using {result.used}")
print(ex.verify(problem, result))
