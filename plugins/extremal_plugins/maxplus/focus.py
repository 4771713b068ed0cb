"""Pruning for given targets or points: keep the pieces on the way to their best sequences."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

import extremal as ex
from extremal.kit.bundle import Indices, coordinates
from extremal.kit.maxplus import MaxPlus
from extremal_plugins.maxplus.candidates import Candidates, distinct
from extremal_plugins.maxplus.gate_search import GateSearch
from extremal_plugins.maxplus.switch_search import best_sequences, ranked

V = TypeVar("V", bound=ex.ValueFunction)

BLOCK = 1 << 20
"""The pairs of a dropped and a kept piece that are compared at a time."""


class Focus(Generic[V]):
    """The search for the best sequences runs once, when the first piece must be given up."""

    def __init__(
        self, problem: MaxPlus[V], states: ex.Array, keep: int, context: ex.Context, width: int
    ) -> None:
        self.problem, self.states, self.keep = problem, states, keep
        self.context, self.width = context, width
        self.lower = np.zeros(len(states))
        """For each target, its least value where the search has proven that."""

    @cached_property
    def plans(self) -> Indices:
        """A row of modes for each state, which covers all the steps."""
        problem: object = self.problem
        if isinstance(problem, ex.SwitchedLQ):
            return best_sequences(problem, self.states, self.context)
        assert isinstance(problem, ex.GateSynthesis)
        search = GateSearch(problem, self.context, self.width)
        plans = np.zeros((len(self.states), problem.steps), np.intp)
        for k, target in enumerate(self.states):
            if not self.context.halted:
                plans[k], self.lower[k] = search.best(target, self.keep // len(plans))
        return plans

    def prune(self, moved: Candidates) -> tuple[Candidates, float]:
        """`keep` pieces, and a bound on the loss anywhere.

        The beginnings of the plans come first, and then the pieces that are best at the states now.
        """
        beginnings = np.unique(self.plans[:, : moved.sequences.shape[1]], axis=0)
        planned = Candidates.replayed(self.problem, beginnings)
        planned = planned.take(np.flatnonzero(np.isfinite(planned.costs)))
        pool = planned.joined(moved)
        rows = distinct(self.problem, pool.matrices, pool.costs)
        pool, slopes = pool.take(rows), self.problem.system.slopes(pool.matrices[rows])
        x = self.states
        points = x if x.ndim == 3 else x[:, :, None] * x[:, None]
        worth = -(coordinates(points) @ coordinates(slopes).T + pool.costs)
        pinned = np.flatnonzero(rows < len(planned.costs))
        best = ranked(worth, self.keep)
        last = moved.sequences.shape[1] == self.problem.steps
        order = np.concatenate([best if last else best[:0], pinned, best])
        kept = np.sort(order[np.sort(np.unique(order, return_index=True)[1])[: self.keep]])
        # No point of the domain is longer than a unitary, or than xxᵀ for a unit vector.
        radius = float(np.linalg.norm(self.problem.system.favourites(pool.matrices[:1])[0]))
        return pool.take(kept), _loss(radius * coordinates(slopes), pool.costs, kept)


def _loss(slopes: ex.Array, offsets: ex.Array, kept: Indices) -> float:
    """The most by which a piece undercuts the nearest kept one, on the unit ball."""
    rows, held, loss = slopes / (np.abs(slopes).max() or 1.0), slopes[kept], 0.0
    halves, size = np.sum(rows[kept] ** 2, axis=1) / 2, 1 + BLOCK // len(kept)
    for part in (slice(start, start + size) for start in range(0, len(rows), size)):
        nearest = np.argmax(rows[part] @ rows[kept].T - halves, axis=1)
        distances = np.linalg.norm(held[nearest] - slopes[part], axis=1)
        loss = max(loss, float(np.max(distances + offsets[kept][nearest] - offsets[part])))
    return loss
