"""What the pruning rules share: twins, cheap bounds, the pieces that matter, and the loss."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal.kit import norm
from extremal.kit.bundle import Indices, coordinates

SAME = 1e-12
"""The relative difference of slopes below which pieces are examined as twins."""

FAR_OUT = 1e3
"""The projection of a point this many extents of the domain away is nearly an extreme point."""

MIXED = 32
"""How many random points are averaged into one that no two different pieces tie at."""

PROBES = 2048
"""How many pieces are probed between two looks at the clock."""

LEADERS = 16
"""How many dropped pieces are solved first, for a loss below which the others need no accuracy."""


class Pruner:
    """One pruning. For each piece it holds a point where the piece does well, and bounds on δ."""

    def __init__(
        self, problem: ex.Pruning, context: ex.Context, tol: float, threads: int | None
    ) -> None:
        self.threads = threads
        self.problem, self.pieces, self.context, self.tol = problem, problem.pieces, context, tol
        self.project = context.projection(self.pieces.domain)
        count = len(self.pieces)
        self.threshold = tol / 2 * float(self.pieces.sizes(np.arange(count)).min())
        self.twin = self._twins()
        self.distinct = np.flatnonzero(self.twin == np.arange(count))
        self.points = np.zeros_like(self.pieces.slopes)
        self.lower, self.upper = np.full(count, -math.inf), np.full(count, math.inf)
        self.rivals, self.weights = np.arange(count)[:, None], np.ones((count, 1))
        self.solved = np.zeros(count, bool)
        self.importance = self.solver()

    def solver(self, tol: float | None = None) -> Callable[[ex.Importance], ex.ImportanceResult]:
        """The solver in the role "importance". An empty run makes the roles within it known."""
        example = ex.Importance(self.pieces.slopes[:1], 0.0, self.pieces.domain, which=[])
        ask = partial(self.context.solver, example, role="importance", threads=self.threads)
        solve = ask() if tol is None else ask(tol=tol)
        solve(example)
        return solve

    def measure(
        self,
        which: Indices,
        among: Indices,
        window: tuple[float, float] = (-math.inf, math.inf),
        solve: Callable[[ex.Importance], ex.ImportanceResult] | None = None,
    ) -> ex.ImportanceResult:
        """The importance of some pieces against some."""
        pieces, self.solved[which] = self.pieces, True
        data = pieces.slopes, pieces.offsets, pieces.domain
        return (solve or self.importance)(
            ex.Importance(*data, which=which, among=among, window=window)
        )

    def essential(self) -> Indices:
        """Pieces whose minimum is that of all. Each of the others gets its proof.

        A piece is dropped only against those already kept, so near-twins never go together. Where
        a piece beats them, the best of all pieces at that point joins them (Clarkson's scheme).
        """
        inside = self._inner_point()
        kept = np.union1d(self._probe(), self.pieces.lowest(inside, self.distinct)[0])
        waiting = np.setdiff1d(self.distinct, kept)
        while len(waiting := self._undominated(waiting, kept, self.threshold)):
            found = self.measure(waiting, kept, (self.threshold, self.threshold))
            self._note(waiting, found.upper, found.rivals, found.weights)
            beats = (found.upper > self.threshold) & (found.lower > self.threshold / 2)
            undecided = waiting[(found.upper > self.threshold) & ~beats]
            # A witness is often a corner at which pieces tie. A slight move inwards parts them.
            share = np.minimum(found.lower[beats] / (16 * self.pieces.sizes(waiting[beats])), 1e-3)
            witnesses = found.x[beats] + ((inside - found.x[beats]).T * share).T
            winners = self.pieces.lowest(witnesses, waiting)[0]
            self.points[winners] = witnesses
            kept = np.union1d(kept, np.append(winners, undecided))
            waiting = np.setdiff1d(waiting[beats], kept)
        return kept

    def bound_loss(self, kept: Indices) -> None:
        """Prove for each dropped piece that it loses no more than the worst of them does."""
        dropped = np.setdiff1d(self.distinct, kept)
        self.upper[dropped] = math.inf
        margins = self.pieces.margins(dropped, self.points[dropped], kept)
        loss = float(np.max(margins, initial=self.threshold))
        for group in np.split(dropped[np.argsort(-margins, kind="stable")], [LEADERS]):
            if len(waiting := self._undominated(group, kept, loss)):
                found = self.measure(waiting, kept, (loss, math.inf))
                self._note(waiting, found.upper, found.rivals, found.weights)
                loss = max(loss, float(found.lower.max()))

    def answer(self, kept: Indices) -> ex.PruningResult:
        """The result. A twin takes the proof of its representative, or else that piece itself."""
        self._note(kept, np.full(len(kept), -math.inf), kept[:, None], np.ones((len(kept), 1)))
        proofs = self.rivals[self.twin], self.weights[self.twin]
        result = self.problem.answer(kept, *proofs, tol=self.tol)
        status = self.context.halted or result.status
        return attrs.evolve(result, status=status, solved=int(self.solved.sum()))

    def pair_bounds(self, which: Indices, among: Indices) -> tuple[Indices, ex.Array]:
        """The best rival at each piece's point, and the bound on δ that it gives alone."""
        rivals = self.pieces.lowest(self.points[which], among, which)[0]
        return rivals, self.pieces.ceilings(which, rivals[:, None], np.ones((len(which), 1)))

    def _undominated(self, which: Indices, kept: Indices, level: float) -> Indices:
        """Those pieces that no single kept one is seen to hold down to `level`."""
        rivals, bounds = self.pair_bounds(which, kept)
        self._note(which, bounds, rivals[:, None], np.ones((len(which), 1)))
        return which[self.upper[which] > level]

    def _note(self, which: Indices, bounds: ex.Array, rivals: Indices, weights: ex.Array) -> None:
        """Keep the proofs that are better than those at hand."""
        better, width = bounds < self.upper[which], rivals.shape[1]
        if (extra := width - self.rivals.shape[1]) > 0:
            self.rivals = np.pad(self.rivals, [(0, 0), (0, extra)])
            self.weights = np.pad(self.weights, [(0, 0), (0, extra)])
        rows = which[better]
        self.upper[rows], self.weights[rows] = bounds[better], 0.0
        self.rivals[rows, :width], self.weights[rows, :width] = rivals[better], weights[better]

    def _twins(self) -> Indices:
        """For each piece, the lowest of those with its slope. Sorting brings them together."""
        pieces, flat = self.pieces, coordinates(self.pieces.slopes)
        direction = np.random.default_rng(0).normal(size=flat.shape[1])
        keys = flat @ direction
        order = np.argsort(keys, kind="stable")
        apart = np.diff(keys[order]) > SAME * (np.abs(flat) @ np.abs(direction))[order[1:]]
        group = np.empty(len(flat), np.intp)
        group[order] = np.append(0, np.cumsum(apart))
        ranked = np.lexsort((pieces.offsets, group))
        twin: Indices = ranked[np.searchsorted(group[ranked], group)]
        others = np.flatnonzero(twin != np.arange(len(flat)))
        bounds = pieces.ceilings(others, twin[others, None], np.ones((len(others), 1)))
        false = others[bounds > self.threshold / 2]
        twin[false] = false
        return twin

    def _probe(self) -> Indices:
        """The pieces that win at their own lowest point, or where they are most below the mean."""
        slopes, distinct = self.pieces.slopes, self.distinct
        for origin in (0.0, slopes[distinct].mean(axis=0)):
            waiting = distinct[self.lower[distinct] <= self.threshold]
            for start in range(0, len(waiting), PROBES):
                rows = waiting[start : start + PROBES]
                points = self._extreme(origin - slopes[rows])
                margins = self.pieces.margins(rows, points, distinct)
                better = margins > self.lower[rows]
                self.points[rows[better]], self.lower[rows[better]] = (
                    points[better],
                    margins[better],
                )
                if self.context.halted:
                    return distinct
        return distinct[self.lower[distinct] > self.threshold]

    def _extreme(self, directions: ex.Array) -> ex.Array:
        """Points of the domain that lie about as far as can be along each direction."""
        domain, extent = self.pieces.domain, 1.0
        if directions.ndim == 2:
            axes = np.eye(directions.shape[1])
            extent = float(np.abs(domain.support(np.vstack([axes, -axes]))).max())
        lengths = norm(coordinates(directions))
        far = (directions.T / np.where(lengths > 0, lengths, 1.0)).T * (FAR_OUT * extent)
        return self.project(np.ascontiguousarray(far))

    def _inner_point(self) -> ex.Array:
        rng, like = np.random.default_rng(0), self.pieces.slopes[:1]
        directions = rng.normal(size=(MIXED, coordinates(like).size)).view(like.dtype)
        points = self._extreme(directions.reshape(MIXED, *like.shape[1:]))
        return np.tensordot(rng.dirichlet(np.ones(MIXED), size=1), points, 1)
