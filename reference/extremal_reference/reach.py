"""Linear systems on one fixed grid: Runge-Kutta for the response, and a hull of end states."""

from collections.abc import Callable
from itertools import pairwise

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Positive, checked
from extremal.kit.reach import Bounds, Plan, Probe, Stretch

CELLS, STEPS, PROBES = 512, 300, 200


def response(bounds: Bounds, time: float) -> tuple[ex.Array, ex.Array]:
    """x(time) = Φx + Σ G_k·(u_k, d_k). The matrix M = [Φ Γ] has Ṁ = Φ·[A B E], going backwards."""
    n, h = bounds.system.n, time / CELLS
    F = bounds.system.at(np.linspace(time, 0, 2 * CELLS + 1))
    Phi, G = np.eye(n), []
    for first, middle, last in zip(F[:-1:2], F[1::2], F[2::2], strict=True):
        a = Phi @ first
        b = (Phi + h / 2 * a[:, :n]) @ middle
        c = (Phi + h / 2 * b[:, :n]) @ middle
        step = h / 6 * (a + 2 * b + 2 * c + (Phi + h * c[:, :n]) @ last)
        Phi = Phi + step[:, :n]
        G.append(step[:, n:])
    return Phi, np.array(G[::-1])


def farthest(convex_set: ex.ConvexSet, v: ex.Array) -> ex.Array:
    """The extreme point along each row of v: the gradient of the support function."""
    v = v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-300)
    slopes = [
        convex_set.support(v + h) - convex_set.support(v - h) for h in 1e-6 * np.eye(v.shape[1])
    ]
    return np.transpose(slopes) / 2e-6


def nearest_in_hull(points: ex.Array, weights: ex.Array) -> ex.Array:
    """Move the weights to the point of the affine hull nearest to 0, dropping any that reach 0."""
    used = np.append(weights[:-1] > 0, True)
    while True:
        first, *others = points[used]
        edges = np.reshape(others, (-1, len(first))) - first
        along = np.linalg.lstsq(edges.T, -first)[0]
        best = np.zeros(len(points))
        best[used] = [1 - along.sum(), *along]
        if best.min() >= 0:
            return best
        shares = np.where(best < 0, weights / np.maximum(weights - best, 1e-300), np.inf)
        weights = np.maximum(weights + shares.min() * (best - weights), 0)
        weights[shares.argmin()], used[shares.argmin()] = 0, False


def steer(bounds: Bounds, x: ex.Array, time: float, project: ex.Projection) -> tuple[float, Plan]:
    """The least level at a time, against a disturbance that answers the last direction."""
    (Phi, G), m, target = response(bounds, time), bounds.system.m, bounds.target
    center = farthest(target.convex_set, np.zeros((1, len(x))))[0]
    v, d = Phi @ x - center, np.zeros((CELLS, 0))
    for _ in range(10 if bounds.disturbances else 1):
        if bounds.disturbances and (v.any() or not d.size):
            d = farthest(bounds.disturbances, v @ G[..., m:])
        points, signals, weights = list[ex.Array](), [], np.zeros(0)
        for _ in range(STEPS):
            signal = np.hstack([farthest(bounds.controls, -v @ G[..., :m]), d])
            aim = center if target.ball else farthest(target.convex_set, v[None])[0]
            point = Phi @ x + np.einsum("kij,kj->i", G, signal) - aim
            if points and v @ (v - point) <= 1e-9 * np.linalg.norm(v) * np.linalg.norm(point):
                break
            points.append(point)
            signals.append(signal)
            weights = nearest_in_hull(np.array(points), np.append(weights, 0.0))
            v = weights @ np.array(points)
            v = v * (np.linalg.norm(v) > 1e-12 * np.abs(points).max())
    signal = np.hstack([project(np.tensordot(weights, signals, 1)[:, :m]), d])
    level = target.level((Phi @ x + np.einsum("kij,kj->i", G, signal))[None])[0]
    probe = Probe(time, v / max(float(np.linalg.norm(v)), 1e-300), CELLS)
    return level, Plan(np.linspace(0, time, CELLS + 1), signal, ((probe,),))


Tried = dict[float, tuple[float, Plan]]
Next = Callable[[Tried, list[tuple[float, float, Stretch]], float], float | None]


def plans(
    problem: ex.Reach | ex.MinimumTime, start: float, choose: Next, context: ex.Context
) -> list[list[tuple[Tried, tuple[Probe, ...]]]]:
    """For each point and target, try the first and the last time, and then those `choose` gives."""
    project = context.projection(problem.controls, "reference")

    def explore(bounds: Bounds, x: ex.Array, scale: float) -> tuple[Tried, tuple[Probe, ...]]:
        tried = {time: steer(bounds, x, time, project) for time in {start, problem.horizon}}
        while True:
            probes = tuple(tried[time][1].proof[0][0] for time in sorted(tried))
            pairs = list(pairwise(probes))
            found = bounds.between(np.tile(x, (len(pairs), 1)), pairs)
            stretches = [(a.time, b.time, s) for (a, b), s in zip(pairs, found, strict=True)]
            time = choose(tried, stretches, scale) if pairs else None
            if time is None or len(tried) > PROBES or context.halted:
                return tried, probes
            tried[time] = steer(bounds, x, time, project)

    with np.errstate(all="ignore"):
        rows = zip(problem.points, problem.scales(), strict=True)
        return [[explore(bounds, x, scale) for bounds in problem.bounds()] for x, scale in rows]


@attrs.frozen(field_transformer=checked)
class _Reference:
    tol: Positive = 1e-4

    def decline(self, problem: ex.Reach | ex.MinimumTime) -> str | None:
        return None if all(each.bounded for each in problem.targets) else "a target is unbounded"


@attrs.frozen
class Reach(_Reference):
    """For a tube, it halves the stretch of time whose bound is lowest."""

    def solve(self, problem: ex.Reach, context: ex.Context) -> ex.ReachResult:
        def choose(
            tried: Tried, stretches: list[tuple[float, float, Stretch]], scale: float
        ) -> float | None:
            a, b, lowest = min(stretches, key=lambda stretch: stretch[2].least)
            gap = min(level for level, _ in tried.values()) - lowest.least
            return (a + b) / 2 if gap > self.tol * scale / 2 else None

        answers = []
        for targets in plans(problem, problem.after, choose, context):
            _, best = min((t for tried, _ in targets for t in tried.values()), key=lambda t: t[0])
            answers.append(best._replace(proof=tuple(probes for _, probes in targets)))
        return problem.answer(answers, tol=self.tol, otherwise=context.halted or ex.Status.STALLED)


@attrs.frozen
class MinimumTime(_Reference):
    """Halves the first stretch of time that may hold an arrival."""

    def solve(self, problem: ex.MinimumTime, context: ex.Context) -> ex.MinimumTimeResult:
        def choose(
            tried: Tried, stretches: list[tuple[float, float, Stretch]], _: float
        ) -> float | None:
            first = min((time for time, (level, _) in tried.items() if level <= 0), default=np.inf)
            for _, b, stretch in stretches:
                if stretch.opens < first * (1 - self.tol):
                    late = stretch.opens * (1 + 0.9 * self.tol)
                    return (stretch.opens + b) / 2 if b > late else late
            return None

        answers = []
        for targets in plans(problem, 0.0, choose, context):
            ranked = [
                (level > 0, time, plan) for t, _ in targets for time, (level, plan) in t.items()
            ]
            *_, best = min(ranked, key=lambda r: (r[0], -r[1] if r[0] else r[1]))
            answers.append(best._replace(proof=tuple(probes for _, probes in targets)))
        return problem.answer(answers, tol=self.tol, otherwise=context.halted or ex.Status.STALLED)
