"""A PID controller for a process with dead time, which must reject a step in the load.

Needs python-control. The result is compared with the rule of Ziegler and Nichols.
"""

import math

import control
import matplotlib.pyplot as plt

import extremal as ex
from extremal.plots import step_responses

s = control.TransferFunction([1, 0], [1])
process = control.TransferFunction(*control.pade(2.0, 4)) / ((10 * s + 1) * (2 * s + 1))

# w is the load and the sensor's noise, z the output and the weighted control, and y = −output.
effort, noise = 0.2, 0.2
plant = [[process, 0, process], [0, 0, effort], [-process, -noise, -process]]

# The norm keeps the loop robust, and the decay rate makes the integrator do its work.
problem = ex.ControllerDesign(
    plant, 1, 1, objective="hinf", structure="pid", decay=0.15, bounds={"tau": (0.1, 2)}
)
result = ex.solve(problem)
gains = {name: round(value.item(), 3) for name, value in result.x.parameters.items()}
print(gains, result.message, sep="\n")
print(f"gain margin {result.gain_margins[0, 0, 1]:.2f}, phase {result.phase_margins[0, 0]:.0f}°")

ultimate, _, crossover, _ = control.margin(process)
period = 2 * math.pi / crossover
rule = 0.6 * ultimate * (1 + 2 / (period * s) + period / 8 * s / (period / 80 * s + 1))
step_responses(result, before=rule, outputs=0)
plt.savefig("pid_with_delay.png")
