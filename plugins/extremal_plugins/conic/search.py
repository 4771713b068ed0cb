"""Programs with integers, by outer approximation."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import extremal as ex
from extremal.lifts import Cone, ConeProgram
from extremal_plugins.conic.backends import Search
from extremal_plugins.conic.matrices import csr, stacked, times
from extremal_plugins.conic.method import Method
from extremal_plugins.conic.relaxation import Step
from extremal_plugins.conic.scaling import Frame

ROUGH = 1e-2
"""The error to which the relaxation without integers is solved: it only places the lifts."""

INTEGRALITY = (1e-6, 1e-8, 1e-9)
"""The tolerances of the search. A finer one is taken when the search offers a point again."""


def steps(method: Method, program: ConeProgram) -> Iterator[Step]:
    """Better and better answers, with or without integers, until there is nothing more to try."""
    if len(program.integers):
        return _Approximation(method, _off_the_poles(program)).steps()
    return method.relax(program, False).rounds(program, method.scale)


def _off_the_poles(program: ConeProgram) -> ConeProgram:
    """With z ≥ its least positive value, where y > 0 is constant and z takes values on a lattice.

    No polyhedron cuts off z = 0, where the logarithm is −∞, so a search might offer it for ever.
    """
    z, A, b = program.starts("exponential") + 2, program.A, program.b
    whole = np.isin(np.arange(len(program.c)), program.integers)
    z = z[(np.diff(A.indptr)[z - 1] == 0) & (b[z - 1] > 0) & (np.diff(A.indptr)[z] > 0)]
    rows, offsets = [], []
    for row in z[times(abs(A), (~whole).astype(float))[z] == 0]:
        slopes = np.abs(A.data[A.indptr[row] : A.indptr[row + 1]])
        step = float(np.gcd.reduce(slopes.astype(int)) if not (slopes % 1).any() else slopes.min())
        if step > 0 and not (slopes % step).any():
            rows.append(csr(A[[row]] / step))
            offsets.append(-math.floor(-b[row] / step) - 1.0)
    if not rows:
        return program
    cones = (*program.cones, Cone("nonnegative", 1, len(rows)))
    return attrs.evolve(program, A=stacked(A, *rows), b=np.append(b, offsets), cones=cones)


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
        yield Step() if root.status is None else root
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
