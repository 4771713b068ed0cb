"""The laws of solvers."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import attrs
import numpy as np

from extremal.api import solve, verify
from extremal.basics.quiet import silenced
from extremal.capabilities import Compares, HasRows
from extremal.errors import ConvergenceWarning, DeclinedError
from extremal.numerics.linalg import relative
from extremal.problems.descent.differentiable import Differentiable
from extremal.problems.evidence import numbers_in
from extremal.problems.pulses.result import PulseResult
from extremal.protocols import AnyResult, Array, Problem, R, Solver
from extremal.registry.context import active, origin
from extremal.registry.records import REFERENCE
from extremal.result import Status
from extremal.testing.laws import Measurement, Trial

LOOSEST = 1e-4
"""A solver's default tolerance counts only down to this: it cannot pass by promising nothing."""

TIGHTEST = 1e-9
"""The least tolerance that a solver is asked for, beyond its default."""

PROVEN = (Status.INFEASIBLE, Status.UNBOUNDED)
CLAIMS = (Status.CONVERGED, *PROVEN)
"""The statuses that assert something, which `verify` must then confirm."""

AGREEMENT = 1e-6
"""The relative difference allowed between two solvers, unless ten tolerances are more."""


def solver_laws(trial: Trial, problem: Problem[AnyResult]) -> Iterator[Measurement]:
    """Convergence, the certificate, the reference, repeatability, batches, and honesty."""
    try:
        yield from _laws(trial, problem)
    except DeclinedError:
        if not _lacks_a_projection(trial, problem):
            raise


def _laws(trial: Trial, problem: Problem[AnyResult]) -> Iterator[Measurement]:
    before = [array.tobytes() for array in numbers_in(problem)]
    result = _run(trial, problem, trial.instance)
    changed = before != [array.tobytes() for array in numbers_in(problem)]
    yield Measurement("the inputs are left unchanged", changed, 0)
    expected = trial.remember("reference", lambda: _reference(trial, problem))
    if expected is not None and expected.status in PROVEN and result.status not in CLAIMS:
        return  # There is no optimum. A solver need not prove that, if it claims none.
    held = as_asked(problem, trial.instance, result)
    tol = min(held.tolerance, LOOSEST)
    if result.status not in CLAIMS:
        yield Measurement("it converges", np.inf, tol, result.message)
    verdict = verify(problem, held, tol=tol or None)
    for item in verdict.evidence:
        yield Measurement(f"the certificate holds: {item.name}", item.measured, item.limit)

    limit = max(AGREEMENT, 10 * tol)
    if expected is not None and (expected.status in PROVEN or result.status in PROVEN):
        where = f"it says {result.status.name}, and the reference {expected.status.name}"
        denied = expected.status in CLAIMS and result.status is not expected.status
        yield Measurement("it agrees with the reference", denied, 0, where)
    elif expected is not None:
        error = disagreement(problem, result, expected)
        yield Measurement("it agrees with the reference", error, limit)
    if result.status in PROVEN:
        return

    again = _run(trial, problem, trial.instance)
    yield Measurement("a second run gives the same", disagreement(problem, again, result), 0)
    if isinstance(problem, HasRows):
        values = np.asarray(result.value)
        for row in {0, len(values) - 1}:
            single = np.asarray(_run(trial, problem.take([row]), trial.instance).value)
            error = difference(single, values[[row]], values)
            yield Measurement("a batch equals its single points", error, limit, f"in row {row}")
    if verdict.ok and result.converged:
        yield from _honesty(trial, problem, tol, result.iterations)


def _lacks_a_projection(trial: Trial, problem: object) -> bool:
    """Whether the feasible set is one that only the solvers of its own family can keep to."""
    domain = problem.feasible_set() if isinstance(problem, Differentiable) else None
    return domain is not None and not trial.registry.records("projection", type(domain))


def _honesty(
    trial: Trial, problem: Problem[AnyResult], tol: float, iterations: int
) -> Iterator[Measurement]:
    """A run that is cut short, or asked for more, may fall short. It must then say so."""
    solver = trial.instance
    cases: dict[str, tuple[object, float | None]] = {"time_limit=0": (solver, 0.0)}
    nearly = max(5 * iterations // 6, 1)
    for option, value in (("max_iter", 1), ("max_iter", nearly), ("tol", max(tol / 30, TIGHTEST))):
        if option in options_of(solver) and (option != "tol" or value < tol):
            changed = attrs.evolve(solver, **{option: value})  # type: ignore[misc]
            cases[f"{option}={value:g}"] = changed, None
    for name, (instance, time_limit) in cases.items():
        result = _run(trial, problem, instance, time_limit)
        if result.status in CLAIMS:
            for item in verify(problem, as_asked(problem, instance, result)).evidence:
                where = f"with {name} it says {result.status.name}, but {item}"
                yield Measurement("it says when it falls short", item.measured, item.limit, where)


def _run(
    trial: Trial, problem: Problem[AnyResult], solver: object, time_limit: float | None = None
) -> AnyResult:
    chosen = cast(Solver[Problem[AnyResult], AnyResult], solver)
    with silenced(ConvergenceWarning):
        return solve(problem, chosen, time_limit=time_limit, registry=trial.registry)


def _reference(trial: Trial, problem: Problem[AnyResult]) -> AnyResult | None:
    if trial.has_reference("solver", problem):
        with suppress(DeclinedError):
            return _run(trial, problem, REFERENCE)
    return None


def as_asked(problem: object, solver: object, result: R) -> R:
    """The result, held to the tolerance that was asked for if it claims a looser one."""
    goal = getattr(solver, "infidelity", None)
    if isinstance(result, PulseResult) and isinstance(goal, float):
        return attrs.evolve(result, tolerance=min(result.tolerance, goal), criterion="infidelity")
    asked = getattr(solver, "tol", None), getattr(problem, "accuracy", None), LOOSEST
    tol = next(value for value in asked if isinstance(value, float))
    return attrs.evolve(result, tolerance=min(result.tolerance, tol))


def options_of(solver: object) -> list[str]:
    """The names of the options that an implementation takes."""
    cls = type(solver)
    return [field.alias for field in attrs.fields(cls) if field.init] if attrs.has(cls) else []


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
