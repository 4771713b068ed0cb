"""Pieces with the sequences that led to them, and the tests that need no optimisation."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import numpy as np

import extremal as ex
from extremal.kit.bundle import Indices, coordinates
from extremal.kit.maxplus import MaxPlus

V = TypeVar("V", bound=ex.ValueFunction)

SAME = 1e-12
"""The relative difference up to which two matrices, or two costs, are equal."""

SAMPLE = 128
"""How many of the dearest gates, and how many others, are compared with all."""


class Candidates(NamedTuple):
    """Pieces that have taken the same number of steps."""

    matrices: ex.Array
    costs: ex.Array
    sequences: Indices

    @classmethod
    def replayed(cls, problem: MaxPlus[V], sequences: Indices) -> Candidates:
        return cls(*problem.system.replay(sequences), sequences)

    def take(self, rows: Indices) -> Candidates:
        return Candidates(self.matrices[rows], self.costs[rows], self.sequences[rows])

    def joined(self, other: Candidates) -> Candidates:
        return Candidates(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def frontier(self, problem: MaxPlus[V], lossless: bool) -> Indices:
        """Those worth moving. If a gate has just waited, the last step has tried all its moves."""
        if lossless and isinstance(problem, ex.GateSynthesis) and self.sequences.size:
            return np.flatnonzero(self.sequences[:, -1])
        return np.arange(len(self.costs))

    def successors(self, problem: MaxPlus[V], lossless: bool = False) -> Candidates:
        """The pieces one step on, without duplicates; or one alone that has escaped to infinity.

        `lossless` says that the last step dropped nothing that matters.
        """
        system, moving = problem.system, self.frontier(problem, lossless)
        rows = [np.arange(len(self.costs)), *[moving] * (system.modes - 1)]
        moved = (system.advance(k, self.matrices[r], self.costs[r]) for k, r in enumerate(rows))
        matrices, costs = (np.concatenate(parts) for parts in zip(*moved, strict=True))
        escaped = np.flatnonzero(~np.isfinite(costs))[:1]
        kept = escaped if len(escaped) else distinct(problem, matrices, costs)
        modes = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        sequences = np.column_stack([self.sequences[np.concatenate(rows)[kept]], modes[kept]])
        return Candidates(matrices[kept], costs[kept], sequences)


def fingerprints(matrices: ex.Array) -> ex.Array:
    """A number for each matrix. It is linear, and different matrices are unlikely to share it."""
    rows = coordinates(matrices)
    return np.asarray(rows @ np.random.default_rng(0).normal(size=rows.shape[1]))


def distinct(problem: MaxPlus[V], matrices: ex.Array, costs: ex.Array) -> Indices:
    """Of each set of equal matrices the cheapest, and of those the first. Sorting finds them."""
    units = problem.system.units(matrices)
    scaled = matrices if (units == 1).all() else matrices * units
    keys, rows = fingerprints(scaled), coordinates(scaled)
    order, width = np.argsort(keys), SAME * max(rows.max(), -rows.min())
    group = np.empty(len(keys), np.intp)
    group[order] = np.append(0, np.cumsum(np.diff(keys[order]) > width))
    ranked = np.lexsort((np.rint(costs / (SAME * costs.max() or 1.0)), group))
    first = ranked[np.flatnonzero(np.diff(group[ranked], prepend=-1))][group]
    differences = rows[first]
    differences -= rows
    apart = np.einsum("ij,ij->i", differences, differences) > width**2
    return np.flatnonzero(apart | (first == np.arange(len(keys))))


def all_matter(problem: ex.GateSynthesis, gates: Candidates, tol: float) -> bool:
    """Whether each gate of a sample is the best way to itself, as where gates lie far apart.

    Then pruning would compare all pairs to drop next to nothing, and to keep a piece loses nothing.
    """
    rows, costs = coordinates(gates.matrices), gates.costs / (2 * problem.penalty)
    order = np.argsort(-costs, kind="stable")
    sample = np.union1d(order[:SAMPLE], order[:: 1 + len(order) // SAMPLE])
    for part in np.array_split(sample, 1 + len(sample) * len(rows) // (1 << 20)):
        values = costs - rows[part] @ rows.T
        own = values[np.arange(len(part)), part]
        if np.count_nonzero(values <= own[:, None] + tol) > len(part):
            return False
    return True
