"""What happens inside a worker: a survey of a solver, the reference's answer, and a timed run."""

import gc
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from extremal.api import solve, verify
from extremal.basics.quiet import silenced
from extremal.capabilities import HasRows
from extremal.errors import describe
from extremal.protocols import AnyResult, Problem
from extremal.registry.context import Context, run_solver
from extremal.registry.discovery import Registry
from extremal.registry.records import REFERENCE
from extremal.registry.selection import select
from extremal.result import Record, Status
from extremal.study.cases import pack
from extremal.study.rows import TIMED_OUT, UNVERIFIED, Survey
from extremal.study.versions import Versions, machine
from extremal.study.worker import Bench
from extremal.testing.solvers import CLAIMS, as_asked, difference, disagreement, options_of

T = TypeVar("T")

WARM_UP = 1.0
"""The time limit of the untimed run that comes first in each process."""
ATTEMPTS = 3
VERIFYING = 60.0
COMPARED_POINTS = 64
"""The reference solves this many points of a larger batch, evenly spread."""
CURVE_POINTS = 64


def survey(
    bench: Bench,
    packed: bytes,
    solver: object,
    using: Mapping[str, object] | None,
    time_limit: float,
) -> Survey:
    """The solver's options, and if `using` is given, the parts that a run with it asks for."""
    problem = pickle.loads(packed)
    selected = select(bench.registry, "solver", problem, solver, {})

    def probe() -> dict[str, list[str]]:
        context = Context(bench.registry, using, time_limit=time_limit)
        with suppress(Exception):  # The run itself will report it.
            run_solver(selected, problem, context)
        return context.alternatives

    roles = {} if using is None else _undisturbed(bench, probe, time_limit)[0]
    return Survey(options_of(selected.instance), roles)


def consult_reference(bench: Bench, packed: bytes, time_limit: float) -> bytes | None:
    """The reference's result, if it converges in time."""
    problem = pickle.loads(packed)
    rows = _compared_rows(problem)
    subject = problem if rows is None else problem.take(rows)
    result = solve(subject, REFERENCE, time_limit=time_limit, registry=bench.registry)
    return pack(result, "the reference's result") if result.converged else None


@cache
def describe_node(bench: Bench) -> tuple[dict[str, str], str]:
    """The versions of what is installed where this worker runs, and its machine."""
    with silenced():
        return Versions(Registry.discover()).installed(), machine()


class Trial(NamedTuple):
    """One run, as a worker needs it."""

    problem: bytes
    solver: object
    options: Mapping[str, object]
    using: Mapping[str, object]
    seed: int | None
    """None where the user has set the solver's own."""
    time_limit: float
    kind: object
    """Runs of one kind share a warm-up."""
    reference: bytes | None


def score(bench: Bench, trial: Trial, remote: bool) -> dict[str, object]:
    """Warm up, time a run, and judge it. Returns fields of a `Row`."""
    problem: Problem[AnyResult] = pickle.loads(trial.problem)
    solver = select(bench.registry, "solver", problem, trial.solver, trial.options).instance
    if trial.seed is not None and "seed" in options_of(solver):
        solver = select(bench.registry, "solver", problem, solver, {"seed": trial.seed}).instance
    run = partial(solve, problem, solver, using=trial.using, registry=bench.registry)
    if trial.kind not in bench.warm:
        bench.allow(trial.time_limit)
        run(time_limit=min(WARM_UP, trial.time_limit))
        bench.warm.add(trial.kind)
        gc.freeze()  # Or a timed run pays for a collection that visits all that was imported.
    timed = partial(run, time_limit=trial.time_limit)
    result, seconds = _undisturbed(bench, timed, trial.time_limit)
    bench.allow(max(VERIFYING, trial.time_limit))
    problem = pickle.loads(trial.problem)  # The judge's copy, which no solver has touched.
    status, reason = _verdict(problem, solver, result, seconds, trial.time_limit)
    return {
        "status": status,
        "reason": reason,
        "value": _mean(result.value),
        "error": _error(problem, result, trial.reference),
        "certificate": float(result.certificate),
        "tolerance": float(result.tolerance),
        "iterations": int(result.iterations),
        "oracle_calls": int(result.oracle_calls),
        "seconds": seconds,
        "used": dict(result.used),
        "history": _thinned(result.history),
        "machine": machine(),
        "versions": describe_node(bench)[0] if remote else {},
    }


def _undisturbed(bench: Bench, run: Callable[[], T], time_limit: float) -> tuple[T, float]:
    """Run, and again if something was imported or compiled meanwhile. Returns the time too."""
    for _ in range(ATTEMPTS):
        bench.allow(time_limit)
        before, started = bench.preparations, time.perf_counter()
        answer = run()
        seconds = time.perf_counter() - started
        if bench.preparations == before:
            break
    return answer, seconds


def _verdict(
    problem: Problem[AnyResult],
    solver: object,
    result: AnyResult,
    seconds: float,
    time_limit: float,
) -> tuple[str, str]:
    if result.status is Status.TIME_LIMIT or seconds > time_limit:
        return TIMED_OUT, f"it took {seconds:.3g} s of the {time_limit:g} s allowed"
    if result.status not in CLAIMS:
        return result.status.name.lower(), result.message
    try:
        breaches = [
            str(item)
            for item in verify(problem, as_asked(problem, solver, result)).evidence
            if not item.ok
        ]
    except Exception as error:
        breaches = [f"verify raised {describe(error)}"]
    remark = result.caveat if result.converged else result.message
    return (UNVERIFIED, "; ".join(breaches)) if breaches else (result.status.name.lower(), remark)


def _error(problem: Problem[AnyResult], result: AnyResult, reference: bytes | None) -> float | None:
    if reference is None:
        return None
    expected, rows = pickle.loads(reference), _compared_rows(problem)
    try:
        if rows is None:
            return disagreement(problem, result, expected)
        return difference(np.asarray(result.value)[rows], np.asarray(expected.value))
    except (ValueError, TypeError, IndexError):  # An answer of the wrong shape.
        return np.inf


def _compared_rows(problem: object) -> list[int] | None:
    count = len(getattr(problem, "points", ())) if isinstance(problem, HasRows) else 0
    if count <= COMPARED_POINTS:
        return None
    return [k * (count - 1) // (COMPARED_POINTS - 1) for k in range(COMPARED_POINTS)]


def _mean(value: object) -> float | None:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not values.size:
        return None
    finite = values[np.isfinite(values)]
    return float(finite.mean() if finite.size else values.flat[0])


def _thinned(history: tuple[Record, ...]) -> list[tuple[float, ...]]:
    """Entries evenly spread on a linear axis, and as many on a logarithmic one."""
    if len(history) > 2 * CURVE_POINTS:
        spreads = (space(1, len(history), CURVE_POINTS) for space in (np.linspace, np.geomspace))
        history = tuple(history[k - 1] for k in np.unique(np.rint(list(spreads)).astype(int)))
    return [(int(r.iteration), float(r.value), float(r.certificate), r.seconds) for r in history]
