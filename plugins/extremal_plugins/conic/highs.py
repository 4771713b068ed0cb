"""HiGHS, for linear programs with or without integers."""

import os

import attrs
import highspy
import numpy as np

import extremal as ex
from extremal.lifts import ConeProgram
from extremal_plugins.conic.backends import Outcome, Search
from extremal_plugins.conic.watch import watched

FINEST = 1e-10
"""The least tolerance that HiGHS accepts."""

SUBSEARCHES = ("rins", "rens", "root_reduced_cost")
"""HiGHS's heuristics that solve smaller integer programs. They cost most of a repeated search."""

LEAN = {
    "mip_pscost_minreliable": 2,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 50,
}
"""Less strong branching and cutting, which cost more than they save on the rows of a lift."""


@attrs.define
class Highs:
    """Starts from its last basis when a program has the same columns, and no fewer rows."""

    context: ex.Context
    tolerance: float
    _basis: highspy.HighsBasis | None = None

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
        highs.cbSimplexInterrupt.subscribe(self._interrupt)
        if watched(highs.run, self.context) is None:
            return Outcome("failed")
        found = highs.getSolution()
        if (verdict := _verdict(highs)) is not None:
            return verdict
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Outcome("failed")
        self._basis = highs.getBasis()
        return Outcome("solved", np.array(found.col_value), np.array(found.row_dual))

    def _search(self, program: ConeProgram, search: Search) -> Outcome:
        options: dict[str, float | str] = {
            **LEAN,
            "mip_rel_gap": search.gap,
            "mip_abs_gap": search.gap * search.unit,
            "mip_feasibility_tolerance": max(search.tolerance, FINEST),
        }
        options["time_limit"] = min(search.seconds, self.context.remaining)
        if search.nodes is not None:
            options["mip_max_nodes"] = search.nodes
        if search.start is not None:
            options |= {f"mip_heuristic_run_{name}": False for name in SUBSEARCHES}
        highs, points = self._loaded(program, True, options), list[ex.Array]()
        if search.start is not None:
            highs.setSolution(len(search.start), program.integers.astype(np.int32), search.start)
        highs.cbMipInterrupt.subscribe(self._interrupt)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: points.append(np.array(event.data_out.mip_solution))
        )
        if watched(highs.run, self.context) is None:
            return Outcome("solved", points[-1]) if points else Outcome("failed")
        if (verdict := _verdict(highs)) is not None:
            return verdict
        found = highs.getSolution()
        if not found.value_valid:
            return Outcome("failed")
        bound = highs.getInfo().mip_dual_bound
        return Outcome("solved", np.array(found.col_value), None, bound, tuple(points[-2::-1]))

    def _interrupt(self, event: highspy.highs.HighsCallbackEvent) -> None:
        event.interrupt(bool(self.context.halted))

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
