"""Lower bounds from the Hopf formula. For any direction v with ‖v‖ ≤ 1, and λ(t) = v,

    ψ(t) = ⟨λ(0), x⟩ − J*(v) − ∫₀ᵗ σ_U(−Bᵀλ) ds + ∫₀ᵗ σ_D(Eᵀλ) + ⟨w, λ⟩ ds,    λ̇ = −Aᵀλ,

is at most the value at time t. On a cell, −Bᵀλ is replaced by the parabola with the same ends and
the same mean. As σ_U is convex, its mean over that parabola's three Bézier points is too large, if
anything, and it is exact wherever the control does not switch. σ_D of the mean is too small.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.convex.sets import ConvexSet
from extremal.problems.reach.cost import Cost
from extremal.problems.reach.system import LinearSystem
from extremal.problems.reach.target import Target
from extremal.protocols import Array

ROUNDING = 1e-13
"""What is taken off a bound, relative to its terms, so that cancellation cannot raise it."""
USELESS = -1e300
"""Stands for a bound that overflowed, where infinity would give NaN."""
MOST_CELLS = 1 << 17
FEWEST_SAMPLES, MOST_SAMPLES = 16, 256
"""The times in a stretch at which ψ is found if the system varies, as each needs its own λ.

There is one for each radian at least. A stretch that would need more proves nothing.
"""
NUMBERS = 1 << 18
"""The costates that are held at a time."""


class Probe(NamedTuple):
    """A direction that bounds the value from below, tightly so at `time`."""

    time: float
    direction: Array
    cells: int
    """How fine the quadrature is: a power of two."""


class Stretch(NamedTuple):
    """What two probes prove of the times between them."""

    least: float
    """No value in between is lower."""
    at: float
    """Where the bound is least."""
    opens: float
    """Before this time, the values are positive. It is infinite if they all are."""


@attrs.frozen(eq=False)
class Bounds:
    """The bounds for one system and one target."""

    system: LinearSystem
    controls: ConvexSet
    disturbances: ConvexSet | None
    target: Target | Cost

    def at(self, x: Array, probes: Sequence[Probe]) -> tuple[Array, Array]:
        """ψ and its gradient λ(0) for each row of x, at the time of that row's probe."""
        values, gradients = np.full(len(x), -np.inf), np.full_like(x, np.nan)
        times = np.array([probe.time for probe in probes])
        for rows, (cells, _, _) in self._groups([(probe, probe) for probe in probes]):
            v = self._directions(probes, rows)[:, None]
            widths = times[rows, None] * self.system.widths(cells)
            found, gradients[rows] = self._sweep(x[rows], v, widths, 0, 1)
            values[rows] = found[:, 0, 0]
        return np.fmax(values, -self.target.depth), gradients

    def between(self, x: Array, pairs: Sequence[tuple[Probe, Probe]]) -> list[Stretch]:
        """For each row of x, what the greater of the ψ of two probes shows between their times."""
        found = np.array(
            [(-self.target.depth, (a.time + b.time) / 2, a.time) for a, b in pairs]
        ).reshape(-1, 3)
        spans = np.array([(a.time, b.time) for a, b in pairs])
        for rows, (cells, steps, samples) in self._groups(pairs):
            v = np.stack(
                [self._directions(side, rows) for side in zip(*pairs, strict=True)], axis=1
            )
            start, end = spans[rows, :1], spans[rows, 1:]
            tail = (end - start) * self.system.widths(steps)[::-1]
            head = start * self.system.widths(cells)[::-1]
            widths = np.hstack([head, tail])[:, :: 1 if self.system.varies else -1]
            psi, _ = self._sweep(x[rows], v, widths, tail.shape[1], samples)
            gaps = tail.reshape(len(rows), psi.shape[1] - 1, -1).sum(axis=2)
            elapsed, values = _envelope(gaps, psi)
            found[rows] = _summary(np.minimum(start + elapsed, end), values)
        found[:, 0] = np.maximum(found[:, 0], -self.target.depth)
        return [Stretch(*row) for row in found.tolist()]

    def _directions(self, probes: Sequence[Probe], rows: NDArray[np.intp]) -> Array:
        return self.target.slopes(np.array([probes[row].direction for row in rows]))

    def _groups(
        self, pairs: Sequence[tuple[Probe, Probe]]
    ) -> Iterator[tuple[NDArray[np.intp], tuple[int, int, int]]]:
        """The rows that share the cells before a stretch and within it, which are as fine."""
        groups: dict[tuple[int, int, int], list[int]] = {}
        grid = cache(self._grid)
        for row, (a, b) in enumerate(pairs):
            if key := grid(a.cells, b.cells, a.time, b.time, a is b):
                groups.setdefault(key, []).append(row)
        for key, rows in groups.items():
            weight = (self.system.octaves + 2) * self.system.n * (key[2] * self.system.varies + 1)
            # Each block samples a varying system anew, so its blocks are large.
            size = max((NUMBERS << 3 * self.system.varies) // (key[0] * weight), 1)
            yield from ((np.array(rows[k : k + size]), key) for k in range(0, len(rows), size))

    def _grid(
        self, first: int, second: int, start: float, end: float, single: bool
    ) -> tuple[int, int, int] | None:
        """The cells before a stretch and within it, and its samples; None if they are too many."""
        wanted = max(first, second, self.system.fewest_cells(end))
        cells = steps = 1 << (wanted - 1).bit_length()
        while not single and steps > 32 and steps * end >= 2 * cells * (end - start):
            steps //= 2
        radians = self.system.varies * self.system.frequency * (end - start)
        if cells > MOST_CELLS or not radians <= MOST_SAMPLES:
            return None
        samples = min(max(FEWEST_SAMPLES, 1 << int(radians).bit_length()), steps)
        return cells, steps, 0 if single else samples

    def _sweep(
        self, x: Array, v: Array, widths: Array, tail: int, samples: int
    ) -> tuple[Array, Array]:
        """ψ for directions v, (rows, r, n), at the last `tail` + 1 nodes or some of them; and λ(0).

        With constant coefficients, the bound for an earlier time is a part of that for a later one.
        """
        rows, r, n = v.shape
        if self.system.varies:
            waits = np.repeat(np.arange(tail, -1, -max(tail // samples, 1)), r)
            nodes, pushes = self.system.costates(np.tile(v, (1, len(waits) // r, 1)), widths, waits)
            begun = np.arange(widths.shape[1])[:, None] >= waits
            costs = np.where(begun, self._costs(nodes, pushes, widths), 0.0)
            spent, size = (a.sum(axis=1).reshape(rows, -1, r) for a in (costs, np.abs(costs)))
            starts = nodes[:, -1].reshape(rows, -1, r, n)
        else:
            nodes, pushes = self.system.costates(v, widths)
            costs = self._costs(nodes, pushes, widths)
            spent, size = (np.cumsum(a, axis=1)[:, -tail - 1 :] for a in (costs, np.abs(costs)))
            starts = nodes[:, -tail - 1 :]
        free, free_size = (
            np.einsum("ptrn,pn->ptr", *a) for a in ((starts, x), (abs(starts), abs(x)))
        )
        conjugate = self.target.conjugate(v.reshape(-1, n)).reshape(rows, 1, r)
        rounding = ROUNDING * (free_size + size)
        psi = free - conjugate - spent - rounding
        return np.where(np.isfinite(psi), psi, -np.inf), starts[:, -1, 0]

    def _costs(self, nodes: Array, pushes: Array, widths: Array) -> Array:
        """∫σ_U − ∫σ_D − ∫⟨w, λ⟩ over each cell, running backwards."""
        n, m = self.system.n, self.system.m
        if self.system.varies:
            times = np.cumsum(np.pad(widths, ((0, 0), (1, 0))), axis=1)[:, ::-1]
            ends = nodes @ -self.system.drive(times)
        else:
            B = self.system.drive(np.zeros(()))
            ends = (nodes.reshape(-1, n) @ -B).reshape(*nodes.shape[:-1], m)
        third, at_ends = widths[:, ::-1, None] / 3, _support(self.controls, ends)
        middle = -pushes[..., :m] - third[..., None] * (ends[:, 1:] + ends[:, :-1])
        costs: Array = third * (at_ends[:, 1:] + at_ends[:, :-1]) + _support(self.controls, middle)
        if self.disturbances is not None:
            costs -= _support(self.disturbances, pushes[..., m : m + self.system.q])
        return costs - pushes[..., -1] if self.system.affine else costs


def _support(convex_set: ConvexSet, v: Array) -> Array:
    return convex_set.support(v.reshape(-1, v.shape[-1])).reshape(v.shape[:-1])


def _envelope(gaps: Array, psi: Array) -> tuple[Array, Array]:
    """The corners of a broken line below the greater of two curves, sampled `gaps` apart from 0."""
    h, times = gaps[..., None], np.cumsum(np.pad(gaps, ((0, 0), (1, 0))), axis=1)
    turn = np.maximum(np.diff(np.diff(psi, axis=1) / h, axis=1) / (h[:, 1:] + h[:, :-1]), 0.0)
    # A convex curve dips below its chord by h²ψ″/8. Twice that is taken off.
    sag = np.pad(turn * np.maximum(h[:, 1:], h[:, :-1]) ** 2 / 2, ((0, 0), (1, 1), (0, 0)), "edge")
    lines = psi - np.where(h[:, :1] > 0, sag, 0.0)
    lines = np.where(np.isfinite(lines), lines, USELESS)
    apart = lines[..., 0] - lines[..., 1]
    share = np.clip(np.nan_to_num(apart[:, :-1] / -np.diff(apart)), 0.0, 1.0)
    corners, values = np.repeat(times, 2, axis=1)[:, :-1], np.repeat(lines, 2, axis=1)[:, :-1]
    corners[:, 1::2] += share * h[..., 0]
    values[:, 1::2] += share[..., None] * np.diff(lines, axis=1)
    # Where they cross, rounding must not lift the corner above a curve that is exactly zero.
    crossing = np.zeros(corners.shape, bool)
    crossing[:, 1::2] = (share > 0) & (share < 1)
    return corners, np.where(crossing, values.min(axis=2), values.max(axis=2))


def _summary(times: Array, values: Array) -> Array:
    """The fields of a `Stretch` for each broken line."""
    rows, lowest, first = np.arange(len(times)), values.argmin(axis=1), (values <= 0).argmax(axis=1)
    before = np.maximum(first - 1, 0)
    above, below = values[rows, before], values[rows, first]
    share = np.where(first > 0, above / (above - below), 0.0)
    opens = times[rows, before] + share * (times[rows, first] - times[rows, before])
    return np.column_stack(
        [values[rows, lowest], times[rows, lowest], np.where(below <= 0, opens, np.inf)]
    )
