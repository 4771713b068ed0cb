"""An integer geometric program: the sizes of a chain of inverters that drives a load fastest.

A stage's delay is the size of the next over its own. Sizes are whole, and their sum is limited.
"""

import cvxpy as cp

import extremal as ex

LOAD, AREA = 120, 40

sizes = cp.Variable(4, pos=True, integer=True)
delay = sizes[0] + cp.sum(sizes[1:] / sizes[:-1]) + LOAD / sizes[-1]
problem = ex.Conic(cp.Problem(cp.Minimize(delay), [cp.sum(sizes) <= AREA]))
result = ex.solve(problem)

print(f"sizes {sizes.value}: delay {result.value:.4f}, and none is below {result.bound:.4f}")
print(ex.verify(problem, result))
