"""Linear systems on one fixed grid: Runge-Kutta for the response, and a hull of end states.

With the free motion x₀, and x(t) = x₀ + Σ G_k·(u_k, d_k), no control ends nearer to the target C
than, for any unit v,

    ψ(t) = ⟨v, x₀⟩ − σ_C(v) − Σ σ_U(−G_kᵀv) + Σ σ_D(G_kᵀv).
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypedDict

import attrs
import numpy as np
from numpy.polynomial import Chebyshev

import extremal as ex
from extremal.kit.options import Positive, checked
from extremal.kit.reach import Probe
from extremal_reference.batches import outcome
from extremal_reference.hull import farthest, nearest_in_hull
from extremal_reference.prox import judge

CELLS, STEPS, TRIES = 1021, 300, 200
MARGIN = 0.2
"""The share of the tolerance that is left for the errors of the grid."""

Steering = ex.Reach | ex.MinimumTime


class Try(NamedTuple):
    """The best signals for one time, where they end, how near that is, and the direction v."""

    time: float
    signals: ex.Array
    end: ex.Array
    level: float
    v: ex.Array


class System:
    """A problem's dynamics from one start, and one of its targets."""

    def __init__(
        self, problem: Steering, x: ex.Array, C: ex.ConvexSet, context: ex.Context
    ) -> None:
        self.problem, self.x, self.C, self.m = problem, x, C, problem.system.m
        self.depth = C.radius if isinstance(C, ex.Ball) and C.p == 2 else 0.0
        self.center = farthest(C, np.zeros((1, len(x))))[0]
        self.project, self.allow = (
            context.projection(each, judge(context, "projection", each))
            for each in (C, problem.controls)
        )
        self.least: dict[tuple[float, float], tuple[ex.Array, ex.Array]] = {}

    def level(self, y: ex.Array) -> float:
        """The distance to the target, which goes on below zero inside a Euclidean ball."""
        nearest = self.center if self.depth else self.project(y[None])[0]
        return float(np.linalg.norm(y - nearest)) - self.depth

    def response(self, time: float) -> tuple[ex.Array, ex.Array, ex.Array]:
        """Φ, each G_k, and the end without signals. Backwards, [Φ Γ] has the rate Φ·[A B E w]."""
        n, h = len(self.x), time / CELLS
        F = self.problem.system.at(np.linspace(time, 0, 2 * CELLS + 1))
        a = F[:-1:2]
        b = (np.eye(n) + h / 2 * a[..., :n]) @ F[1::2]
        c = (np.eye(n) + h / 2 * b[..., :n]) @ F[1::2]
        steps = h / 6 * (a + 2 * b + 2 * c + (np.eye(n) + h * c[..., :n]) @ F[2::2])
        Phi = np.concatenate([np.eye(n)[None], np.eye(n) + steps[..., :n]])
        for shift in 2 ** np.arange(CELLS.bit_length()):  # The running products, by doubling.
            Phi[shift:] = Phi[:-shift] @ Phi[shift:]
        G, w = np.split(Phi[:-1] @ steps[..., n:], [self.m + self.problem.system.q], axis=2)
        return Phi[-1], G[::-1], Phi[-1] @ self.x + w.sum(axis=(0, 2))

    def psi(self, time: float, *directions: ex.Array) -> list[float]:
        (_, G, free), U, D = self.response(time), self.problem.controls, self.problem.disturbances
        return [
            float(v @ free - self.C.support(v) - self.depth * (1 - np.linalg.norm(v)))
            - float(U.support(-v @ G[..., : self.m]).sum())
            + (0.0 if D is None else float(D.support(v @ G[..., self.m :]).sum()))
            for v in directions
        ]

    def steer(self, time: float) -> Try:
        """The least level at a time, against a disturbance that answers the last direction."""
        (_, G, free), U, D = self.response(time), self.problem.controls, self.problem.disturbances
        v, d = free - self.center, np.zeros((CELLS, 0))
        for _ in range(10 if D else 1):
            if D and (v.any() or not d.size):
                d = farthest(D, v @ G[..., self.m :])
            points, signals, weights = list[ex.Array](), [], np.zeros(0)
            for _ in range(STEPS):
                signal = np.hstack([farthest(U, -v @ G[..., : self.m]), d])
                aim = self.center if self.depth else farthest(self.C, v[None])[0]
                point = free + np.einsum("kij,kj->i", G, signal) - aim
                if points and v @ (v - point) <= 1e-9 * np.linalg.norm(v) * np.linalg.norm(point):
                    break
                points.append(point)
                signals.append(signal)
                weights = nearest_in_hull(np.array(points), np.append(weights, 0.0))
                v = weights @ np.array(points)
                v = v * (np.linalg.norm(v) > 1e-12 * np.abs(points).max())
        signal = np.hstack([self.allow(np.tensordot(weights, signals, 1)[:, : self.m]), d])
        end = free + np.einsum("kij,kj->i", G, signal)
        return Try(time, signal, end, self.level(end), v / max(float(np.linalg.norm(v)), 1e-300))

    def floor(self, a: Try, b: Try) -> tuple[ex.Array, ex.Array]:
        """Times from one try to the next, and a bound on the level from each until the next."""
        if (a.time, b.time) not in self.least:
            nodes = a.time + (b.time - a.time) * (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
            values = np.transpose([self.psi(time, a.v, b.v) for time in nodes])
            fine = np.linspace(a.time, b.time, 2000)
            fits = [Chebyshev.fit(nodes - a.time, each, 8) for each in values]
            curves = np.array([f(fine - a.time) - np.abs(f.coef[-2:]).sum() for f in fits])
            lowest = np.minimum(curves[:, :-1], curves[:, 1:]).max(axis=0)
            self.least[a.time, b.time] = fine[:-1], np.maximum(lowest, -self.depth)
        return self.least[a.time, b.time]

    def explore(
        self, start: float, choose: Callable[[list[Try]], float | None], context: ex.Context
    ) -> list[Try]:
        """Try a time for each two radians up to the horizon, and then those that `choose` gives."""
        A = self.problem.system.at(np.linspace(0, self.problem.horizon, 11))[..., : len(self.x)]
        turns = np.abs(np.linalg.eigvals(A)).max() * (self.problem.horizon - start) / 2
        times = np.unique(np.linspace(start, self.problem.horizon, 2 + min(int(turns), TRIES)))
        tried = list(map(self.steer, times))
        while (
            1 < len(tried) <= TRIES and not context.halted and (time := choose(tried)) is not None
        ):
            tried = sorted([*tried, self.steer(time)], key=lambda each: each.time)
        return tried

    def size(self) -> float:
        """The length that the tolerance refers to."""
        distance, axes = max(self.level(self.x), 0.0), np.eye(len(self.x))
        half = float(np.max(self.C.support(axes) + self.C.support(-axes))) / 2
        return distance + min(half, 100 * (distance + float(np.linalg.norm(self.x))) or half)


class Shared(TypedDict):
    """The fields that both results take from the tries."""

    times: ex.Array
    control: ex.Array
    disturbance: ex.Array
    terminal: ex.Array
    proofs: tuple[tuple[tuple[Probe, ...], ...], ...]


def shared(problem: Steering, best: list[Try], tries: list[list[list[Try]]]) -> Shared:
    system = problem.system
    signals = np.reshape([each.signals for each in best], (-1, CELLS, system.m + system.q))
    return Shared(
        times=np.outer([each.time for each in best], np.linspace(0, 1, CELLS + 1)),
        control=signals[..., : system.m],
        disturbance=signals[..., system.m :],
        terminal=np.reshape([each.end for each in best], (-1, system.n)),
        proofs=tuple(
            tuple(tuple(Probe(t.time, t.v, 1024) for t in tried) for tried in row) for row in tries
        ),
    )


@attrs.frozen(field_transformer=checked)
class _Reference:
    tol: Positive = 1e-4

    def decline(self, problem: Steering) -> str | None:
        if problem.system.frequency * problem.horizon > CELLS / 10:
            return "its one grid is too coarse for so many oscillations"
        if problem.costs:
            return "it takes sets as targets"
        return None if all(each.bounded for each in problem.targets) else "a target is unbounded"


@attrs.frozen
class Reach(_Reference):
    """For a tube, it halves the stretch of time whose bound is lowest."""

    def solve(self, problem: ex.Reach, context: ex.Context) -> ex.ReachResult:
        best, tries, values, slopes, errors = [], [], [], [], []
        for x in problem.points:
            systems = [System(problem, x, C, context) for C in problem.targets]
            size = min(system.size() for system in systems)
            with np.errstate(all="ignore"):
                found = [self._least(system, problem.after, size, context) for system in systems]
            tries.append([tried for _, tried in found])
            best.append(min((each for tried in tries[-1] for each in tried), key=lambda t: t.level))
            values.append(
                min(best[-1].level, *(low for low, _ in found)) - MARGIN * self.tol * size
            )
            slopes.append(best[-1].v @ systems[0].response(best[-1].time)[0])
            errors.append((best[-1].level - values[-1]) / (abs(values[-1]) + size))
        simple = not problem.tube and len(problem.targets) == 1
        return ex.ReachResult(
            problem=problem,
            x=np.reshape(slopes, problem.points.shape),
            value=np.array(values),
            gap=np.array([each.level for each in best]) - values,
            bound="exact" if problem.disturbances is None else "lower" if simple else "none",
            **shared(problem, best, tries),
            **outcome(np.array(errors), self.tol, context.halted or ex.Status.STALLED),
        )

    def _least(
        self, system: System, start: float, size: float, context: ex.Context
    ) -> tuple[float, list[Try]]:
        def lowest(tried: list[Try]) -> tuple[float, float]:
            return min(
                (float(system.floor(a, b)[1].min()), (a.time + b.time) / 2)
                for a, b in pairwise(tried)
            )

        def choose(tried: list[Try]) -> float | None:
            low, middle = lowest(tried)
            return middle if min(each.level for each in tried) - low > self.tol * size / 2 else None

        tried = system.explore(start, choose, context)
        low = lowest(tried)[0] if tried[1:] else system.psi(start, tried[0].v)[0]
        return max(low, -system.depth), tried


@attrs.frozen
class MinimumTime(_Reference):
    """Halves the first stretch of time that may hold an arrival."""

    def solve(self, problem: ex.MinimumTime, context: ex.Context) -> ex.MinimumTimeResult:
        best, tries, earliest = [], [], []
        for x in problem.points:
            with np.errstate(all="ignore"):
                found = [
                    self._first(System(problem, x, C, context), context) for C in problem.targets
                ]
            earliest.append(min(opens for opens, _ in found))
            tries.append([tried for _, tried in found])
            every = [each for tried in tries[-1] for each in tried]
            best.append(min(every, key=lambda t: (t.level > 0, -t.time if t.level > 0 else t.time)))
        never, arrived = np.isinf(earliest), np.array([each.level <= 0 for each in best], bool)
        value = np.where(arrived, [each.time for each in best], np.where(never, np.inf, np.nan))
        with np.errstate(invalid="ignore"):
            gap = np.where(
                arrived,
                np.maximum(value - np.multiply(earliest, 1 - MARGIN * self.tol), 0),
                np.where(never, 0, np.inf),
            )
            errors = np.where(gap == 0, 0.0, gap / value)
        fields = shared(problem, best, tries)
        return ex.MinimumTimeResult(
            problem=problem,
            x=fields["control"],
            value=value,
            gap=gap,
            **fields,
            **outcome(errors, self.tol, context.halted or ex.Status.STALLED),
        )

    def _first(self, system: System, context: ex.Context) -> tuple[float, list[Try]]:
        def opening(tried: list[Try]) -> tuple[float, float]:
            """The first time that is not excluded, and the next try after it."""
            for a, b in pairwise(tried):
                times, floor = system.floor(a, b)
                if (floor <= 0).any():
                    return float(times[np.argmax(floor <= 0)]), b.time
            return (np.inf if tried[0].level > 0 else 0.0), np.inf

        def choose(tried: list[Try]) -> float | None:
            first = min((each.time for each in tried if each.level <= 0), default=np.inf)
            opens, following = opening(tried)
            late = opens * (1 + 0.7 * self.tol)
            if first <= late * (1 + 0.01 * self.tol):
                return None
            return (
                (opens + following) / 2 if following > late else min(late, system.problem.horizon)
            )

        tried = system.explore(0.0, choose, context)
        return opening(tried)[0], tried
