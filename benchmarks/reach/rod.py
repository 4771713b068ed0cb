"""A box as the target: cooling a rod, against linear programs on equal cells."""

from functools import partial

import numpy as np
from benchmarks.timing import race, ratio
from scipy.linalg import expm
from scipy.optimize import brentq, linprog

import extremal as ex

N, BAND, HORIZON = 60, 0.002, 10
A, B = 100 * (np.eye(N, k=1) + np.eye(N, k=-1) - 2 * np.eye(N)), 100 * np.eye(N, 1)
GENERATOR = np.block([[A, B], [np.zeros((1, N + 1))]])
START = expm(GENERATOR / 2)[:N, N]


def by_programs(cells: int, tol: float) -> float:
    """Brent's method on the logarithm of the least peak, which a linear program gives."""

    def excess(duration: float) -> float:
        step = expm(GENERATOR * duration / cells)
        columns = [step[:N, N]]
        for _ in range(cells - 1):
            columns.append(step[:N, :N] @ columns[-1])
        G, free = np.transpose(columns) / BAND, expm(A * duration) @ START / BAND
        rows = np.column_stack([np.vstack([G, -G]), -np.ones(2 * N)])
        bounds = [(-1, 1)] * cells + [(0, None)]
        peak = linprog(np.eye(cells + 1)[-1], rows, np.r_[-free, free], bounds=bounds).fun
        return float(np.log(max(peak, 1e-6)))

    return brentq(excess, HORIZON / 100, HORIZON, rtol=tol)


def against_programs() -> None:
    problem = ex.MinimumTime(A, B, ex.Box(-1, 1), ex.Box(-BAND, BAND), START, HORIZON)
    truth = ex.solve(problem).value[0]
    for accuracy in (1e-2, 1e-3):  # On the grids that more digits need, HiGHS fails.
        counts = (50 * 2**k for k in range(8))
        cells = next(k for k in counts if abs(by_programs(k, accuracy) / truth - 1) <= accuracy)
        ours = partial(ex.solve, problem, tol=accuracy, threads=1, compiled=True)
        seconds = race(partial(by_programs, cells, accuracy), ours, rounds=3)
        theirs, own = np.median(seconds, axis=0)
        print(
            f"rod, accuracy {accuracy:.0e}: programs {theirs:.2f} s on {cells} cells, "
            f"ours {own:.2f} s, {ratio(seconds, 0, 1):.1f}x",
            flush=True,
        )
