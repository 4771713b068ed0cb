"""The bundle: a bounded set of cuts, each of which remembers the evaluations that it mixes."""

from collections.abc import Iterable, Mapping
from typing import Self

import attrs
import numpy as np

import extremal as ex
from extremal.kit import norm

IDLE = 1e-10
"""The weight below which a cut counts as inactive. Interior-point masters leave none at zero."""

NEGLIGIBLE = 1e-20
"""The share of an aggregate below which an evaluation is forgotten."""

CURVED_BACK = 1e-9
"""How far a cut may exceed a value of f, relative to its terms, before f counts as not convex."""


@attrs.frozen(eq=False)
class Evaluation:
    """The cut value + ⟨slope, y − point⟩."""

    point: ex.Array
    value: float
    slope: ex.Array


def stacked(cuts: Iterable[Evaluation]) -> tuple[ex.Array, ex.Array, ex.Array]:
    """Points, values and slopes, with a row for each cut."""
    points, values, slopes = zip(*((cut.point, cut.value, cut.slope) for cut in cuts), strict=True)
    return np.array(points), np.array(values), np.array(slopes)


@attrs.frozen(eq=False)
class Cuts:
    """Oldest first, with the weights of the last master problem."""

    points: ex.Array
    values: ex.Array
    slopes: ex.Array
    weights: ex.Array
    sources: tuple[Mapping[Evaluation, float], ...]

    @classmethod
    def of(cls, first: Evaluation) -> Self:
        """A bundle of one cut."""
        return cls(*stacked([first]), np.ones(1), ({first: 1.0},))

    def at(self, x: ex.Array) -> ex.Array:
        """The value of each cut at x."""
        return np.asarray(self.values + np.einsum("ij,ij->i", self.slopes, x - self.points))

    def add(self, new: Evaluation, center: ex.Array, limit: int, *, oldest: bool = False) -> "Cuts":
        """With one more cut. A full bundle first makes room, and keeps its weighted mean."""
        cuts = self
        while len(cuts.values) >= limit:
            cuts = cuts._compressed(center, oldest)
        return cuts._with(slice(None), new, 0.0, {new: 1.0})

    def refilled(self, mixture: Mapping[Evaluation, float], center: ex.Array, limit: int) -> "Cuts":
        """With these cuts too, which take all the weight. The lightest may share one place."""
        ranked = sorted(mixture, key=mixture.__getitem__)
        crowd = ranked[: len(ranked) - limit + 3] if len(ranked) > limit - 2 else []
        cuts = attrs.evolve(self, weights=0 * self.weights)
        if total := sum(mixture[cut] for cut in crowd):
            source = {cut: mixture[cut] / total for cut in crowd}
            shares, whole = np.array(list(source.values())), Cuts(*stacked(crowd), np.ones(0), ())
            merged = Evaluation(center, float(shares @ whole.at(center)), shares @ whole.slopes)
            cuts = cuts._with(slice(None), merged, total, source)
        for cut in ranked[len(crowd) :]:
            cuts = cuts._with(slice(None), cut, mixture[cut], {cut: 1.0})
        return attrs.evolve(cuts, weights=cuts.weights / cuts.weights.sum())

    def is_crowded(self, limit: int) -> bool:
        """Whether one more cut forces two active ones to be aggregated."""
        return len(self.values) >= limit and bool(self.weights.min() > IDLE)

    def contradicts(self, new: Evaluation, noise: float) -> bool:
        """Whether a cut lies above the new value, or the new cut above an earlier one."""
        moves = new.point - self.points
        lengths = norm(moves) + 1e-5 * norm(new.point)
        terms = (
            abs(new.value) + np.abs(self.values) + lengths * (norm(self.slopes) + norm(new.slope))
        )
        evaluated = np.array([len(source) == 1 for source in self.sources])
        backwards = np.where(evaluated, new.value - moves @ new.slope - self.values, 0.0)
        excess = np.maximum(self.at(new.point) - new.value, backwards)
        return bool((excess > CURVED_BACK * terms + noise).any())

    def mixture(self) -> dict[Evaluation, float]:
        """The weight of each evaluation in the weighted mean of the cuts."""
        return _mix(self.sources, self.weights)

    def _compressed(self, center: ex.Array, oldest: bool) -> "Cuts":
        """Without the oldest inactive cut, or else with the two made into one.

        With many variables they are the `oldest`: merging the lightest would keep stale cuts for
        ever, and reach a hundredth of the accuracy.
        """
        everything = np.arange(len(self.values))
        idle = np.flatnonzero(self.weights <= IDLE)
        if len(idle):
            return self._rows(everything != idle[0])
        pair = everything[:2] if oldest else np.argsort(self.weights, kind="stable")[:2]
        total = float(self.weights[pair].sum())
        shares = self.weights[pair] / total
        merged = Evaluation(
            center, float(shares @ self.at(center)[pair]), shares @ self.slopes[pair]
        )
        mixed = _mix([self.sources[i] for i in pair], shares)
        source = {cut: share for cut, share in mixed.items() if share > NEGLIGIBLE}
        cuts = self._with(~np.isin(everything, pair), merged, total, source)
        return cuts._rows(everything[:-1] - 1) if oldest else cuts

    def _rows(self, rows: slice | np.typing.NDArray[np.bool_ | np.intp]) -> "Cuts":
        sources = tuple(self.sources[i] for i in np.arange(len(self.values))[rows])
        arrays = self.points, self.values, self.slopes, self.weights
        points, values, slopes, weights = (array[rows] for array in arrays)
        return Cuts(points, values, slopes, weights, sources)

    def _with(
        self,
        rows: slice | np.typing.NDArray[np.bool_],
        new: Evaluation,
        weight: float,
        source: Mapping[Evaluation, float],
    ) -> "Cuts":
        old = self._rows(rows)
        return Cuts(
            np.vstack([old.points, new.point]),
            np.append(old.values, new.value),
            np.vstack([old.slopes, new.slope]),
            np.append(old.weights, weight),
            (*old.sources, source),
        )


def _mix(
    sources: Iterable[Mapping[Evaluation, float]], shares: ex.Array
) -> dict[Evaluation, float]:
    mixed: dict[Evaluation, float] = {}
    for source, share in zip(sources, shares.tolist(), strict=True):
        for cut, weight in source.items():
            mixed[cut] = mixed.get(cut, 0.0) + share * weight
    return mixed
