"""An X gate in 8 ns on a transmon of four levels, whose leakage counts as error."""

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.files import write_result
from extremal.plots import pulse

n, duration, anharmonicity = np.arange(4), 8.0, -2 * np.pi * 0.25
a = np.diag(np.sqrt(n[1:]), 1)


def envelope(t):
    return np.sin(np.pi * t / duration) ** 2


problem = ex.GatePulse(
    drift=np.diag(anharmonicity * n * (n - 1) / 2),
    controls=[(a + a.T) / 2, 1j * (a.T - a) / 2],
    target=[[0, 1], [1, 0]],
    times=np.linspace(0, duration, 81),
    subspace=[0, 1],
    guess=[lambda t: 2 * np.pi / duration * envelope(t), lambda t: 0],
    weight=lambda t: 1e-5 / envelope(t),
    bounds=[(-0.7, 0.7), (-0.3, 0.3)],
)
result = ex.solve(problem)
for name, u in {"guess": problem.start(0), "design": result.x}.items():
    leakage = problem.populations(u)[-1, :, 2:].sum(axis=1).mean()
    print(f"{name:7} infidelity {problem.infidelity(u):.1e}, leakage {leakage:.1e}")

write_result(result, "transmon_gate.csv")
pulse(problem, result)
plt.savefig("transmon_gate.png", dpi=80)
