"""Importance metrics and pruning, each straight from its definition."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Positive, checked
from extremal_reference.barrier import central_path, chart_of, flat, unknown


@attrs.frozen(field_transformer=checked)
class Metrics:
    """−δ_j is the least max_i (ω_j − ω_i). The best bounds along the central path are kept."""

    tol: Positive = 1e-8

    def decline(self, problem: ex.Importance | ex.Pruning) -> str | None:
        return unknown(problem.pieces.domain, problem.pieces.slopes[0].size)

    def solve(self, problem: ex.Importance, context: ex.Context) -> ex.ImportanceResult:
        P, c, C = problem.slopes, problem.offsets, problem.domain
        chart, among = chart_of(C, 0 * P[0]), problem.among
        witnesses = np.tile(chart.inside, (len(problem.which), 1))
        weights = np.ones((len(witnesses), len(among)))
        for row, j in enumerate(problem.which):
            others, upper = among != j, np.inf
            slopes, offsets = P[among[others]] - P[j], c[among[others]] - c[j]
            G, size = flat(slopes), problem.pieces.spread or 1.0
            for y, alpha, mu in central_path(-G, offsets.min() - offsets, chart, size):
                alpha = np.maximum(alpha, 0) / np.maximum(alpha, 0).sum()
                bound = C.support(np.tensordot(alpha, slopes, 1)) + alpha @ offsets
                witnesses[row] = y
                if bound < upper:
                    upper, weights[row, others] = bound, alpha
                if mu * len(G) < 1e-12 * size or context.halted:
                    break
        points = witnesses.view(P.dtype).reshape(-1, *P.shape[1:])
        rivals, otherwise = np.tile(among, (len(points), 1)), context.halted or ex.Status.STALLED
        return problem.answer(points, rivals, weights, tol=self.tol, otherwise=otherwise)


@attrs.frozen(field_transformer=checked)
class Prune:
    """Drops, one at a time, each piece that adds nothing to the rest; then the least important."""

    tol: Positive = 1e-8

    def decline(self, problem: ex.Pruning) -> str | None:
        return Metrics().decline(problem)

    def solve(self, problem: ex.Pruning, context: ex.Context) -> ex.PruningResult:
        pieces, everything = problem.pieces, np.arange(len(problem.pieces))
        data, kept = (pieces.slopes, pieces.offsets, pieces.domain), everything

        def metrics(which: np.typing.ArrayLike) -> ex.ImportanceResult:
            return Metrics().solve(ex.Importance(*data, which=which, among=kept), context)

        for j in everything[::-1]:
            if len(kept) > 1 and metrics(j).upper <= self.tol / 10 * pieces.sizes(j[None]):
                kept = kept[kept != j]
        if len(kept) > (problem.keep or np.inf):
            kept = np.sort(kept[np.argsort(-metrics(kept).value)[: problem.keep]])
        dropped, weights = np.setdiff1d(everything, kept), np.ones((len(pieces), len(kept)))
        weights[dropped] = metrics(dropped).weights
        return problem.answer(kept, np.tile(kept, (len(pieces), 1)), weights, tol=self.tol)
