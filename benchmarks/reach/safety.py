"""Bounds on outputs: two public plants against a plain recursion, and sparse heat equations."""

import resource
import time
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.timing import race, ratio
from scipy import sparse
from scipy.io import loadmat
from scipy.linalg import expm

import extremal as ex

DATA = Path(__file__).parents[3] / "shared" / "data"


def building() -> tuple[ex.OutputBounds, float, float]:
    """The problem, a limit that is safe, and one that is not."""
    data, (low, high) = loadmat(DATA / "building.mat"), np.zeros((2, 48))
    low[:10], high[:10], low[24], high[24] = 2e-4, 2.5e-4, -1e-4, 1e-4
    sets = ex.Box(0.8, 1), ex.Box(low, high)
    return ex.OutputBounds(data["A"], data["B"], *sets, np.eye(48)[24], 20), 0.0051, 0.004


def station() -> tuple[ex.OutputBounds, float, float]:
    data = loadmat(DATA / "iss.mat")
    sets, c = (ex.Box([0, 0.8, 0.9], [0.1, 1, 1]), ex.Box(-1e-4, 1e-4)), data["C"].toarray()[2]
    return ex.OutputBounds(data["A"], data["B"], *sets, [c, -c], 20), 7e-4, 5e-4


def heat(side: int, dimensions: int) -> ex.OutputBounds:
    """A unit cube, heated through one face. How hot can its middle get within a unit of time?"""
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    A = line
    for _ in range(dimensions - 1):
        A = sparse.kronsum(A, line)
    B, c, shape = np.zeros(A.shape[0]), np.zeros(A.shape[0]), (side,) * dimensions
    B.reshape(shape)[0], c.reshape(shape)[(side // 2,) * dimensions] = (side + 1) ** 2, 1
    return ex.OutputBounds(A * (side + 1) ** 2, B, ex.Box(0, 1), ex.Box(0, 0.1), c, 1)


def recursion(problem: ex.OutputBounds, steps: int) -> ex.Array:
    """The peer: the largest values at equal steps, for inputs that are constant between them."""
    A, drive = problem.plant.matrices()
    n, m = problem.plant.n, problem.plant.m
    generator = np.zeros((n + m, n + m))
    generator[:n] = np.hstack([A.toarray(), drive[:, :m]])
    step = expm(generator * problem.horizon / steps)[:n]
    rows = np.empty((steps + 1, len(problem.outputs), n + m))
    rows[0] = np.pad(problem.outputs, ((0, 0), (0, m)))
    for k in range(steps):
        np.matmul(rows[k, :, :n], step, out=rows[k + 1])
    pushed = np.cumsum(problem.inputs.support(rows[..., n:]), axis=0)
    return np.max(problem.initial.support(rows[..., :n]) + pushed, axis=0)


def public_plants() -> None:
    """The recursion takes the fewest steps that come within 1e-3, and proves nothing."""
    if not DATA.is_dir():
        print(f"skipped: {DATA} is absent")
        return
    for plant in (building, station):
        problem, safe, unsafe = plant()
        result = ex.solve(problem, tol=1e-3)
        assert ex.verify(problem, result).ok
        truth = ex.solve(problem, tol=1e-6).value
        counts = (round(500 * 2 ** (k / 2)) for k in range(20))
        steps = next(k for k in counts if np.allclose(recursion(problem, k), truth, 1e-3, 0))
        seconds = race(partial(recursion, problem, steps), partial(ex.solve, problem, tol=1e-3))
        theirs, own = np.median(seconds, axis=0)
        print(
            f"{plant.__name__}: {result.value.max():.5g}, relative gap {result.certificate:.1e}; "
            f"{safe} is {result.decide(safe)}, {unsafe} is {result.decide(unsafe)}; "
            f"{own:.3f} s, recursion of {steps} steps {theirs:.3f} s, {ratio(seconds, 0, 1):.1f}x",
            flush=True,
        )


def heat_equations() -> None:
    for side, dimensions in ((8000, 1), (90, 2), (20, 3)):
        problem, started = heat(side, dimensions), time.perf_counter()
        result = ex.solve(problem)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"heat, {side}^{dimensions} states: {result.value[0]:.6f}, relative gap "
            f"{result.certificate:.1e}, {time.perf_counter() - started:.1f} s; "
            f"the process so far took {peak:.0f} MiB",
            flush=True,
        )
