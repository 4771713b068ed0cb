"""Programs with integers: outer approximation, and branching on the logarithms of integers."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import sparse

import extremal as ex
from extremal.lifts import ConeProgram
from extremal_plugins.conic.backends import Search
from extremal_plugins.conic.frames import Frame
from extremal_plugins.conic.matrices import Indices
from extremal_plugins.conic.relaxation import Relaxation, Step

ROUGH = 1e-2
"""The error to which the relaxation without integers is solved: it only places the lifts."""

MOST_ROUNDS = 60
"""For one program whose integers are fixed."""

INTEGRALITY = (1e-6, 1e-8, 1e-9)
"""The tolerances of the search. A finer one is taken when the search offers a point again."""


def fixed(program: ConeProgram, columns: Indices, values: ex.Array) -> ConeProgram:
    """With these entries of x put in as numbers. Their columns stay, and are empty."""
    x, others = np.zeros(len(program.c)), np.ones(len(program.c))
    x[columns], others[columns] = values, 0
    A = sparse.csr_array(program.A @ sparse.diags_array(others))
    A.eliminate_zeros()
    b, terms = program.A @ x + program.b, abs(program.A) @ np.abs(x) + np.abs(program.b)
    b[np.abs(b) <= 1e-13 * terms] = 0  # Rounding must not make a tight row infeasible.
    return attrs.evolve(
        program,
        c=program.c * others,
        offset=program.offset + float(program.c @ x),
        A=A,
        b=b,
        integers=np.setdiff1d(program.integers, columns),
        logarithms=np.setdiff1d(program.logarithms, columns),
    )


@attrs.frozen
class Method:
    """Solves cone programs through their relaxations."""

    context: ex.Context
    tol: float
    relax: Callable[[ConeProgram, bool], Relaxation]
    """A new relaxation of a program: the one that is searched, or the one without integers."""
    scale: Callable[[float], float]
    violation: Callable[[ex.Array], float]
    """Of the original constraints."""

    def steps(self, program: ConeProgram) -> Iterator[Step]:
        """Better and better answers. It ends when it has nothing more to try."""
        if len(program.logarithms):
            return _branch(self, program)
        if len(program.integers):
            return _Approximation(self, program).steps()
        return self.relax(program, False).rounds(program, self.scale)

    def settle(self, steps: Iterator[Step], good: Callable[[Step], bool]) -> Step:
        """The first step that is good or has a verdict, or else the best."""
        best = Step()
        for step in itertools.islice(steps, MOST_ROUNDS):
            if step.status is not None or good(step):
                return step
            best = step if step.error <= best.error else best
            if self.context.halted:
                break
        return best

    def complete(
        self,
        program: ConeProgram,
        columns: Indices,
        values: ex.Array,
        steps: Callable[[ConeProgram], Iterator[Step]],
    ) -> tuple[Step, float]:
        """The best point with these entries, and its objective; infinite if it is not feasible."""

        def filled(step: Step) -> Step:
            if step.x is not None:
                step.x[columns] = values
            return step

        def meets(step: Step, tol: float) -> bool:
            return step.x is not None and step.error <= tol and self.violation(step.x) <= tol

        found = map(filled, steps(fixed(program, columns, values)))
        step = self.settle(found, lambda step: meets(step, self.tol / 10))
        if step.x is None or not meets(step, self.tol):
            return step, math.inf
        return step, float(program.c @ step.x + program.offset)

    def report(self, x: ex.Array | None, level: float, bound: float) -> Step:
        bound = min(bound, level)
        return Step(x, bound, math.inf if x is None else (level - bound) / self.scale(level))


class _Approximation:
    """Search the polyhedron for integers, solve for the rest, add the tangents there, repeat.

    The polyhedron contains the feasible set, so the search's bound holds for the original.
    """

    def __init__(self, method: Method, program: ConeProgram) -> None:
        self.method, self.program = method, program
        self.master, self.inner = method.relax(program, True), method.relax(program, False)
        self.best: ex.Array | None = None
        self.level, self.bounds = math.inf, [-math.inf]
        self.seen: set[bytes] = set()
        self.tolerances, self.rough = list(INTEGRALITY), True

    def steps(self) -> Iterator[Step]:
        method, program, master = self.method, self.program, self.master
        root = method.settle(self._rounds(program), lambda step: step.error <= ROUGH)
        yield Step(status=root.status)
        if root.x is not None and isinstance(root.proof, np.ndarray):
            master.reframe(program, Frame.around(program, root.x, root.proof, 1.0))
            master.support(program, root.proof)
        while self.tolerances:
            search = self._search()
            claim, x, _, bound = master.solve(program, search)
            if claim == "infeasible" and self.best is None and self._is_empty(search):
                yield Step(status=ex.Status.INFEASIBLE)
            if claim == "solved" and x is not None:
                self.bounds.append(bound)
                self._visit(np.rint(x[program.integers]) + 0.0)
                master.separate(program, x)
            elif x is None or not master.separate(program, x, ray=True):
                del self.tolerances[0]
            unproven = self.best is None and claim == "solved"
            yield Step(x, self._report().proof) if unproven else self._report()

    def _rounds(self, program: ConeProgram) -> Iterator[Step]:
        """Each program starts from the search's frame and cuts, and its own cuts end with it."""
        cuts = self.master.cuts if self.inner.linear else self.inner.cuts
        own = attrs.evolve(self.inner, frame=self.master.frame, cuts=cuts)
        return own.rounds(program, self.method.scale)

    def _report(self) -> Step:
        # A bound above a feasible point shows that its search went wrong.
        highest = self.level + self.method.tol * self.method.scale(self.level)
        bound = max(bound for bound in self.bounds if bound <= highest or bound == -math.inf)
        return self.method.report(self.best, self.level, bound)

    def _search(self) -> Search:
        """While the polyhedron is far off, it is not worth searching to the end."""
        self.rough &= self._report().error > 10 * ROUGH
        gap = max(self.method.tol / 4, ROUGH * self.rough)
        start = None if self.best is None else self.best[self.program.integers]
        return Search(gap, self.method.scale(0), self.tolerances[0], start)

    def _visit(self, values: ex.Array) -> None:
        if self._report().error <= self.method.tol / 2:
            return
        if values.tobytes() in self.seen:
            self.tolerances, self.rough = self.tolerances[int(not self.rough) :], False
            return
        self.seen.add(values.tobytes())
        program = self.program
        step, level = self.method.complete(program, program.integers, values, self._rounds)
        if isinstance(step.proof, np.ndarray):
            self.master.support(program, step.proof)
        if level < self.level:
            self.best, self.level = step.x, level

    def _is_empty(self, search: Search) -> bool:
        """A second opinion in other units, since no ray can confirm the verdict of a search."""
        program, master = self.program, self.master
        master.reframe(program, Frame.balanced(program, master.frame.centres(program)))
        return master.solve(program, search).claim == "infeasible"


def _branch(method: Method, program: ConeProgram) -> Iterator[Step]:
    """Branch and bound, best first. In logarithms a whole number is no linear constraint."""
    columns, order = program.logarithms, itertools.count()
    best, level, settled, tried = None, math.inf, math.inf, dict[bytes, float]()
    nodes = [(-math.inf, next(order), np.ones(len(columns)), np.full(len(columns), np.inf))]
    yield Step()
    while nodes:
        bound, _, low, high = heapq.heappop(nodes)
        node = _within(program, low, high)
        step = method.settle(method.steps(node), lambda step: step.error <= method.tol / 10)
        if step.status is ex.Status.UNBOUNDED:
            yield step
        if step.status is not ex.Status.INFEASIBLE:
            bound = max(bound, _bound(node, step, method.tol))
            guess = low if step.x is None else np.clip(np.exp(step.x[columns]), low, high)
            if (values := np.rint(guess)).tobytes() not in tried:
                point, found = method.complete(program, columns, np.log(values), method.steps)
                tried[values.tobytes()] = found
                best, level = (point.x, found) if found < level else (best, level)
            if (low == high).all() or bound >= level - method.tol / 2:
                settled = min(settled, bound)
            else:
                for child in _split(guess, low, high):
                    heapq.heappush(nodes, (bound, next(order), *child))
        lowest = min(settled, nodes[0][0] if nodes else math.inf)
        if best is None and lowest == math.inf:
            yield Step(status=ex.Status.INFEASIBLE)
        yield method.report(best, level, lowest)


def _bound(program: ConeProgram, step: Step, tol: float) -> float:
    if step.x is None or not isinstance(step.proof, np.ndarray):
        return float(step.proof)
    bound, doubt, residual = program.proof(step.x, step.proof)
    return bound - doubt if residual <= tol else -math.inf


def _within(program: ConeProgram, low: ex.Array, high: ex.Array) -> ConeProgram:
    """The relaxation in which the whole numbers of a geometric program lie between bounds."""
    columns, tight = program.logarithms, low == high
    bounded = attrs.evolve(
        program.within(columns, np.log(low), np.log(high)), logarithms=columns[:0]
    )
    return fixed(bounded, columns[tight], np.log(low[tight]))


def _split(guess: ex.Array, low: ex.Array, high: ex.Array) -> Iterator[tuple[ex.Array, ex.Array]]:
    """Two halves, cut at the entry that rounding would change by the largest factor."""
    k = np.argmax(np.where(low < high, np.abs(np.log(np.rint(guess) / guess)), -1))
    last, chosen = min(math.floor(guess[k]), high[k] - 1), np.arange(len(low)) == k
    yield low, np.where(chosen, last, high)
    yield np.where(chosen, last + 1, low), high
