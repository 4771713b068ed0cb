"""A transfer between the ground states of a Λ system, around its decaying excited level.

The design finds the order of STIRAP by itself: the Stokes pulse comes before the pump.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.plots import pulse

first, excited, second = np.eye(3)
pump, stokes = (np.outer(level, excited) + np.outer(excited, level) for level in (first, second))
system = np.zeros((3, 3)), [pump, stokes], first, second, np.linspace(0, 10, 201)
transfer = partial(
    ex.StateTransfer,
    *system,
    guess=0.3,
    weight=lambda t: 1e-4 / np.sin(np.pi * t / 10),
    bounds=(0, 2),
)

decaying = transfer(collapse=[0.5 * np.outer(first, excited)])
designs = {
    "ignoring the decay": transfer(),
    "forbidding the level": transfer(forbidden=[excited]),
    "with the Lindblad equation": decaying,
}
results = {name: ex.solve(problem) for name, problem in designs.items()}
for name, result in results.items():
    print(f"{name:28} infidelity under decay {decaying.infidelity(result.x):.4f}")

pulse(decaying, results["with the Lindblad equation"])
plt.savefig("lambda_system.png", dpi=80)
