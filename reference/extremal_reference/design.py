"""A controller with a few parameters, by a search that needs no derivative."""

import math
from collections.abc import Callable

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, Seed, checked
from extremal_reference.feedback import lyapunov

STARTS, MOST_PARAMETERS = 60, 6


def closed_loop(plant: ex.System, K: ex.System) -> ex.System:
    """Put the plant and the controller side by side, and feed y and u across."""
    (m, p), (z, w) = K.D.shape, np.subtract(plant.D.shape, K.D.shape[::-1])
    A, B, C, D = (_beside(getattr(plant, name), getattr(K, name)) for name in "ABCD")
    # The inputs are (w, u, y) and the outputs (z, y, u).
    across = np.zeros(D.T.shape)
    across[w : w + m, z + p :], across[w + m :, z : z + p] = np.eye(m), np.eye(p)
    around = np.linalg.inv(np.eye(len(across)) - across @ D)
    A, C = A + B @ around @ across @ C, C + D @ around @ across @ C
    return ex.System(A, B @ around[:, :w], C[:z], D[:z] @ around[:, :w], plant.dt)


def _beside(M: ex.Array, N: ex.Array) -> ex.Array:
    whole = np.zeros(np.add(M.shape, N.shape))
    whole[: len(M), : M.shape[1]], whole[len(M) :, M.shape[1] :] = M, N
    return whole


def h2_norm(loop: ex.System) -> float:
    """√tr(BᵀXB + DᵀD). In continuous time the structure has made D zero."""
    X = lyapunov(loop.A, loop.C.T @ loop.C, bool(loop.dt))
    return math.sqrt(np.trace(loop.B.T @ X @ loop.B + loop.D.T @ loop.D))


def hinf_norm(loop: ex.System) -> float:
    """The largest singular value on a grid, which closes in on its highest point."""
    speeds = np.abs(np.linalg.eigvals(loop.A))
    omega = np.append(0, np.geomspace(speeds.min() / 30, speeds.max() * 100, 60))
    omega, found = np.linspace(0, np.pi, 60) if loop.dt else omega, []
    for _ in range(3):
        s = np.exp(1j * omega) if loop.dt else 1j * omega
        inner = np.linalg.solve(s[:, None, None] * np.eye(len(loop.A)) - loop.A, loop.B[None])
        found.append(gains := np.linalg.norm(loop.C @ inner + loop.D, 2, axis=(1, 2)))
        tops = np.flatnonzero(
            (gains >= np.append(0, gains[:-1])) & (gains > np.append(gains[1:], 0))
        )
        sides = omega[np.maximum(tops - 1, 0)], omega[np.minimum(tops + 1, len(omega) - 1)]
        omega = np.linspace(*sides, 15, axis=1).ravel()
    return float(np.concatenate(found).max())


def rank(problem: ex.ControllerDesign, x: ex.Array) -> tuple[float, float]:
    """By how much the decay falls short, and then the worst norm."""
    loops = [closed_loop(plant, problem.parameters.controller(x)) for plant in problem.plants]
    poles, dt = np.hstack([np.linalg.eigvals(loop.A) for loop in loops]), loops[0].dt
    growth = np.log(np.abs(poles).max()) / dt if dt else poles.real.max()
    if growth + problem.decay >= 0:
        return growth + problem.decay, math.inf
    return 0.0, max(map(h2_norm if problem.objective == "h2" else hinf_norm, loops))


def nelder_mead(
    f: Callable[[ex.Array], tuple[float, float]], x: ex.Array, steps: ex.Array, accuracy: float
) -> ex.Array:
    """Reflect the worst corner of a simplex through the others, and stretch or shrink it."""
    corners = [(f(y), y) for y in x + np.vstack([0 * x, np.diag(steps)])]
    for _ in range(200 * len(x)):
        corners.sort(key=lambda corner: corner[0])
        (best, first), (worst, last) = corners[0], corners[-1]
        if worst[1] - best[1] <= accuracy * best[1] < math.inf:
            break
        centre = np.mean([y for _, y in corners[:-1]], axis=0)
        trial = f(y := 2 * centre - last), y
        if trial[0] < best:
            corners[-1] = min(trial, (f(y := 3 * centre - 2 * last), y), key=lambda c: c[0])
        elif trial[0] < corners[-2][0] or (trial := (f(y := (centre + last) / 2), y))[0] < worst:
            corners[-1] = trial
        else:
            corners[1:] = [(f(y), y) for y in ((first + y) / 2 for _, y in corners[1:])]
    return np.asarray(min(corners, key=lambda corner: corner[0])[1])


@attrs.frozen(field_transformer=checked)
class Simplex:
    """Nelder and Mead's method from the best of some random starts, repeated until it rests."""

    tol: Positive = 1e-4
    max_iter: Count = 10
    seed: Seed = 0

    def decline(self, problem: ex.ControllerDesign) -> str | None:
        few = len(problem.parameters.free) <= MOST_PARAMETERS
        return None if few else f"it takes at most {MOST_PARAMETERS} parameters"

    def solve(self, problem: ex.ControllerDesign, context: ex.Context) -> ex.ControllerDesignResult:
        structure, plant, rng = (
            problem.parameters,
            problem.plants[0],
            np.random.default_rng(self.seed),
        )
        m, p, size = problem.controls, problem.measurements, len(structure.free)
        a, b, c = (
            float(np.linalg.norm(M)) or 1.0 for M in (plant.A, plant.B[:, -m:], plant.C[-p:])
        )
        centre, spread = structure.typical(
            np.full(m, a / b), np.full(p, 1 / c), a / (plant.dt or 1) / 3
        )

        def f(x: ex.Array) -> tuple[float, float]:
            return rank(problem, structure.clip(x))

        guesses = (
            centre
            + spread * rng.normal(size=(STARTS, size)) * np.geomspace(0.03, 3, STARTS)[:, None]
        )
        x = structure.clip(min(guesses, key=f) if problem.start is None else problem.start)
        for _ in range(self.max_iter):
            steps = (np.abs(x) + spread / 10) * rng.choice([-0.2, 0.2], size)
            before, x = f(x), structure.clip(nelder_mead(f, x, steps, self.tol / 1000))
            if context.halted or f(x)[1] >= before[1] * (1 - self.tol / 100):
                break
        return problem.answer(x, tol=self.tol, otherwise=context.halted or ex.Status.STALLED)
