"""HiGHS, for linear programs with or without integers."""

import os
from concurrent.futures import ThreadPoolExecutor

import attrs
import highspy
import numpy as np

import extremal as ex
from extremal.lifts import ConeProgram
from extremal_plugins.conic.backends import Outcome, Search

FINEST = 1e-10
"""The least tolerance that HiGHS accepts."""

FIRST_SHARE = 0.8
"""Of a time limit, for the first search. The rest makes a feasible point of what it finds."""


@attrs.define
class Highs:
    """Starts from its last basis when a program has the same columns, and no fewer rows."""

    context: ex.Context
    tolerance: float
    _basis: highspy.HighsBasis | None = None
    _searched: bool = False

    def solve(self, program: ConeProgram, search: Search | None = None, /) -> Outcome:
        if search is not None:
            return self._search(program, search)
        outcome = self._simplex(program)
        if outcome.claim == "failed" and not self.context.halted:
            outcome = self._simplex(program, presolve="off")
        return outcome

    def _simplex(self, program: ConeProgram, **options: float | str) -> Outcome:
        tol = max(self.tolerance, FINEST)
        options |= {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}
        highs, basis, self._basis = self._loaded(program, False, options), self._basis, None
        if basis is not None and len(basis.col_status) == len(program.c):
            rows = basis.row_status
            if (more := len(program.b) - len(rows)) >= 0:
                basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * more
                highs.setBasis(basis)
        highs.run()
        found = highs.getSolution()
        if (verdict := _verdict(highs)) is not None:
            return verdict
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Outcome("failed")
        self._basis = highs.getBasis()
        return Outcome("solved", np.array(found.col_value), np.array(found.row_dual))

    def _search(self, program: ConeProgram, search: Search) -> Outcome:
        options: dict[str, float | str] = {
            "mip_rel_gap": search.gap,
            "mip_abs_gap": search.gap * search.unit,
            "mip_feasibility_tolerance": max(search.tolerance, FINEST),
        }
        if not self._searched:
            options["time_limit"], self._searched = FIRST_SHARE * self.context.remaining, True
        highs = self._loaded(program, True, options)
        if search.start is not None:
            highs.setSolution(len(search.start), program.integers.astype(np.int32), search.start)
        self._run_watched(highs)
        if (verdict := _verdict(highs)) is not None:
            return verdict
        found = highs.getSolution()
        if not found.value_valid:
            return Outcome("failed")
        return Outcome("solved", np.array(found.col_value), bound=highs.getInfo().mip_dual_bound)

    def _run_watched(self, highs: highspy.Highs) -> None:
        """HiGHS would swallow Ctrl-C, so it runs in another thread and this one listens."""
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(self.context.halted)))
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(highs.run).result()
            except KeyboardInterrupt:
                self.context.halt(ex.Status.INTERRUPTED)

    def _loaded(
        self, program: ConeProgram, integers: bool, options: dict[str, float | str]
    ) -> highspy.Highs:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        (m, n), A = program.A.shape, program.A
        common = {"output_flag": False, "small_matrix_value": 1e-12}
        if os.environ.get("OMP_NUM_THREADS") == "1":  # As in a study's worker. HiGHS ignores it.
            common["threads"] = 1
        for name, value in {**common, "time_limit": self.context.remaining, **options}.items():
            highs.setOptionValue(name, value)
        equal = np.repeat(
            [cone.kind == "zero" for cone in program.cones], [cone.count for cone in program.cones]
        )
        free = np.full(n, np.inf)
        highs.addCols(n, program.c, -free, free, 0, [], [], [])
        upper = np.where(equal, -program.b, np.inf)
        highs.addRows(m, -program.b, upper, A.nnz, A.indptr[:-1], A.indices, A.data)
        if highs.getNumRow() != m:  # It refused a huge entry; an empty model ends as a failure.
            highs.clearModel()
        elif integers:
            count = len(program.integers)
            highs.changeColsIntegrality(count, program.integers, np.ones(count, dtype=np.uint8))
            highs.changeObjectiveOffset(program.offset)
        return highs


def _verdict(highs: highspy.Highs) -> Outcome | None:
    status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return Outcome("infeasible")
    if status in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible):
        return Outcome("unbounded")
    return None
