"""One pulse that makes a CNOT for three strengths of the coupling."""

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.plots import pulse

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
one = np.eye(2)
problem = ex.GatePulse(
    drift=[coupling * np.kron(Z, Z) / 2 for coupling in (0.95, 1, 1.05)],
    controls=[np.kron(X, one), np.kron(Y, one), np.kron(one, X), np.kron(one, Y)],
    target=np.eye(4)[[0, 1, 3, 2]],
    times=np.linspace(0, 12, 121),
)
result = ex.solve(problem, infidelity=1e-6)
print(f"{result.iterations} iterations; infidelities {result.infidelities}")
print(ex.verify(problem, result))

pulse(problem, result, initial=2)
plt.savefig("two_qubit_gate.png", dpi=80)
