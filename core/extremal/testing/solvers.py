"""The laws of solvers."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from extremal.api import solve, verify
from extremal.basics.quiet import silenced
from extremal.capabilities import Compares, HasRows
from extremal.errors import ConvergenceWarning, DeclinedError
from extremal.numerics.linalg import relative
from extremal.problems.evidence import numbers_in
from extremal.protocols import AnyResult, Array, Problem, Solver
from extremal.registry.context import active, origin
from extremal.registry.records import REFERENCE
from extremal.testing.laws import Measurement, Trial

LOOSEST = 1e-4
"""A solver's default tolerance counts only down to this: it cannot pass by promising nothing."""

AGREEMENT = 1e-6
"""The relative difference allowed between two solvers, unless ten tolerances are more."""


def solver_laws(trial: Trial, problem: Problem[AnyResult]) -> Iterator[Measurement]:
    """Convergence, the certificate, agreement with the reference, repeatability, and batches."""
    solver = cast(Solver[Problem[AnyResult], AnyResult], trial.instance)

    def run(subject: Problem[AnyResult], name: str | None = None) -> AnyResult:
        with silenced(ConvergenceWarning):
            if name is None:
                return solve(subject, solver, registry=trial.registry)
            return solve(subject, name, registry=trial.registry)

    before = [array.tobytes() for array in numbers_in(problem)]
    result = run(problem)
    changed = before != [array.tobytes() for array in numbers_in(problem)]
    yield Measurement("the inputs are left unchanged", changed, 0)
    tol = min(result.tolerance, LOOSEST)
    if not result.converged:
        yield Measurement("it converges", np.inf, tol, result.message)
    for item in verify(problem, result, tol=tol or None).evidence:
        yield Measurement(f"the certificate holds: {item.name}", item.measured, item.limit)

    limit = max(AGREEMENT, 10 * tol)
    if trial.has_reference("solver", problem):
        try:
            expected = cast(AnyResult, trial.remember(lambda: run(problem, REFERENCE)))
        except DeclinedError:
            pass
        else:
            error = disagreement(problem, result, expected)
            yield Measurement("it agrees with the reference", error, limit)

    yield Measurement("a second run gives the same", disagreement(problem, run(problem), result), 0)
    if isinstance(problem, HasRows):
        values = np.asarray(result.value)
        for row in {0, len(values) - 1}:
            single = np.asarray(run(problem.take([row])).value)
            error = difference(single, values[[row]], values)
            yield Measurement("a batch equals its single points", error, limit, f"in row {row}")


def disagreement(problem: object, result: AnyResult, reference: AnyResult) -> float:
    """The problem's own measure, or else the relative difference of the values."""
    if isinstance(problem, Compares):
        with active(origin(problem)):
            return float(problem.disagreement(result, reference))
    return difference(np.asarray(result.value), np.asarray(reference.value))


def difference(a: Array, b: Array, among: Array | None = None) -> float:
    """The largest difference of a from b, relative to the largest finite entry of b or `among`."""
    values = b if among is None else among
    size = float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))
    with np.errstate(invalid="ignore"):
        return float(np.max(relative(np.where(a == b, 0.0, np.abs(a - b)), size), initial=0.0))
