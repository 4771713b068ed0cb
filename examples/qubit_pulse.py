"""The qubit of Shao, Combes, Hauser and Nicotra, and their comparison with Krotov's method."""

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.plots import pulse
from extremal_plugins.pulses import Krotov, Pronto


def window(t):
    """A flat top with Blackman flanks."""
    phase = 2 * np.pi * min(t, 5 - t, 0.3) / 0.6
    return (0.84 - np.cos(phase) + 0.16 * np.cos(2 * phase)) / 2


def qubit(factor):
    return ex.StateTransfer(
        drift=np.diag([-0.5, 0.5]),
        controls=[[[0, 1], [1, 0]]],
        initial=[1, 0],
        target=[0, 1],
        times=np.linspace(0, 5, 501),
        guess=lambda t: 0.2 * window(t),
        weight=lambda t: factor * (1 + 1e-6) / (window(t) + 1e-6),
    )


for factor in (1, 0.1, 0.01):
    problem = qubit(factor)
    result = ex.solve(problem)
    lowest = ex.solve(problem, escape=True)
    print(
        f"weight × {factor:<4}  cost {result.value:.8f}, infidelity {result.infidelity:.3e} "
        f"in {result.iterations} iterations; without its symmetry, cost {lowest.value:.8f}"
    )

figure, axes = plt.subplot_mosaic("ac;bc", figsize=(10, 4.5), layout="constrained")
pulse(problem, result, ax=(axes["a"], axes["b"]))
solvers = {"pronto": Pronto(infidelity=1e-3), "krotov": Krotov(infidelity=1e-3, step_weight=5)}
for name, solver in solvers.items():
    history = ex.solve(problem, solver).history
    axes["c"].semilogy([record.certificate for record in history], "o-", label=name)
axes["c"].set(xlabel="iteration", ylabel="infidelity")
axes["c"].locator_params(axis="x", integer=True)
axes["c"].legend()
figure.savefig("qubit_pulse.png", dpi=80)
