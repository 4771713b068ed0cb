"""Five of 400 coefficients, from 100 noisy measurements. All the others come out exactly zero."""

import numpy as np

import extremal as ex

rng = np.random.default_rng(0)
A, truth = rng.normal(size=(100, 400)), np.zeros(400)
truth[[7, 50, 123, 300, 301]] = 3, -2, 2.5, 4, -3
fit = ex.LeastSquares(A, A @ truth + 0.1 * rng.normal(size=100))

start = None
for weight in (300, 150, 75, 30):
    result = ex.solve(ex.Composite(fit, ex.Scaled(ex.Norm(1), weight), x0=start))
    start = result.x
    print(f"weight {weight:3}: gap {result.gap:.0e}, nonzeros at {np.flatnonzero(result.x)}")
