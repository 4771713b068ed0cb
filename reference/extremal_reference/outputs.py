"""Bounds on outputs, from every response on one fixed grid.

With x_k = Φx + Σ G_j·(u_j, 1), the largest ⟨c, x_k⟩ is σ_X(Φᵀc) + Σ σ_U(G_jᵀc) + the affine part.
"""

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Positive, checked
from extremal_reference.batches import outcome
from extremal_reference.hull import farthest
from extremal_reference.prox import judge

CELLS, RADIANS, STATES = 600, 10, 24
MARGIN = 0.4
"""The share of the tolerance that is left for inputs that switch within a cell."""


def steps(problem: ex.OutputBounds) -> tuple[ex.Array, ex.Array]:
    """The times, and [Φ Γ] between them: given, or by Magnus's series at two Gauss points."""
    plant, n = problem.plant, problem.plant.n
    if plant.dt:
        return problem.instants(), plant.at(problem.instants())[:-1]
    times, h = np.linspace(0, problem.horizon, CELLS + 1), problem.horizon / CELLS
    a, b = (plant.at(times[:-1] + h * (0.5 + s / 12**0.5)) for s in (-1, 1))
    X = h / 2 * (a + b) + h * h / 48**0.5 * (b[..., :n] @ a - a[..., :n] @ b)
    change = X / 8
    for k in range(7, 0, -1):
        change = (X + X[..., :n] @ change) / k
    return times, change + np.eye(*X.shape[1:])


@attrs.frozen(field_transformer=checked)
class Bounds:
    """The grid's error is estimated by the loss from holding each input for two cells."""

    tol: Positive = 1e-4

    def decline(self, problem: ex.OutputBounds) -> str | None:
        if problem.plant.n > STATES or len(problem.instants()) > 10 * CELLS:
            return "the system is too large"
        A = problem.plant.at(np.linspace(0, problem.horizon, 11))[..., : problem.plant.n]
        radians = np.abs(np.linalg.eigvals(A)).max() * problem.horizon
        return None if problem.plant.dt or radians <= RADIANS else "its one grid is too coarse"

    def solve(self, problem: ex.OutputBounds, context: ex.Context) -> ex.OutputBoundsResult:
        (times, F), n, m = steps(problem), problem.plant.n, problem.plant.m
        X, U, rows = problem.initial, problem.inputs, []
        extents = [
            np.maximum(C.support(e), C.support(-e)) for C, e in ((X, np.eye(n)), (U, np.eye(m)))
        ]
        for c in problem.outputs:
            # Row k of `costates` starts at time k, and y[k, j] is its response to cell j's input.
            costates, y = np.tile(c, (len(times), 1)), np.zeros((len(times), len(F) + 2, m + 1))
            for j in reversed(range(len(F))):
                y[j + 1 :, j], costates[j + 1 :] = (
                    costates[j + 1 :] @ F[j, :, n:],
                    costates[j + 1 :] @ F[j, :, :n],
                )
            gains = U.support(y[..., :m].reshape(-1, m)).reshape(y.shape[:2]).sum(axis=1)
            f = X.support(costates) + gains + y[..., m].sum(axis=1)
            scale = np.max(np.abs(costates) @ extents[0] + np.abs(y).sum(axis=1) @ [*extents[1], 1])
            k = int(f.argmax())
            x, u = (
                context.projection(C, judge(context, "projection", C))(farthest(C, v))
                for C, v in ((X, costates[[k]]), (U, y[k, : max(len(F), 1), :m]))
            )
            value = x[0] @ costates[k] + np.sum(u * y[k, : len(u), :m]) + y[k, :, m].sum()
            if not problem.plant.dt:
                loss = gains[k] - U.support(y[k, 0::2, :m] + y[k, 1::2, :m]).sum()
                bend = np.pad(np.maximum(-np.diff(f, 2), 0), 1, "edge")
                margin = max(MARGIN * self.tol * (abs(value) + 1e-3 * scale), loss)
                f = np.maximum(f[:-1], f[1:]) + np.maximum(bend[:-1], bend[1:]) / 4 + margin
            rows.append((value, x[0], times[k], u, f + 1e-12 * scale, scale))
        value, x, time, u, envelope, scale = map(np.array, zip(*rows, strict=True))
        gap = np.maximum(envelope.max(axis=1) - value, 0)
        return ex.OutputBoundsResult(
            x=x,
            value=value,
            gap=gap,
            time=time,
            input_times=np.minimum(np.resize(times, u.shape[1] + 1), time[:, None]),
            input=u,
            times=times,
            envelope=envelope,
            scale=scale,
            **outcome(gap / (np.abs(value) + 1e-3 * scale + 1e-300), self.tol, ex.Status.STALLED),
        )
