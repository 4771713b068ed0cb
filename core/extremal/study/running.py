"""Runs the rows of a study that its store lacks."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import cast

import attrs

from extremal.basics import inputs
from extremal.basics.disk import PathLike
from extremal.basics.progress import progress_bar
from extremal.errors import ConvergenceWarning, ExtremalError, InputError
from extremal.registry.discovery import Registry, default_registry
from extremal.registry.records import REFERENCE
from extremal.study.fingerprint import fingerprint
from extremal.study.grid import Study
from extremal.study.planning import Run, Surveyor, check_names, plan
from extremal.study.pools import Pool, open_pool
from extremal.study.results import Results, tabulated
from extremal.study.rows import CRASHED, FAILED, TIMED_OUT, Row
from extremal.study.scoring import Trial, consult_reference, describe_node, score
from extremal.study.store import open_store
from extremal.study.supervisor import STARTUP
from extremal.study.versions import Versions, machine
from extremal.study.worker import Failure, Task


def run_study(
    study: Study | Iterable[Study],
    *,
    store: PathLike | None = None,
    title: str = "Study",
    workers: int | None = None,
    cluster: str | None = None,
    retry: bool = False,
    progress: bool | Callable[[float], object] = False,
    registry: Registry | None = None,
) -> Results:
    """Run a study, or several into one table. After Ctrl-C, the rows that are left stay pending.

    Args:
        store: A folder that keeps each run as it finishes. A run that is there is not repeated,
            unless its problem, settings or software have changed.
        workers: The number of local processes, each with one thread. By default, one a core.
        cluster: The address of a Dask scheduler, to run there instead.
        retry: Also repeat the stored runs that failed, crashed or timed out.
        progress: True for a bar, or a function of the fraction done.
    """
    studies = list(study) if isinstance(study, Iterable) else [study]
    registry = registry or default_registry()
    if not studies:
        raise InputError("study must not be empty")
    for each in studies:
        check_names(inputs.instance(each, Study, "study"), registry)
    with (
        open_pool(registry, workers, cluster) as pool,
        open_store(None if store is None else Path(store), write=True) as kept,
        progress_bar(progress, "running") as advance,
    ):
        versions, home = _software(registry, None if cluster is None else pool)
        software = fingerprint(versions.of(record.name for record in registry.records()))
        surveyor = Surveyor(pool, kept, software)
        runs = _distinct(run for each in studies for run in plan(each, registry, surveyor))
        stored = kept.finished()
        due = {k: run for k, run in runs.items() if _is_due(run, stored.get(k), versions, retry)}
        planned = {k: (run.optional, run.row()) for k, run in runs.items()}
        kept.begin(str(title), planned, list(due))
        # Another study may use the store meanwhile, so this one keeps its own rows.
        planned |= {k: (runs[k].optional, stored[k]) for k in runs.keys() - due.keys()}
        count = len(runs) - len(due)
        try:
            for key, answer in pool.map(
                _tasks(due, _references(due.values(), registry, pool), cluster is not None)
            ):
                planned[key] = due[key].optional, _row(due[key], answer, versions, home)
                kept.add(key, planned[key][1])
                count += 1
                if advance is not None:
                    advance(count / len(runs))
        except KeyboardInterrupt:
            message = f"the study was interrupted after {count} of {len(runs)} runs"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return tabulated(str(title), planned, reused=runs.keys() - due.keys())


def _distinct(planned: Iterable[Run]) -> dict[str, Run]:
    """The runs by their keys, each once."""
    runs: dict[str, Run] = {}
    digests: dict[object, str] = {}
    for run in planned:
        case, key = run.case, run.key
        if digests.setdefault((case.cls, case.name, case.seed), case.digest) != case.digest:
            raise InputError(f"problems: two different problems are named {case.name!r}")
        if key not in runs or runs[key].optional:
            runs[key] = run
    return runs


def _is_due(run: Run, row: Row | None, versions: Versions, retry: bool) -> bool:
    if row is None or not versions.are_current(row.versions):
        return True
    if retry and row.status in (FAILED, CRASHED, TIMED_OUT):
        return True
    if row.status == TIMED_OUT:
        return row.time_limit != run.study.time_limit
    return (row.seconds or 0.0) > run.study.time_limit


def _references(runs: Iterable[Run], registry: Registry, pool: Pool) -> dict[str, object]:
    """The reference's answer to each problem that has one and may ask, by the problem's digest."""
    asking = [run for run in runs if run.study.reference]
    judged = {
        cls
        for cls in {run.case.cls for run in asking}
        if any(record.name == REFERENCE for record in registry.records("solver", cls))
    }
    asking.sort(key=lambda run: run.study.reference)
    tasks = {
        run.case.digest: Task(consult_reference, (run.case.packed, seconds), seconds)
        for run in asking
        if run.case.cls in judged and (seconds := run.study.reference)
    }
    return dict(pool.map(tasks.items()))


def _tasks(
    due: Mapping[str, Run], references: Mapping[str, object], remote: bool
) -> Iterator[tuple[str, Task]]:
    for key, run in due.items():
        row, limit = run.row(), run.study.time_limit
        reference = references.get(run.case.digest) if run.study.reference else None
        trial = Trial(
            problem=run.case.packed,
            solver=run.solver,
            options=run.options,
            using=run.using,
            seed=None if "seed" in row.options else run.case.seed,
            time_limit=limit,
            kind=(row.family, row.problem, row.solver, *row.using.items()),
            reference=reference if isinstance(reference, bytes) else None,
        )
        yield key, Task(score, (trial, remote), limit)


def _software(registry: Registry, cluster: Pool | None) -> tuple[Versions, str]:
    """The versions and the machine that runs will have: this one's, or those of a node."""
    if cluster is None:
        return Versions(registry), machine()
    ((_, answer),) = cluster.map([(None, Task(describe_node, (), STARTUP))])
    if isinstance(answer, Failure):
        raise ExtremalError(f"a worker cannot tell its versions: {answer.reason}")
    known, home = cast(tuple[dict[str, str], str], answer)
    return Versions(registry, known), home


def _row(run: Run, answer: object, versions: Versions, home: str) -> Row:
    fields = (
        {**answer._asdict(), "machine": home}
        if isinstance(answer, Failure)
        else dict(cast(Mapping[str, object], answer))
    )
    own = cast(Mapping[str, str], fields.pop("versions", {}))  # Nodes may differ from one another.
    row = attrs.evolve(run.row(), **fields)
    names = run.names().union(*(names.split(", ") for names in row.used.values()))
    if row.error is not None:
        names.add(REFERENCE)
    return attrs.evolve(row, versions={k: own.get(k, v) for k, v in versions.of(names).items()})
