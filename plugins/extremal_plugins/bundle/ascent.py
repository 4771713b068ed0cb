"""One importance metric by a bundle method in NumPy, with any master and on any set."""

import math
from collections.abc import Callable

import attrs
import numpy as np

import extremal as ex
from extremal.kit import norm
from extremal.kit.bundle import coordinates
from extremal_plugins.bundle.metrics import Metrics

GROWTH, LONGEST = 4.0, 1e6
"""The factor on the proximal step after a serious one, and its limit in widths of the set."""

PATIENCE = 20
"""Iterations without a new cut or a narrower bracket that end a run."""


@attrs.frozen
class Ascent:
    """The cuts are pieces: each iteration adds the lowest at the master's point.

    `radius` is in half-widths of the set. Without it the master is proximal.
    """

    problem: ex.Importance
    context: ex.Context
    master: Callable[[ex.BundleMaster], ex.BundleMasterResult]
    project: ex.Projection
    tol: float
    max_iter: int
    descent: float
    radius: float | None = None

    def __call__(self, rows: slice) -> Metrics:
        problem, pieces, j = self.problem, self.problem.pieces, self.problem.which[rows]
        width = half_width(problem)
        x = y = witness = self.project(np.zeros_like(problem.slopes[:1]))
        members, weights, proof = np.empty(0, np.intp), np.empty(0), (j, np.zeros(1))
        lower, upper = np.array([-math.inf]), np.array([math.inf])
        at_center, predicted, reach, waited, best = -math.inf, math.inf, width, 0, math.inf
        for iteration in range(self.max_iter + 1):
            rival, lowest = pieces.lowest(y, problem.among, j)
            value = lowest - pieces.values(j, y)
            lower, witness = (value, y) if value > lower else (lower, witness)
            error = problem.errors(j, lower, upper).item()
            waited, best = (0, error) if error < 0.9 * best else (waited + 1, best)
            if error <= self.tol or waited > PATIENCE or self.context.halted:
                break
            known = rival in members
            if known or not iteration or value - at_center > self.descent * (predicted - at_center):
                x, at_center, reach = y, value.item(), min(GROWTH * reach, LONGEST * width)
            if not known:
                members, weights, waited = np.append(members, rival), np.append(weights, 0.0), 0
            model = self._model(j, members, x, weights, reach, width)
            answer = self.master(model)
            if not (np.isfinite(answer.x).all() and np.isfinite(answer.weights).all()):
                break
            y, weights = self.project(answer.x[None]), answer.weights
            predicted = at_center - model.model(y[0]).max()
            bound = pieces.ceilings(j, members[None], weights[None])
            upper, proof = (bound, (members, weights)) if bound < upper else (upper, proof)
        return Metrics(lower, upper, witness, proof[0][None], proof[1][None], iteration)

    def _model(
        self,
        j: np.typing.NDArray[np.intp],
        members: np.typing.NDArray[np.intp],
        x: ex.Array,
        weights: ex.Array,
        reach: float,
        width: float,
    ) -> ex.BundleMaster:
        """The cuts of φ(x) − φ, which is convex."""
        problem = self.problem
        slopes = problem.slopes[j] - problem.slopes[members]
        offsets = (
            coordinates(slopes) @ coordinates(x)[0] + problem.offsets[j] - problem.offsets[members]
        )
        step = reach / (float(norm(coordinates(slopes)).max()) or 1.0)
        return ex.BundleMaster(
            slopes,
            offsets - offsets.max(),
            x[0],
            step=None if self.radius else step,
            radius=self.radius and self.radius * width,
            domain=problem.domain,
            start=weights,
        )


def half_width(problem: ex.Importance) -> float:
    """The size of the set along its widest axis."""
    if problem.slopes.ndim > 2:
        return 1.0
    axes = np.eye(problem.slopes.shape[1])
    return float(np.max(problem.domain.support(axes) + problem.domain.support(-axes))) / 2 or 1.0
