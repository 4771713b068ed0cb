"""Verifies reachable sets and minimum times, by adaptive integration of the system as given.

From above, the result's control is simulated. From below, each probe's direction v gives

    ψ(t) = ⟨λ(0), x⟩ − J*(v) − ∫₀ᵗ σ_U(−Bᵀλ) ds + ∫₀ᵗ σ_D(Eᵀλ) + ⟨w, λ⟩ ds,    λ(s) = Φ(t, s)ᵀv,

which no control beats at time t. The least ψ between two probes is sought at irregular times.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from extremal.basics import inputs
from extremal.convex.polyhedra import HalfSpace, Polyhedron
from extremal.convex.sets import MEMBERSHIP, Ball, ConvexSet, Ellipsoid
from extremal.errors import InputError
from extremal.numerics.linalg import norm, relative
from extremal.numerics.sampling import irregular
from extremal.problems.batch import SLACK
from extremal.problems.evidence import DOUBT, at_most, claims, same_problem
from extremal.problems.reach.definitions import (
    Goal,
    conjugate,
    depth,
    directions,
    goals,
    level,
    scale,
)
from extremal.problems.reach.responses import Constant, Index, Response, Unresolved, Varying
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.reach.minimum_time import MinimumTime, MinimumTimeResult
    from extremal.problems.reach.reachable_set import Reach, ReachResult
    from extremal.problems.reach.steering import Steering, SteeringResult

FEWEST_TIMES, TIMES_PER_PANEL, ZOOMS = 9, 12, 4
"""How a stretch between two probes is sampled, and how often again around its lowest sample."""
ROWS = 256
MAGNUS = 1e-7
"""The relative error that solvers may make in simulating a system that varies."""


def of_reachable_set(problem: Reach, result: ReachResult, tol: float) -> Iterator[Evidence]:
    """The value is a lower bound at all times, and the control attains value + gap."""
    inputs.shaped_as(result.x, problem.points.shape, "the result's gradient")
    simple = not problem.tube and len(goals(problem)) == 1
    kind = "exact" if problem.disturbances is None else "lower" if simple else "none"
    yield Evidence("claims of another kind of bound", result.bound != kind, 0)
    try:
        with np.errstate(all="ignore"):
            found = list(_of_values(_Judge(problem, result, tol, whole=True), problem, result, tol))
    except Unresolved:
        found = [Evidence("times, signals or flows that cannot be integrated", 1, 0)]
    yield from found


def lower_bounds(problem: Reach, result: ReachResult) -> Array:
    """What the result's probes prove of each point, with our own error held against them."""
    count = len(problem.points)
    try:
        judge = _Judge(problem, result, result.tolerance, whole=True)
    except Unresolved:
        return np.full(count, -np.inf)
    return judge.least(np.full(count, problem.after), np.full(count, problem.horizon), strict=True)


def _of_values(
    judge: _Judge, problem: Reach, result: ReachResult, tol: float
) -> Iterator[Evidence]:
    yield from judge.evidence()
    ends, count = result.times[:, -1], len(problem.points)
    yield Evidence("controls that end before `after`", np.count_nonzero(ends < problem.after), 0)
    size = np.abs(result.value) + judge.scales
    lower = judge.least(np.full(count, problem.after), np.full(count, problem.horizon))
    reached = np.min([level(C, judge.terminal) for C in goals(problem)], axis=0)
    short = reached - judge.doubt * bool(problem.targets) - result.value - result.gap
    yield at_most("relative width of the stated gap", np.abs(result.gap), size, SLACK * tol)
    yield at_most(
        "relative excess of the value over its bound", result.value - lower, size, DOUBT * tol
    )
    yield at_most("relative excess of the simulation over value + gap", short, size, DOUBT * tol)
    if problem.disturbances is None and problem.targets and not result.caveat:
        overhangs = np.min([_overhang(C, judge) for C in problem.targets], axis=0)
        name = "miss of a limit, over its half-width, where the value is not positive,"
        yield at_most(name, np.where(result.value <= 0, overhangs, 0.0), 1.0, 0.02)
    errors = []
    for index in range(len(goals(problem))):
        probes = [
            min(proof[index], key=lambda p: abs(p.time - t))
            for proof, t in zip(result.proofs, ends, strict=True)
        ]
        v, times = (
            directions([p.direction for p in probes], problem),
            np.array([p.time for p in probes]),
        )
        slopes = (
            judge.flow.pull(lambda y: 0 * y[:, 0], v, np.arange(count), times)[0] if count else v
        )
        errors.append(relative(norm(result.x - slopes), np.maximum(norm(slopes), 1e-6 * norm(v))))
    limit = max(tol, 1e6 * judge.flow.accuracy)
    yield at_most("relative error of the gradient", np.min(errors, axis=0), 1.0, limit)


def _overhang(C: ConvexSet, judge: _Judge) -> Array:
    """For each end, its worst miss in a coordinate in which the target is more than a point."""
    y, axes = judge.terminal, np.eye(judge.problem.system.n)
    high, low = C.support(axes), -C.support(-axes)
    wide = high - low > 1e-6 * (np.abs(y) + np.abs(judge.problem.points))
    miss = np.maximum(y - high, low - y) - judge.doubts
    return np.asarray(np.max(2 * miss / (high - low), axis=1, where=wide & (miss > 0), initial=0.0))


def of_arrival(problem: MinimumTime, result: MinimumTimeResult, tol: float) -> Iterator[Evidence]:
    """The control arrives at the stated time, and none arrives before that less the gap."""
    differs = not np.array_equal(result.x, result.control)
    yield Evidence("differences between x and the control", differs, 0)
    try:
        with np.errstate(all="ignore"):
            found = list(_of_times(_Judge(problem, result, tol, whole=False), problem, result, tol))
    except Unresolved:
        found = [Evidence("times, signals or flows that cannot be integrated", 1, 0)]
    yield from found


def _of_times(
    judge: _Judge, problem: MinimumTime, result: MinimumTimeResult, tol: float
) -> Iterator[Evidence]:
    yield from judge.evidence()
    never, value = result.value == np.inf, result.value
    error = np.where(never, np.abs(result.gap), np.abs(value - result.times[:, -1]))
    yield at_most("relative error of the time", error, np.where(never, 0.0, value), DOUBT * tol)
    yield at_most(
        "relative width of the stated gap", np.abs(result.gap), np.abs(value), SLACK * tol
    )
    misses = np.min([_misses(judge, C, tol) for C in problem.targets], axis=0)
    yield at_most("miss of the target, over its leeway,", np.where(never, 0.0, misses), 1.0, SLACK)
    until = np.where(never, problem.horizon, value * (1 - max(DOUBT * tol, 1e-10)) - result.gap)
    excluded = judge.least(np.zeros(len(value)), np.where(value == 0, -1.0, until), strict=True) > 0
    yield Evidence("points with an earlier time that is not excluded", np.sum(~excluded), 0)


def _misses(judge: _Judge, C: ConvexSet, tol: float) -> Array:
    """How far each end lies outside, over what the manual allows: in all, and for each limit."""
    problem, y, touching = judge.problem, judge.terminal, max(1e-3 * tol, 1e-12)
    distance = np.maximum(np.min([level(T, problem.points) for T in problem.targets], axis=0), 0)
    scales = np.minimum(judge.scales, 100 * distance + 1e-4 * norm(problem.points))
    overall = relative(np.maximum(level(C, y) - judge.doubt, 0.0), touching * scales)
    normals = np.eye(y.shape[1])
    if isinstance(C, Polyhedron | HalfSpace | Ellipsoid):
        faces = C.normal[None] if isinstance(C, HalfSpace) else C.A
        faces = np.linalg.eigh(faces)[1].T if isinstance(C, Ellipsoid) else faces
        normals = np.vstack([normals, faces / norm(faces)[:, None]])
    high, low = C.support(normals), -C.support(-normals)
    beyond = np.maximum(y @ normals.T - high, low - y @ normals.T) - judge.doubts @ np.abs(
        normals.T
    )
    by_width = np.where(np.isfinite(high - low), 1e-3 * (high - low) / 2, 0.0)
    worst = relative(np.maximum(beyond, 0.0), by_width).max(axis=1)
    for row in np.flatnonzero((worst > 1) & (overall <= SLACK)).tolist():
        motion = 2 * np.ptp(judge.path(row) @ normals.T, axis=0)  # Twice, as it is only sampled.
        flat = by_width <= 1e-14 * motion
        leeway = np.where(
            flat, 10 * touching * motion + 1e-15 * scales[row], by_width + 1e-12 * motion
        )
        worst[row] = relative(np.maximum(beyond[row], 0.0), leeway).max()
    if isinstance(C, Ball | Ellipsoid):
        sharp = by_width.min() >= 1e-11 * judge.terms.max(axis=1) + 10 * judge.doubt
        worst = np.maximum(worst, np.where(sharp, C.excess(y) / 1e-3, 0.0))
    return np.asarray(np.maximum(overall, worst))


class _Judge:
    """The system's own flow, and where the result's signals lead in it."""

    def __init__(self, problem: Steering, result: SteeringResult, tol: float, whole: bool) -> None:
        _check_shapes(problem, result)
        self.problem, self.result, self.tol = problem, result, tol
        times, system = result.times, problem.system
        probed = (p.time for proof in result.proofs for chain in proof for p in chain)
        self.untimely = sum(not 0 <= time <= problem.horizon for time in probed)
        ordered = (
            (times[:, 0] == 0)
            & (np.diff(times) >= 0).all(axis=1)
            & (times[:, -1] <= problem.horizon)
        )
        self.untimely += int(np.sum(~ordered))
        if self.untimely or not np.isfinite(result.signals()).all():
            raise Unresolved
        # An arrival needs no flow beyond it, where that may overflow.
        needed = (
            problem.horizon if whole or np.isinf(result.value).any() else times.max(initial=0.0)
        )
        accuracy = min(max(1e-6 * tol, 1e-14), 1e-9)
        self.flow: Response = (Varying if system.varies else Constant)(system, needed, accuracy)
        ends = list(map(self.flow.end, problem.points, times, system.driving(result.signals())))
        self.terminal, self.terms = np.reshape(ends, (-1, 2, system.n)).swapaxes(0, 1)
        self.doubts = self.terms * max(
            self.flow.accuracy - 10 * accuracy + 1e-13, MAGNUS * system.varies
        )
        self.doubt = norm(self.doubts)
        sizes = [scale(C, problem.points) for C in problem.targets]
        self.scales = np.min(sizes, axis=0) if sizes else problem.scales()

    def evidence(self) -> Iterator[Evidence]:
        """What holds for both problems: the signals are allowed, and end where it is stated."""
        problem, result = self.problem, self.result
        yield from claims(result)
        yield same_problem(result.problem, problem)
        for name, C, signal in (
            ("control", problem.controls, result.control),
            ("disturbance", problem.disturbances, result.disturbance),
        ):
            if C is not None and signal.size:
                excess = C.excess(signal.reshape(-1, signal.shape[2]))
                yield at_most(f"excess of the {name} over its set", excess, 1.0, MEMBERSHIP)
        error = np.abs(result.terminal - self.terminal) - self.doubts
        size = self.terms + 1e-6 * norm(self.terms)[:, None]
        yield at_most("relative error of the terminal state", error, size, DOUBT * self.tol)

    def path(self, row: int) -> Array:
        """The state of one point at some of its times."""
        times, signals = self.result.times[row], self.result.signals()[row]
        signals = self.problem.system.driving(signals)
        stops = np.unique(np.rint(irregular(48) * len(signals)).astype(int))
        return np.array(
            [self.flow.end(self.problem.points[row], times[: k + 1], signals[:k])[0] for k in stops]
        )

    def least(self, start: Array, end: Array, strict: bool = False) -> Array:
        """For each point, the least bound from its start to its end; infinite if that is empty.

        Our own error counts in the result's favour, unless it is `strict`.
        """
        least = np.full(len(start), np.inf)
        for index, C in enumerate(goals(self.problem)):
            for first in range(0, len(start), ROWS):
                rows, v, spans = [], [], []
                for row in range(first, min(first + ROWS, len(start))):
                    chain = sorted(self.result.proofs[row][index], key=lambda probe: probe.time)
                    cuts = [-np.inf, *(probe.time for probe in chain[1:-1]), np.inf]
                    for k, (left, right) in enumerate(pairwise(cuts)):
                        a, b = max(left, start[row]), min(right, end[row])
                        if a < b or (start[row] == end[row] and left < start[row] <= right):
                            rows.append(row)
                            v += [chain[k].direction, chain[min(k + 1, len(chain) - 1)].direction]
                            spans.append((a, b))
                if rows:
                    V = directions(v, self.problem)
                    found = self._lowest(C, np.array(rows), V, np.array(spans), strict)
                    np.minimum.at(least, rows, found)
        return least

    def _lowest(self, C: Goal, rows: Index, v: Array, spans: Array, strict: bool) -> Array:
        """For each stretch, the least of the greater of its two ψ."""
        a, b = spans.T
        if np.array_equal(a, b):
            return self._envelope(C, rows, v, np.arange(len(a)), a, strict)
        panels = np.searchsorted(self.flow.edges, b) - np.searchsorted(self.flow.edges, a)
        each = 2 if self.problem.system.varies else TIMES_PER_PANEL  # Its panels are short.
        counts, lowest = FEWEST_TIMES + each * panels, np.full(len(a), np.inf)
        for _ in range(ZOOMS + 1):
            owner, firsts = np.repeat(np.arange(len(a)), counts), np.cumsum(counts) - counts
            shares = np.concatenate(
                list(map({k: irregular(k) for k in set(counts.tolist())}.__getitem__, counts))
            )
            times = a[owner] + shares * (b - a)[owner]
            values = self._envelope(C, rows, v, owner, times, strict)
            best = np.lexsort((values, owner))[firsts]
            lowest = np.minimum(lowest, values[best])
            a, b = (
                times[np.maximum(best - 1, firsts)],
                times[np.minimum(best + 1, firsts + counts - 1)],
            )
            counts = np.full(len(a), FEWEST_TIMES)
        return lowest

    def _envelope(
        self, C: Goal, rows: Index, v: Array, owner: Index, times: Array, strict: bool
    ) -> Array:
        problem, D, m = self.problem, self.problem.disturbances, self.problem.system.m

        def cost(y: Array) -> Array:
            gusts = 0.0 if D is None else D.support(y[:, m : m + problem.system.q])
            return problem.controls.support(-y[:, :m]) - gusts - problem.system.affine * y[:, -1]

        twice = (v[0::2] != v[1::2]).any(axis=1)[owner]
        probe, where = (
            np.append(2 * owner, 2 * owner[twice] + 1),
            np.append(np.arange(len(owner)), np.flatnonzero(twice)),
        )
        slopes, spent, size = self.flow.pull(cost, v, probe, times[where])
        terms = slopes * problem.points[rows[probe // 2]]
        psi = terms.sum(axis=1) - spent - conjugate(C, v, self.terminal[rows].repeat(2, 0))[probe]
        psi += 0.0 if strict else self.flow.accuracy * (np.abs(terms).sum(axis=1) + size)
        envelope = np.full(len(owner), -depth(C))
        np.maximum.at(envelope, where, np.where(np.isfinite(psi), psi, -np.inf))
        return envelope


def _check_shapes(problem: Steering, result: SteeringResult) -> None:
    count, cells, system = len(problem.points), np.shape(result.times)[-1] - 1, problem.system
    for name, shape in {
        "value": (),
        "gap": (),
        "times": (cells + 1,),
        "terminal": (system.n,),
        "control": (cells, system.m),
        "disturbance": (cells, system.q),
    }.items():
        inputs.shaped_as(getattr(result, name), (count, *shape), f"the result's {name}")
    chains = [[bool(chain) for chain in proof] for proof in result.proofs]
    if chains != [[True] * len(goals(problem))] * count:
        raise InputError("the result must have probes for each point and each target")
