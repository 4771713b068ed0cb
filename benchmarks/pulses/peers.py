"""The two rivals. Each returns its pulse, which our simulation then judges."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import extremal as ex

HERE = Path(__file__).parent
KROTOV = ("krotov", "numpy<2", "scipy<1.12")


class Outcome(NamedTuple):
    seconds: float
    iterations: int
    pulse: np.ndarray


def qtrl(problem: ex.GatePulse, goal: float, memory: int) -> Outcome:
    """GRAPE with L-BFGS-B on dense arrays. Its set-up is not timed."""
    from qutip import Qobj, qeye
    from qutip_qtrl.pulseoptim import create_pulse_optimizer

    optimizer = create_pulse_optimizer(
        Qobj(problem.drift[0]),
        [Qobj(H) for H in problem.controls[0]],
        qeye(len(problem.target)),
        Qobj(problem.target),
        num_tslots=problem.shape[0],
        evo_time=problem.times[-1],
        fid_err_targ=1 - np.sqrt(1 - goal),  # Its error is 1 − |tr(V*U)|/d, without the square.
        min_grad=1e-20,
        max_iter=5000,
        max_wall_time=600,
        method_params={"max_metric_corr": memory, "accuracy_factor": 1},
        dyn_type="UNIT",
        dyn_params={"oper_dtype": np.ndarray},
        fid_params={"phase_option": "PSU"},
    )
    optimizer.dynamics.initialize_controls(problem.guess.copy())
    started = time.perf_counter()
    result = optimizer.run_optimization()
    return Outcome(time.perf_counter() - started, result.num_iter, result.final_amps)


def krotov_python() -> str:
    """The interpreter in KROTOV_PYTHON, or else that of .venv-bench, which is made on demand."""
    if given := os.environ.get("KROTOV_PYTHON"):
        return given
    folder = HERE.parents[1] / ".venv-bench"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / ".installed").exists():
        print(f"installing krotov in {folder}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *KROTOV], check=True)
        (folder / ".installed").touch()
    return str(python)


def krotov(problem: ex.StateTransfer, goal: float, step_weight: float, form: str) -> Outcome:
    """Only its optimisation is timed, not the start of its process."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "task.npz"
        np.savez(
            file,
            drift=problem.drift[0],
            control=problem.controls[0, 0],
            initial=problem.initial,
            target=problem.target,
            times=problem.times,
            guess=problem.guess[:, 0],
            shape=problem.weight.min() / problem.weight[:, 0],
            goal=goal,
        )
        script = HERE / "krotov_peer.py"
        command = [krotov_python(), "-W", "ignore", script, file, str(step_weight), form]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Outcome(**json.loads(output.splitlines()[-1]))
