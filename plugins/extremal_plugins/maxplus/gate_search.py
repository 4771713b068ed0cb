"""The best sequences for given gates, by searches that meet in the middle.

A table holds the cheapest way to every gate that a few steps build. Read backwards from a target,
it is the exact value of the last steps. The first steps come from the table too, or from a beam.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

import extremal as ex
from extremal.kit.bundle import Indices, coordinates
from extremal_plugins.maxplus.candidates import Candidates, fingerprints

PAIRS = 1 << 26
"""The most pairs of halves that are all compared, for one target."""
LOOKAHEAD = 4000
"""The most gates in the table by which a beam is ranked."""
NARROWEST = 100
"""The least width of a beam."""
MATCH = 1e-5
"""Fingerprints this close may be those of one gate, in a target that was typed to seven digits."""
BLOCK = 1 << 19
"""The pairs that are compared at a time."""
GAIN = 1e-12
"""The share of its value that a change of a sequence must save."""


class GateSearch:
    """`tables[k]` has the gates of k steps, for as long as there are no more than `width`."""

    def __init__(self, problem: ex.GateSynthesis, context: ex.Context, width: int) -> None:
        self.problem, self.context, self.width = problem, context, width
        self.tables = [Candidates.replayed(problem, np.zeros((1, 0), np.intp))]
        self.complete = self._grow(width)
        keys = fingerprints(self.tables[-1].matrices)
        self.order = np.argsort(keys)
        self.keys = keys[self.order]

    def _grow(self, width: int) -> bool:
        """Whether the last table holds all that the problem's steps can build."""
        tables, last = self.tables, 1
        while len(tables) <= self.problem.steps:
            new = len(tables[-1].frontier(self.problem, lossless=True))
            if not new:
                break
            if len(tables[-1].costs) + new * new / last > width or self.context.halted:
                return False
            tables.append(tables[-1].successors(self.problem, lossless=True))
            last = new
        return True

    def best(self, target: ex.Array, beam: int) -> tuple[Indices, float]:
        """A sequence of all the problem's steps, and its value if that is the least; else 0."""
        steps, tables = self.problem.steps, self.tables
        halves = [tables[k] for k in (steps // 2, steps - steps // 2) if k < len(tables)]
        if self.complete:
            halves = [tables[0], tables[-1]]
        elif len(halves) < 2 or len(halves[0].costs) * len(halves[1].costs) > PAIRS:
            found = [*self._matches(tables[-1], target), *self._beam(target, max(beam, NARROWEST))]
            rivals = sorted(found, key=lambda word: self._value(word, target))[:3]
            if self._coarse is not None:
                search, repeats = self._coarse
                rivals.append(np.repeat(search.best(target, beam)[0], repeats))
            improved = (self._improved(word, target) for word in rivals)
            return self._padded(min(improved, key=lambda word: self._value(word, target))), 0.0
        word = self._meet(halves[0], halves[1], target, float)[0]
        return self._padded(word), 0.0 if self.context.halted else self._value(word, target)

    @cached_property
    def _coarse(self) -> tuple[GateSearch, int] | None:
        """The search by quarter turns, and the steps in one. Short steps cannot leave a plateau."""
        p = self.problem
        quarter = math.pi / 2 / (float(np.ptp(np.linalg.eigvalsh(p.generators), axis=1).max()) or 1)
        if not 2 <= (repeats := round(quarter / p.step)) <= p.steps:
            return None
        coarse = ex.GateSynthesis(p.generators, p.costs, quarter, p.steps // repeats, p.penalty)
        return GateSearch(coarse, self.context, self.width), repeats

    def _padded(self, word: Indices) -> Indices:
        return np.pad(word[word > 0], (0, self.problem.steps - len(word[word > 0])))

    def _walk(self, word: Indices) -> tuple[ex.Array, float]:
        """The gate before the first step and after each, and the cost."""
        system = self.problem.system
        gates, cost = [system.initial()], np.zeros(1)
        for mode in word.tolist():
            gate, cost = system.advance(mode, gates[-1], cost)
            gates.append(gate)
        return np.array(gates), float(cost[0])

    def _value(self, word: Indices, target: ex.Array) -> float:
        gates, cost = self._walk(word)
        return cost + self.problem.penalty * float(np.linalg.norm(gates[-1] - target)) ** 2

    def _meet(
        self, first: Candidates, second: Candidates, target: ex.Array, precision: type
    ) -> tuple[Indices, ex.Array]:
        """The best word of two halves; and for each first half, its value up to scale and shift."""
        weight = 2 * self.problem.penalty
        wanted: ex.Array = np.column_stack(
            [coordinates(-target @ first.matrices.conj().mT), np.ones(len(first.costs))]
        ).astype(precision)
        held: ex.Array = np.vstack([coordinates(second.matrices).T, second.costs / weight]).astype(
            precision
        )
        scores, partners = np.full(len(wanted), np.inf), np.zeros(len(wanted), np.intp)
        for start in range(0, len(wanted), size := 1 + BLOCK // held.shape[1]):
            table, rows = wanted[start : start + size] @ held, slice(start, start + size)
            partners[rows] = table.argmin(axis=1)
            scores[rows] = table[np.arange(len(table)), partners[rows]] + first.costs[rows] / weight
            if self.context.halted:
                break
        k = scores.argmin()
        return np.append(first.sequences[k], second.sequences[partners[k]]), scores

    def _matches(self, first: Candidates, target: ex.Array) -> Iterator[Indices]:
        """The cheapest words of these and of the largest table that make the target exactly.

        The target also counts with each phase that puts it in SU(n), as that may be the nearest.
        """
        second, n = self.tables[-1], len(target)
        rests: np.typing.NDArray[Any] = target @ first.matrices.conj().mT
        real, imaginary = fingerprints(rests), fingerprints(1j * rests)
        for angle in (0, *(2 * np.pi * np.arange(n) - np.angle(np.linalg.det(target))) / n):
            keys = np.cos(angle) * real + np.sin(angle) * imaginary
            low, high = np.searchsorted(self.keys, [keys - MATCH, keys + MATCH])
            i = np.repeat(np.arange(len(keys)), high - low)
            j = self.order[low[i] + np.arange(len(i)) - np.searchsorted(i, i)]
            errors = np.abs(np.exp(1j * angle) * rests[i] - second.matrices[j]).max(axis=(1, 2))
            words = np.hstack([first.sequences[i], second.sequences[j]])
            valid = (errors < MATCH) & (np.count_nonzero(words, axis=1) <= self.problem.steps)
            if valid.any():
                yield words[valid][np.argmin((first.costs[i] + second.costs[j])[valid])]

    def _beam(self, target: ex.Array, width: int) -> Iterator[Indices]:
        """Step forward, and keep the gates from which a small table leads nearest the target."""
        small = [table for table in self.tables if len(table.costs) <= LOOKAHEAD]
        ahead, beam = small[min(len(small) - 1, self.problem.steps - 1)], self.tables[0]
        for _ in range(self.problem.steps - ahead.sequences.shape[1]):
            beam = beam.successors(self.problem)
            word, scores = self._meet(beam, ahead, target, np.float32)
            yield from (word, *self._matches(beam, target))
            beam = beam.take(np.argsort(scores, kind="stable")[:width])
            if self.context.halted:
                return

    def _improved(self, word: Indices, target: ex.Array) -> Indices:
        """Exchange a stretch of the word for the best entry of the table, while that helps."""
        table, value = self.tables[-1], self._value(word, target)
        while not self.context.halted:
            word = word[word > 0]
            spare, gates = self.problem.steps - len(word), self._walk(word)[0]
            length, trials = min(max(table.sequences.shape[1] - spare, 0), len(word)), []
            # Between the steps before and after it, the stretch should make these gates.
            after = gates[-1] @ gates[length:].conj().mT
            wanted = after.conj().mT @ target @ gates[: len(after)].conj().mT
            overlaps = coordinates(wanted) @ coordinates(table.matrices).T
            for k, j in enumerate(np.argmin(table.costs - 2 * self.problem.penalty * overlaps, 1)):
                trials.append(np.concatenate([word[:k], table.sequences[j], word[k + length :]]))
            values = [self._value(trial, target) for trial in trials]
            if min(values) >= (1 - GAIN) * value:
                break
            word, value = trials[np.argmin(values)], min(values)
        return word
