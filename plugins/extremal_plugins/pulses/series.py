"""Chooses between the compiled series, the one in NumPy, and propagators."""

from functools import cached_property

import numpy as np

import extremal as ex
from extremal import Array
from extremal.kit import EPSILON, Index
from extremal.kit.pulses import Series, Stepper
from extremal_plugins.pulses.loops import Loops
from extremal_plugins.pulses.sparse import RULES, Complex, Generator, backward, forward

PRECISION, SLOPES = 1e-4, 1e3
"""Towards a goal the series err by the first share of it, and in gradients by so much more."""

COMPILED_CALL = 30.0
"""The price of a term of the series besides its arithmetic, in multiplications."""


class CompiledSeries(Series):
    """Falls back on the NumPy series wherever a kernel is not compiled."""

    def __init__(
        self, problem: ex.StateTransfer | ex.GatePulse, loops: Loops, goal: float | None
    ) -> None:
        self.dynamics = dynamics = problem.dynamics
        super().__init__(dynamics.H, dynamics.jumps, dynamics.is_open)
        self.loops, each = loops, PRECISION * (goal or 0.0) / len(problem.times)
        self.truncations = max(each, EPSILON / 2), max(SLOPES * each, EPSILON / 2)

    def choose(self, exponents: Array) -> Stepper:
        """This series, unless propagators are cheaper, as they are for a small, stiff system."""
        by_series, by_propagators = self.dynamics.work(exponents, COMPILED_CALL)
        examples = self._pairs[0][0], self.patterns[0], exponents, np.empty((1, 1, 1), complex)
        compiles = by_series < by_propagators and self.loops.compiled(forward, *examples)
        return self if compiles else self.dynamics.stepper(exponents)

    def _forward(self, member: int, exponents: Array, states: Complex) -> None:
        arguments = self._pairs[member][0], self.patterns[member], exponents, states
        if code := self.loops.compiled(forward, *arguments):
            code(*arguments)
        else:
            super()._forward(member, exponents, states)

    def _backward(
        self, member: int, exponents: Array, states: Complex, costates: Complex, slopes: Array
    ) -> None:
        (G, back), P = self._pairs[member], self.patterns[member]
        G = G._replace(truncation=back.truncation)
        if code := self.loops.compiled(
            backward, G, back, P, RULES, exponents, states, costates, slopes
        ):
            code(G, back, P, RULES, exponents, states, costates, slopes)
        else:
            super()._backward(member, exponents, states, costates, slopes)

    @cached_property
    def _pairs(self) -> list[tuple[Generator, Generator]]:
        """Each member's generator and its adjoint."""
        C, n, found = self.jumps, self.H.levels, []
        ends = np.searchsorted(C.owners, np.arange(C.count + 1))

        def packed(rows: Index, columns: Index, sign: float, *jumps: Index) -> Generator:
            order = np.argsort(rows, kind="stable")
            lines = np.searchsorted(rows[order], np.arange(n + 1)), columns[order], order
            a, b, c = (each.astype(np.uint32) for each in lines)
            values = C.values.real + sign * 1j * C.values.imag
            return Generator(
                a,
                b,
                c,
                self.truncations[sign < 0],
                self.is_open,
                self.rate,
                ends,
                jumps[0],
                jumps[1],
                values,
            )

        for P in self.patterns:
            rows = np.repeat(np.arange(n), np.diff(P.starts))
            ahead = packed(rows, P.columns, 1.0, C.rows, C.columns)
            found.append((ahead, packed(P.columns, rows, -1.0, C.columns, C.rows)))
        return found
