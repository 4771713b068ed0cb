"""Mixed sensitivity with a controller of order 2, against the best one of full order.

Needs python-control, whose `augw` builds the generalised plant.
"""

import warnings

import control
import matplotlib.pyplot as plt

import extremal as ex
from extremal.plots import singular_values

s = control.TransferFunction([1, 0], [1])
motor = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
tracking, effort = (s / 1.5 + 10) / (s + 1e-3), control.tf(1, 1)
with warnings.catch_warnings(action="ignore", category=FutureWarning):  # From within augw.
    plant = control.augw(motor, tracking, effort)

low = ex.solve(ex.ControllerDesign(plant, 1, 1, objective="hinf", order=2))
full = ex.solve(ex.ControllerDesign(plant, 1, 1, objective="hinf", order=plant.nstates))
print(f"order 2: {low.value:.4f}; order {plant.nstates}: {full.value:.4f}")
print(control.tf(low.x.to_control()))
singular_values(low)
plt.savefig("mixed_sensitivity.png")
