"""A minimum of affine pieces on a bounded convex set, and the bounds on what each piece adds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics import inputs
from extremal.convex.sets import FAR, ConvexSet
from extremal.errors import InputError
from extremal.numerics.linalg import norm
from extremal.protocols import Array

Indices: TypeAlias = NDArray[np.intp]

BLOCK = 1 << 18
"""The entries of a table of values, points by pieces, that exist at a time."""


def coordinates(points: Array) -> Array:
    """Each point of a batch as a real row, so that Re tr(X*Y) is a dot product."""
    rows = np.ascontiguousarray(points).reshape(len(points), math.prod(points.shape[1:]))
    return rows.view(float)


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Slices of the rows of a table that is too large to hold at once."""
    size = max(16, BLOCK // max(columns, 1))
    return (slice(start, start + size) for start in range(0, rows, size))


def read_indices(value: ArrayLike | None, name: str, count: int) -> Indices:
    """Positions below `count`, or all of them for None."""
    try:
        indices = np.arange(count) if value is None else np.atleast_1d(value)
    except ValueError:
        indices = np.empty((0, 0))
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise InputError(f"{name} must be an index or a list of indices; it is {value!r:.60}")
    outside = (indices < 0) | (indices >= count)
    if outside.any():
        culprit = inputs.first(name, indices.astype(float), outside)
        raise InputError(f"{name} must lie between 0 and {count - 1}; {culprit}")
    clean = indices.astype(np.intp)
    clean.flags.writeable = False
    return clean


def mixture(weights: Array) -> Array:
    """The rows of `weights` made non-negative with sum 1, so that they give a valid bound."""
    positive = np.maximum(weights, 0.0)
    with np.errstate(invalid="ignore"):
        return np.asarray(positive / positive.sum(axis=-1, keepdims=True))


@attrs.frozen(eq=False)
class Pieces:
    """ω_i(X) = ⟨slopes_i, X⟩ + offsets_i on `domain`, where ⟨P, X⟩ = Re tr(P*X)."""

    slopes: Array
    offsets: Array
    domain: ConvexSet
    spread: float
    """About the most that a piece's difference from the first can vary over the domain."""

    @classmethod
    def of(cls, slopes: ArrayLike, offsets: ArrayLike, domain: ConvexSet) -> Self:
        """Validate the data of a problem."""
        space = inputs.instance(domain, ConvexSet, "domain").space
        if not domain.bounded:
            raise InputError(f"domain must be bounded; this {type(domain).__name__} is not")
        stack = inputs.array(slopes, "slopes", complex_ok=space.ndim == 2)
        stack = stack[:, None] if stack.ndim == space.ndim == 1 else stack
        if stack.ndim != space.ndim + 1 or not stack.size:
            kind = "row" if space.ndim == 1 else "matrix"
            raise InputError(
                f"slopes must have a {kind} for each piece; its shape is {stack.shape}"
            )
        space.check(stack.shape[1:], "each of slopes")
        constants = inputs.vector(offsets, "offsets")
        if constants.ndim and len(constants) != len(stack):
            raise InputError(f"offsets has {len(constants)} entries for {len(stack)} slopes")
        parts = (stack[rows] - stack[0] for rows in blocks(len(stack), 8 * stack[0].size))
        spread = max(float(np.mean(_reach(domain, part), axis=0).max()) for part in parts)
        filled = np.full(len(stack), constants)
        return cls(inputs.frozen(stack), inputs.frozen(filled), domain, spread)

    def __len__(self) -> int:
        return len(self.slopes)

    def sizes(self, which: Indices) -> Array:
        """What tolerances are relative to: the spread, and enough to cover a piece's rounding."""
        magnitude = np.abs(_reach(self.domain, self.slopes[which])).max(axis=0)
        return np.asarray(self.spread + FAR * (magnitude + np.abs(self.offsets[which])))

    def values(self, which: Indices, points: Array) -> Array:
        """ω_j(X) for each piece j of `which` at its own point."""
        rows = coordinates(self.slopes[which]), self._rows(points)
        return np.asarray(np.einsum("ij,ij->i", *rows) + self.offsets[which])

    def lowest(
        self, points: Array, among: Indices, without: Indices | None = None
    ) -> tuple[Indices, Array]:
        """The lowest piece at each point, and its value. Point r leaves out piece `without[r]`.

        `among` is sorted, and has no repeats.
        """
        everything = len(among) == len(self)
        slopes = coordinates(self.slopes if everything else self.slopes[among])
        offsets, x = self.offsets[among], self._rows(points)
        winners, values = np.empty(len(x), np.intp), np.empty(len(x))
        for rows in blocks(len(x), len(among)):
            table = x[rows] @ slopes.T
            table += offsets
            if without is not None:
                place = np.minimum(np.searchsorted(among, without[rows]), len(among) - 1)
                present = among[place] == without[rows]
                table[present, place[present]] = np.inf
            best = table.argmin(axis=1)
            winners[rows], values[rows] = among[best], table[np.arange(len(best)), best]
        return winners, values

    def margins(self, which: Indices, points: Array, among: Indices) -> Array:
        """min ω_i(X) − ω_j(X) over i ≠ j in `among`: a lower bound on δ_j."""
        return self.lowest(points, among, which)[1] - self.values(which, points)

    def ceilings(self, which: Indices, rivals: Indices, weights: Array) -> Array:
        """The largest Σα_i ω_i − ω_j over the domain: an upper bound on δ_j for any weights α."""
        bounds = np.full(len(which), np.inf)
        for rows in blocks(len(which), rivals.shape[1] * self.slopes[0].size):
            j, i, alpha = which[rows, None], rivals[rows], mixture(weights[rows])
            valid = np.isfinite(alpha).all(axis=1)
            alpha[~valid] = 0
            slope = np.einsum("rk,rk...->r...", alpha, self.slopes[i] - self.slopes[j])
            offset = np.sum(alpha * (self.offsets[i] - self.offsets[j]), axis=1)
            bounds[rows] = np.where(valid, self.domain.support(slope) + offset, np.inf)
        return bounds

    def _rows(self, points: Array) -> Array:
        same = points.astype(complex) if np.iscomplexobj(self.slopes) else points.real
        return coordinates(same)


def _reach(domain: ConvexSet, slopes: Array) -> tuple[Array, Array]:
    """The largest ⟨P, X⟩ and ⟨−P, X⟩. For matrices ‖P‖_F stands in, and saves decompositions."""
    if domain.space.ndim == 1:
        return domain.support(slopes), domain.support(-slopes)
    rows = coordinates(slopes)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if not 1e-100 < lengths.max(initial=0.0) < 1e100:  # The squares may have left the range.
        lengths = norm(rows)
    return lengths, lengths
