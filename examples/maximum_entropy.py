"""The fairest die whose mean is 4.5, from a solver that is given no exponential cone."""

import cvxpy as cp
import numpy as np

import extremal as ex

faces, p = np.arange(1, 7), cp.Variable(6)
model = cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, faces @ p == 4.5])

for cones in ("second-order", "linear"):
    problem = ex.Conic(model, cones=cones)
    result = ex.solve(problem)
    print(f"{cones}: entropy {result.value:.6f} at {p.value.round(3)}, with {dict(result.used)}")
    print(f"  {ex.verify(problem, result)}")
