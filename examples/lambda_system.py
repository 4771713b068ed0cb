"""A transfer between the ground states of a Λ system, around its decaying excited level.

The design finds the order of STIRAP by itself: the Stokes pulse comes before the pump.
"""

import numpy as np

import extremal as ex
from extremal.plots import pulse

first, excited, second = np.eye(3)
pump, stokes = (np.outer(level, excited) + np.outer(excited, level) for level in (first, second))
system = np.zeros((3, 3)), [pump, stokes], first, second, np.linspace(0, 10, 201)
options = {"guess": 0.3, "weight": lambda t: 1e-4 / np.sin(np.pi * t / 10), "bounds": (0, 2)}

decaying = ex.StateTransfer(*system, **options, collapse=[0.5 * np.outer(first, excited)])
designs = {
    "ignoring the decay": ex.StateTransfer(*system, **options),
    "forbidding the level": ex.StateTransfer(*system, **options, forbidden=[excited]),
    "with the Lindblad equation": decaying,
}
for name, problem in designs.items():
    result = ex.solve(problem)
    print(f"{name:28} infidelity under decay {decaying.infidelity(result.x):.4f}")

above, _ = pulse(decaying, result)
above.figure.savefig("lambda_system.png", dpi=80)
