"""The master problem, and a proximal bundle method that keeps every cut."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, checked
from extremal_reference.barrier import Barrier, Chart, central_path, chart_of, flat, powers, unknown
from extremal_reference.projection import project


@attrs.frozen(field_transformer=checked)
class Master:
    """Follows the central path as far as rounding allows."""

    tol: Positive = 1e-7

    def decline(self, problem: ex.BundleMaster) -> str | None:
        return unknown(problem.domain, problem.center.size)

    def solve(self, problem: ex.BundleMaster, context: ex.Context) -> ex.BundleMasterResult:
        center, G, o = flat(problem.center[None])[0], flat(problem.slopes), problem.offsets
        chart = chart_of(problem.domain, problem.center)

        def shifted(barrier: Barrier) -> Barrier:
            return lambda move: barrier(center + move)

        start, barriers = chart.inside - center, list(map(shifted, chart.barriers))
        steepness = float(np.linalg.norm(G[o.argmax()]) or np.abs(G).max()) or 1.0
        length = problem.radius or (problem.step or 0.0) * steepness
        if problem.radius:
            start *= min(1, problem.radius / (2 * np.linalg.norm(start) or 1))
            barriers.append(powers(np.eye(len(center)) / problem.radius, 0 * center, 2))
        size = steepness * (length + float(np.linalg.norm(start)))
        curvature = 1 / problem.step if problem.step else 0.0
        # Only a point right on the path tells the multiplier of the trust region.
        centered = 1e-8 if problem.radius and problem.domain else 0.1
        chart = Chart(start, chart.basis, barriers)
        path = central_path(G, o - o.max(), chart, size, curvature, centered)
        visited, multiplier = [(start, np.ones(len(o)), 0.0)], 0.0
        for move, weights, mu in path:
            if problem.radius and (slack := length**2 - float(move @ move)) > 1e-7 * length**2:
                multiplier = 2 * mu / slack
            visited.append((move, weights, multiplier))
            if mu * len(o) < 1e-10 * (o.max() - np.max(G @ move + o)):
                break
        answers = []
        for move, weights, multiplier in reversed(visited):  # Rounding may spoil the last ones.
            y = (center + move).view(problem.center.dtype).reshape(problem.center.shape)
            answers.append(problem.answer(y, weights, multiplier, tol=self.tol))
            if answers[-1].converged:
                break
        return min(answers, key=lambda answer: np.nan_to_num(answer.certificate, nan=np.inf))


@attrs.frozen(field_transformer=checked)
class Bundle:
    """The step doubles after a good decrease and near the end, and halves after a bad rise."""

    tol: Positive = 1e-8
    max_iter: Count = 1000

    def decline(self, problem: ex.Nonsmooth) -> str | None:
        return unknown(problem.domain, problem.x0.size)

    def solve(self, problem: ex.Nonsmooth, context: ex.Context) -> ex.NonsmoothResult:
        shape, C = problem.x0.shape, problem.domain
        y = problem.x0 if C is None else project(C, problem.x0[None])[0]
        points, values, G = np.empty((0, y.size)), np.empty(0), np.empty((0, y.size))
        best, t, predicted, weights, status = 0, 0.0, 0.0, np.ones(1), ex.Status.ITERATION_LIMIT
        for _ in range(self.max_iter + 1):
            value, slope = problem.evaluate(y)
            context.count()
            if np.isfinite(slope).all() or not len(values):
                points, G = np.vstack([points, y.ravel()]), np.vstack([G, slope])
                values = np.append(values, value)
            gain = float(values[best]) - value
            best = len(values) - 1 if gain > 0.1 * predicted else best
            t = t or float((np.linalg.norm(y) or 1) / (np.linalg.norm(slope) or 1))
            t *= 2 if gain > 0.5 * predicted else 0.5 if not gain >= -10 * predicted else 1
            if fault := _fault(problem, value, slope, points, values, G):
                return self._result(problem, (points, values, G), best, weights, fault)
            x = points[best]
            offsets = values + np.sum(G * (x - points), axis=1) - values[best]
            model = ex.BundleMaster(
                G.reshape(-1, *shape), offsets, x.reshape(shape), step=t, domain=C
            )
            answer = Master().solve(model, context)
            y, weights, predicted = answer.x, answer.weights, -model.model(answer.x).max()
            proof = problem.prove(x, values[best], (points, values, G), weights)
            if proof.certificate <= self.tol or context.halted:
                status = context.halted or ex.Status.CONVERGED
                break
            t *= (
                4
                if predicted <= self.tol * proof.size
                and t * self.tol * proof.size < 100 * proof.radius**2
                else 1
            )
        return self._result(problem, (points, values, G), best, weights, status)

    def _result(
        self,
        problem: ex.Nonsmooth,
        cuts: tuple[ex.Array, ex.Array, ex.Array],
        best: int,
        weights: ex.Array,
        status: ex.Status,
    ) -> ex.NonsmoothResult:
        points, values, _ = cuts
        weights = np.append(weights, np.zeros(len(values) - len(weights)))
        result = problem.answer(
            points[best], values[best], cuts, weights, tol=self.tol, otherwise=status
        )
        return attrs.evolve(result, iterations=len(values) - 1)


def _fault(
    problem: ex.Nonsmooth,
    value: float,
    slope: ex.Array,
    points: ex.Array,
    values: ex.Array,
    G: ex.Array,
) -> ex.Status | None:
    """No cut of a convex function lies above any of its values."""
    if value == -np.inf or np.abs(points).max() > 1e20 * max(np.abs(problem.x0).max(), 1):
        return ex.Status.UNBOUNDED
    if not np.isfinite(G).all() or (value != np.inf and not np.isfinite(slope).all()):
        return ex.Status.NON_FINITE
    moves = points[-1] - points
    excess = np.maximum(
        values + np.sum(G * moves, axis=1) - values[-1], values[-1] - moves @ G[-1] - values
    )
    size = np.abs(values).max() + np.abs(G).max() * np.abs(points).max()
    return ex.Status.NOT_CONVEX if excess.max() > 1e-9 * size else None
