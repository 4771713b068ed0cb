"""One PI controller for a tank whose gain and time constant change with its level."""

import matplotlib.pyplot as plt

import extremal as ex
from extremal.plots import step_responses


def tank(gain: float, lag: float) -> list[object]:
    """A valve with a lag of 1 fills the tank. w is a load, z the level and the control."""
    A = [[-1 / lag, gain / lag], [0, -1]]
    B = [[gain / lag, 0], [0, 1]]
    return [A, B, [[1, 0], [0, 0], [-1, 0]], [[0, 0], [0, 1], [0, 0]]]


plants = [tank(1, 4), tank(2, 8), tank(3, 15)]
problem = ex.ControllerDesign(plants, 1, 1, structure="pi", decay=0.05)
result = ex.solve(problem)
assert ex.verify(problem, result).ok
print(result.x.parameters)
print("H2 norms", result.norms.round(3), "phase margins", result.phase_margins.ravel().round())
step_responses(result, outputs=0)
plt.savefig("three_operating_points.png")
