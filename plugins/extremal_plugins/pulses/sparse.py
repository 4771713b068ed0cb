"""The sweeps of `kit.pulses.Series`, compiled. That module has the formulas.

A state is a complex matrix with a row for each level. Its columns are kets, or the entries
(level, matrix) of some density matrices, so that the inner loops run along contiguous rows.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

import extremal as ex
from extremal import Array, kit
from extremal.kit import EPSILON, Index
from extremal.kit.pulses import Pattern, Series, Stepper, gauss_rule
from extremal_plugins.pulses.loops import Loops

Complex: TypeAlias = NDArray[np.complex128]

LONGEST_STEP = 4.0
"""The largest norm of the generator for one series."""

PRECISION, SLOPES = 1e-4, 1e3
"""On the way to a goal the series err by the first share of it, and for gradients by so much more."""

COMPILED_CALL = 30.0
"""The price of a term of the series besides its arithmetic, in multiplications."""


class Generator(NamedTuple):
    """K by compressed rows, or its adjoint; and the jumps, by their entries."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    slots: NDArray[np.uint32]
    """Where each entry is among those of K."""
    truncation: float
    """The series ends with a term of this size, relative to the first."""
    is_open: bool
    rate: float
    jump_starts: Index
    jump_rows: Index
    jump_columns: Index
    jump_values: Complex


class Rules(NamedTuple):
    """Gauss's rules for 1, 2, … nodes, padded with zeros."""

    powers: Array
    weights: Array


class CompiledSeries(Series):
    """Until it is compiled, the cheaper stepper in NumPy does its work."""

    def __init__(
        self, problem: ex.StateTransfer | ex.GatePulse, loops: Loops, goal: float | None
    ) -> None:
        self.dynamics = dynamics = problem.dynamics
        super().__init__(dynamics.H, dynamics.jumps, dynamics.is_open)
        each = PRECISION * (goal or 0.0) / len(problem.times)
        self.truncations = max(each, EPSILON / 2), max(SLOPES * each, EPSILON / 2)
        self._sweep = kit.Loop("pulses.series", self._build, loops.context)

    def choose(self, exponents: Array) -> Stepper:
        """This series, unless propagators are cheaper, as they are for a small, stiff system."""
        by_series, by_propagators = self.dynamics.work(exponents, COMPILED_CALL)
        return self if by_series < by_propagators else self.dynamics.stepper(exponents)

    def advance(self, exponents: Array, states: Complex) -> None:
        self._sweep(exponents, states, None)

    def pull_back(self, exponents: Array, states: Complex, costates: Complex) -> Array:
        slopes = self._sweep(exponents, states, costates)
        assert slopes is not None
        return slopes

    def _build(self, compiled: bool) -> Callable[[Array, Complex, Complex | None], Array | None]:
        """Both sweeps as one function, so that they are timed and compiled together."""
        series = super()
        if compiled:
            (G, back), P = self._pairs[0], self.patterns[0]
            rows, X = np.empty((1, 1)), np.empty((1, 1, 1), complex)
            self._ahead = kit.compiled(forward, G, P, rows, X, allocates=True)
            self._back = kit.compiled(backward, G, back, P, RULES, rows, X, X, rows, allocates=True)

        def sweep(exponents: Array, states: Complex, costates: Complex | None) -> Array | None:
            stepper = series if compiled else self.dynamics.stepper(exponents)
            if costates is not None:
                return stepper.pull_back(exponents, states, costates)
            stepper.advance(exponents, states)
            return None

        return sweep

    def _forward(self, member: int, exponents: Array, states: Complex) -> None:
        self._ahead(self._pairs[member][0], self.patterns[member], exponents, states)

    def _backward(
        self, member: int, exponents: Array, states: Complex, costates: Complex, slopes: Array
    ) -> None:
        (G, back), P = self._pairs[member], self.patterns[member]
        G = G._replace(truncation=back.truncation)
        self._back(G, back, P, RULES, exponents, states, costates, slopes)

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


def _rules() -> Rules:
    terms = gauss_rule(1)[0].shape[1]
    most = terms // 2 + 2
    rules = Rules(np.zeros((most, most, terms)), np.zeros((most, most)))
    for nodes in range(1, most):
        rules.powers[nodes, :nodes], rules.weights[nodes, :nodes] = gauss_rule(nodes)
    return rules


RULES = _rules()
MOST_TERMS = RULES.powers.shape[2]


def forward(G: Generator, P: Pattern, exponents: Array, states: Complex) -> None:
    """Fill in the states, of shape (times, levels, width), after the first."""
    K, terms = np.empty(len(P.columns), np.complex128), _workspace(states)
    for k in range(len(exponents)):
        steps, phase = _assemble(G, P, exponents[k], K)
        _copy(states[k + 1], phase, states[k])
        for _ in range(steps):
            _series(G, K, exponents[k, 0] / steps, states[k + 1], terms)


def backward(
    G: Generator,
    back: Generator,
    P: Pattern,
    rules: Rules,
    exponents: Array,
    states: Complex,
    costates: Complex,
    slopes: Array,
) -> None:
    """Add each costate's image to the one before it, and the derivatives to `slopes`."""
    K, adjoint = np.empty(len(P.columns), np.complex128), np.empty(len(P.columns), np.complex128)
    ahead, behind, costate = _workspace(states), _workspace(states), costates[0].copy()
    for k in range(len(exponents) - 1, -1, -1):
        steps, phase = _assemble(G, P, exponents[k], K)
        for slot in range(len(K)):
            adjoint[slot] = K[back.slots[slot]].conjugate()
        starts, step = (
            np.empty((steps + 1, *states.shape[1:]), np.complex128),
            exponents[k, 0] / steps,
        )
        _copy(starts[0], phase, states[k])
        _copy(costate, 1.0 + 0j, costates[k + 1])
        count = 0
        for s in range(steps):
            _copy(starts[s + 1], 1.0 + 0j, starts[s])
            count = _series(G, K, step, starts[s + 1], ahead)
        for s in range(steps - 1, -1, -1):
            if s < steps - 1:
                count = _series(G, K, step, starts[s], ahead)
            other = _series(back, adjoint, step, costate, behind)
            _add_slopes(P, rules, ahead[:count], behind[:other], slopes[k], 1 / steps)
        _add(costates[k].reshape(-1), phase.conjugate(), costate.reshape(-1))


def _workspace(states: Complex) -> Complex:
    """Room for the terms of a series, and for one more matrix."""
    return np.empty((MOST_TERMS + 1, *states.shape[1:]), np.complex128)


def _copy(target: Complex, factor: complex, source: Complex) -> None:
    into, taken = target.reshape(-1), source.reshape(-1)
    for i in range(len(into)):
        into[i] = factor * taken[i]


def _add(target: Complex, factor: complex, source: Complex) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


def _assemble(G: Generator, P: Pattern, exponents: Array, K: Complex) -> tuple[int, complex]:
    """Make K that of one step. Gives the steps in the interval, and the phase taken out."""
    K.fill(0.0)
    for e in range(len(P.values)):
        K[np.uint64(P.slots[e])] += exponents[np.uint64(P.owners[e])] * P.values[e]
    least, most, norm = math.inf, -math.inf, 0.0
    for slot in P.diagonal:
        least, most = min(least, K[slot].imag), max(most, K[slot].imag)
    middle = 0.5j * (least + most)
    for i in range(len(P.diagonal)):
        K[P.diagonal[i]] -= middle
        total = 0.0
        for slot in range(G.starts[i], G.starts[i + 1]):
            total += abs(K[slot].real) + abs(K[slot].imag)
        norm = max(norm, total)
    steps = max(math.ceil((norm * (1 + G.is_open) + exponents[0] * G.rate) / LONGEST_STEP), 1)
    if steps > 1:
        _copy(K, complex(1 / steps), K)
    return steps, 1.0 + 0j if G.is_open else np.exp(middle)


def _series(G: Generator, K: Complex, step: float, X: Complex, terms: Complex) -> int:
    """Move X in place, and count the `terms` that this took."""
    _copy(terms[0], 1.0 + 0j, X)
    total, count = X.reshape(-1).view(np.float64), 1
    size = np.dot(total, total)
    least = G.truncation**2 * size
    while size > least and count < MOST_TERMS:
        _product(G, K, terms[count - 1], terms[count])
        if G.is_open:
            _add_jumps(G, step / 2, terms[count - 1], terms[count], terms[-1])
            _add_dagger(terms[count])
        term, factor = terms[count].reshape(-1).view(np.float64), 1 / count
        for i in range(len(term)):
            term[i] *= factor
            total[i] += term[i]
        size, count = np.dot(term, term), count + 1
    return count


def _product(G: Generator, K: Complex, X: Complex, image: Complex) -> None:
    starts, columns, width = G.starts, G.columns, np.uint64(X.shape[1])
    x, y = X.reshape(-1), image.reshape(-1)
    if width == 1:
        for i in range(len(x)):
            total = 0j
            for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += K[slot] * x[columns[slot]]
            y[i] = total
        return
    y.fill(0.0)
    for i in range(len(X)):
        # Unsigned indices spare a test for negative ones, so the loop is vectorised.
        into = np.uint64(i) * width
        for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            value, at = K[slot], columns[slot] * width
            for w in range(width):
                y[into + w] += value * x[at + w]


def _add_jumps(G: Generator, factor: float, X: Complex, M: Complex, spare: Complex) -> None:
    """Add a matrix to M whose Hermitian part is factor·ΣCXC†."""
    n, rows, columns, values = len(X), G.jump_rows, G.jump_columns, G.jump_values
    count, x, m = X.shape[1] // n, X.reshape(-1), M.reshape(-1)
    for c in range(len(G.jump_starts) - 1):
        first, last = G.jump_starts[c], G.jump_starts[c + 1]
        if last - first <= 4 * n:  # Pairs of entries are then fewer than two whole products.
            for a in range(first, last):
                for b in range(a, last):
                    value = factor * (1 + (b > a)) * values[a] * values[b].conjugate()
                    into = np.uint64((rows[a] * n + rows[b]) * count)
                    at = np.uint64((columns[a] * n + columns[b]) * count)
                    for w in range(np.uint64(count)):
                        m[into + w] += value * x[at + w]
            continue
        spare.fill(0.0)
        for a in range(first, last):
            _add(spare[rows[a]], values[a], X[columns[a]])
        _dagger(spare)
        for a in range(first, last):
            _add(M[rows[a]], factor * values[a], spare[columns[a]])


def _dagger(X: Complex) -> None:
    blocks = X.reshape(len(X), len(X), -1)
    for i in range(len(X)):
        for j in range(i + 1):
            for w in range(blocks.shape[2]):
                below, above = blocks[i, j, w], blocks[j, i, w]
                blocks[i, j, w], blocks[j, i, w] = above.conjugate(), below.conjugate()


def _add_dagger(X: Complex) -> None:
    blocks = X.reshape(len(X), len(X), -1)
    for i in range(len(X)):
        for j in range(i + 1):
            for w in range(blocks.shape[2]):
                both = blocks[i, j, w] + blocks[j, i, w].conjugate()
                blocks[i, j, w], blocks[j, i, w] = both, both.conjugate()


def _add_slopes(
    P: Pattern, rules: Rules, ahead: Complex, behind: Complex, slopes: Array, share: float
) -> None:
    """Gauss's rule for ∫Re⟨costate, −iH_j·X⟩ over one step, from the terms of both."""
    nodes, (_, n, width) = max(len(ahead), len(behind)) // 2 + 1, ahead.shape
    powers, weights = rules.powers[nodes, :nodes], rules.weights[nodes, :nodes]
    right, left = _at_nodes(powers, ahead), _at_nodes(powers, behind)
    overlaps, size = np.zeros(len(P.columns), np.complex128), np.uint64(width)
    for q in range(nodes):
        x, costate = right[q], left[nodes - 1 - q]
        for i in range(n):
            first, last = np.uint64(P.starts[i]), np.uint64(P.starts[i + 1])
            for w in range(size):
                pull = share * weights[q] * costate[np.uint64(i) * size + w].conjugate()
                for slot in range(first, last):
                    overlaps[slot] += pull * x[np.uint64(P.columns[slot]) * size + w]
    total = 0.0
    for e in range(len(P.values)):
        total += (P.values[e] * overlaps[np.uint64(P.slots[e])]).real
        if e + 1 == len(P.values) or P.owners[e + 1] != P.owners[e]:
            if 0 < P.owners[e] <= len(slopes):
                slopes[P.owners[e] - 1] += total
            total = 0.0


def _at_nodes(powers: Array, terms: Complex) -> Complex:
    flat = terms.reshape(len(terms), -1).view(np.float64)
    return np.dot(powers[:, : len(terms)].copy(), flat).view(np.complex128)
