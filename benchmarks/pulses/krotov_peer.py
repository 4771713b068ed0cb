"""The krotov package on a state transfer. It runs in an environment of its own.

Usage: python krotov_peer.py FILE LAMBDA FORM, where FORM is "qutip" for the package's own
propagator, or "numpy" for plain arrays with SciPy's exponential. It prints JSON.
"""

import json
import sys
import time

import krotov
import numpy as np
import qutip
import scipy.linalg


def propagate(H, state, dt, c_ops=None, backwards=False, initialize=False):
    drift, (control, amplitude) = H
    return (
        scipy.linalg.expm((1j if backwards else -1j) * dt * (drift + amplitude * control)) @ state
    )


def main(file: str, step_weight: str, form: str) -> None:
    task = np.load(file)
    times, wrap = task["times"], qutip.Qobj if form == "qutip" else np.array
    drift, control, initial, target = (
        wrap(task[name]) for name in ("drift", "control", "initial", "target")
    )

    def stepwise(values):
        last = len(values) - 1
        return lambda t, args=None: values[min(np.searchsorted(times, t, "right") - 1, last)]

    guess = stepwise(task["guess"])
    plain = {
        "propagator": propagate,
        "mu": lambda *_: lambda state: control @ state,
        "overlap": lambda a, b: complex(np.vdot(a, b)),
        "norm": np.linalg.norm,
    }
    krotov.Objective.type_checking = form == "qutip"
    objective = krotov.Objective(initial_state=initial, target=target, H=[drift, [control, guess]])
    started = time.perf_counter()
    result = krotov.optimize_pulses(
        [objective],
        {guess: {"lambda_a": float(step_weight), "update_shape": stepwise(task["shape"])}},
        times,
        chi_constructor=krotov.functionals.chis_ss,
        info_hook=lambda tau_vals, **_: 1 - abs(tau_vals[0]) ** 2,
        check_convergence=krotov.convergence.value_below(float(task["goal"])),
        iter_stop=40,
        **({"propagator": krotov.propagators.expm} if form == "qutip" else plain),
    )
    seconds = time.perf_counter() - started
    pulse = krotov.conversions.control_onto_interval(result.optimized_controls[0])
    print(json.dumps({"seconds": seconds, "iterations": result.iters[-1], "pulse": pulse.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
