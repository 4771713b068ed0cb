"""From the entries of `Study.problems` to problems that are ready to travel."""

from collections.abc import Iterator, Mapping

import attrs
import cloudpickle

from extremal.errors import InputError, describe, unknown
from extremal.protocols import is_problem
from extremal.registry.discovery import Registry
from extremal.study.fingerprint import fingerprint
from extremal.study.grid import Study, is_all
from extremal.testing import samples


@attrs.frozen(eq=False)
class Case:
    """One problem under one seed."""

    name: str
    cls: type
    seed: int
    digest: str
    packed: bytes = attrs.field(repr=False)
    """Its pickle, which goes to workers and is never stored."""


def pack(value: object, what: str) -> bytes:
    """A pickle that holds lambdas and the classes of a script too."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(f"{what} cannot be sent to a worker: {describe(error)}") from error


def cases(study: Study, registry: Registry) -> list[list[Case]]:
    """For each problem of a study, a case for each seed."""
    found: list[list[Case]] = []
    drawn: dict[tuple[type, int], Mapping[str, object]] = {}

    def draw(cls: type, seed: int) -> Mapping[str, object]:
        if (cls, seed) not in drawn:
            offered: Mapping[str, object] = samples(cls, seed=seed, registry=registry)
            drawn[cls, seed] = {k: v for k, v in offered.items() if is_problem(v)}
        return drawn[cls, seed]

    for entry in study.problems:
        if isinstance(entry, str | type):
            for name, cls in _samples(entry, study.seeds[0], registry):
                seeded = ((seed, draw(cls, seed)) for seed in study.seeds)
                found.append([_case(name, of[name], seed) for seed, of in seeded if name in of])
            continue
        for label, problem in entry.items() if isinstance(entry, Mapping) else [("", entry)]:
            case = _case(str(label), problem, 0)
            found.append([attrs.evolve(case, seed=seed) for seed in study.seeds])
    if not found:
        raise InputError("problems must not be empty")
    return found


def _case(name: str, problem: object, seed: int) -> Case:
    if not is_problem(problem):
        raise InputError(f"problems must be problems or names; one is {problem!r:.60}")
    packed = pack(problem, f"the problem {name or type(problem).__name__!r}")
    digest = fingerprint(problem)
    return Case(
        name or f"{type(problem).__name__} {digest[:12]}", type(problem), seed, digest, packed
    )


def _samples(entry: str | type, seed: int, registry: Registry) -> Iterator[tuple[str, type]]:
    """The names and classes of the samples that an entry stands for."""
    sources = {s.accepts.rpartition(":")[2]: s for s in registry.samples if s.available}
    if isinstance(entry, str) and entry in sources:
        entry = sources[entry].subject_type()
    if isinstance(entry, type):
        classes = [entry]
    else:
        solved = {record.accepts for record in registry.records("solver")}
        classes = [s.subject_type() for s in sources.values() if s.accepts in solved]
    known: list[str] = []
    matches = 0
    for cls in classes:
        offered: Mapping[str, object] = samples(cls, seed=seed, registry=registry)
        for name, subject in offered.items():
            known.append(name)
            wanted = isinstance(entry, type) or is_all(entry) or entry == name
            if wanted and is_problem(subject):
                matches += 1
                yield name, type(subject)
    if not matches and isinstance(entry, type):
        raise InputError(f"problems: {entry.__name__} has no sample problems")
    if not matches:
        raise unknown("problem", entry, [*known, *(cls.__name__ for cls in classes)])
