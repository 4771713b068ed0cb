"""Predictive control of a cart with limits on force and speed, warm-started at each step."""

import numpy as np

import extremal as ex

dt, horizon = 0.1, 30
A, B = np.array([[1, dt], [0, 1]]), np.array([dt**2 / 2, dt])

# The states over the horizon are free @ state + forced @ inputs, with positions and speeds in turn.
powers, steps = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)], range(horizon)
free = np.vstack(powers[1:])
forced = np.block([[(powers[i - j] @ B)[:, None] * (i >= j) for j in steps] for i in steps])
residuals = np.vstack([forced, 0.3 * np.eye(horizon)])


def plan(state, inputs=None, multipliers=None):
    drift = free @ state
    cost = ex.LeastSquares(residuals, np.append(-drift, np.zeros(horizon)))
    force, speed = ex.Box(-1, 1), ex.Box(-0.8 - drift[1::2], 0.8 - drift[1::2])
    limits = ex.Indicator(force), ex.Indicator(speed)
    return ex.solve(ex.Composite(cost, *limits, A=forced[1::2], x0=inputs, y0=multipliers))


state, start = np.array([3.0, 0.0]), (np.zeros(horizon), np.zeros(horizon))
warm, cold, fastest = 0, 0, 0.0
for _ in range(60):
    result = plan(state, *start)
    warm, cold = warm + result.iterations, cold + plan(state).iterations
    state = A @ state + B * result.x[0]
    fastest = max(fastest, abs(state[1]))
    start = np.append(result.x[1:], 0), np.append(result.y[1:], 0)  # The same plan, a step later.

print(f"position {state[0]:.3f} after 6 s, at speeds up to {fastest:.6f}")
print(f"{warm} iterations with warm starts, and {cold} without")
