"""From the smallest size upwards. Our times include posing the problem."""

from functools import partial

import control
import numpy as np
from benchmarks.hopf import published
from benchmarks.hopf.grid import DIMENSIONS, Cell, error
from benchmarks.latency import jobs
from benchmarks.timing import race, ratio
from scipy import linalg, optimize

import extremal as ex


def regulator(*data: ex.Array) -> ex.Array:
    return ex.solve(ex.LQR(*data)).K


def by_scipy(A: ex.Array, B: ex.Array, Q: ex.Array, R: ex.Array) -> ex.Array:
    return np.linalg.solve(R, B.T @ linalg.solve_continuous_are(A, B, Q, R))


def by_slycot(*data: ex.Array) -> ex.Array:
    return control.lqr(*data, method="slycot")[0]


def riccati() -> None:
    """Gaussian plants with half their modes unstable. Few inputs make them ill-conditioned."""
    for n, m in ((2, 1), (4, 1), (12, 3), (30, 8), (30, 3), (100, 25), (100, 10), (400, 100)):
        data = jobs.normal(n, n) / n**0.5, jobs.normal(n, m), np.eye(n), np.eye(m)
        rivals = [partial(each, *data) for each in (regulator, by_scipy, by_slycot)]
        K = rivals[0]()
        seconds = race(*rivals, rounds=max(min(20_000 // n**2, 200), 5))
        print(
            f"n = {n:3}, {m:3} inputs  ours {1e3 * np.median(seconds[:, 0]):6.2f} ms  "
            f"SciPy {ratio(seconds, 1, 0):.2f}x  slycot {ratio(seconds, 2, 0):.2f}x  "
            f"gains differ by {abs(K - rivals[2]()).max() / abs(K).max():.0e}",
            flush=True,
        )


def smooth() -> None:
    """L-BFGS-B gets its best memory, and the loosest tolerance that leaves x within 1e-7."""
    for n in (2, 20, 200):
        problem = jobs.rosenbrock(n)
        assert abs(ex.solve(problem).x - 1).max() <= 1e-7

        def peer(memory: int, tol: float, p: ex.Smooth = problem) -> ex.Array:
            options = {"maxcor": memory, "gtol": tol, "ftol": 0, "maxiter": 1e6, "maxfun": 1e6}
            found = optimize.minimize(p.value, p.x0, (), "L-BFGS-B", p.gradient, options=options)
            return found.x

        fitting = (
            [partial(peer, m, t) for t in (1e-5, 1e-6, 1e-7, 1e-9) if error(peer(m, t), 1) <= 1e-7]
            for m in (5, 10, 20)
        )
        rivals = [each[0] for each in fitting if each]
        seconds = race(lambda n=n: ex.solve(jobs.rosenbrock(n)), *rivals, rounds=2 + 200 // n)
        least = min(ratio(seconds, k + 1, 0) for k in range(len(rivals)))
        print(f"n = {n:4}  ours {1e3 * np.median(seconds[:, 0]):.1f} ms  {least:.2f}x", flush=True)


def hopf() -> None:
    """J = ½‖x‖² and H = ‖·‖₁, where the published loop is at its best."""

    def ours(cell: Cell, x: ex.Array, t: ex.Array) -> ex.Array:
        return ex.solve(cell.problem(x, t), tol=1e-6, threads=1, compiled=True).value

    for cell in (Cell("2", "1", n) for n in DIMENSIONS):
        line = str(cell)
        for points in (1, 1000, 20_000, 100_000, 1_000_000):
            x, t = cell.sample(points)
            truth, peer = ours(cell, x, t), partial(published.solve, cell, x, t)
            loosest = next(e for e in 0.1 ** np.arange(1, 20) if error(peer(e)[0], truth) <= 1e-6)
            posed = partial(ex.solve, cell.problem(x, t), tol=1e-6, threads=1, compiled=True)
            rivals = partial(peer, loosest), posed, partial(ours, cell, x, t)
            seconds = race(*rivals, rounds=max(min(2_000_000 // points, 60), 6))
            line += f"  {points}: {ratio(seconds, 0, 1):.2f}x ({ratio(seconds, 0, 2):.2f}x)"
        print(line, flush=True)
    print("in brackets: with the time to pose the problem, which copies and checks the points")
