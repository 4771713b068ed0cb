"""From a study to its runs.

Which options and parts a solver has is known only by importing and running it, and a plugin may
hang or crash on either. So workers find out, in surveys, and this process touches records alone.
"""

from collections.abc import Iterator, Mapping
from itertools import islice, product

import attrs

from extremal.errors import InputError, unknown
from extremal.registry.context import Context
from extremal.registry.discovery import Registry
from extremal.study.cases import Case, cases
from extremal.study.fingerprint import fingerprint
from extremal.study.grid import MOST_RUNS, Study, check_size, is_all
from extremal.study.pools import Pool
from extremal.study.rows import DECLINED, Plain, Row, Survey, listed
from extremal.study.scoring import survey
from extremal.study.store import Store
from extremal.study.worker import Failure, Task

MANY_SEEDS = 20


@attrs.frozen(eq=False)
class Run:
    """One row of a study, before it has run."""

    study: Study
    case: Case
    solver: object
    options: Mapping[str, object]
    using: Mapping[str, object]
    optional: bool
    """Only "all" asked for it, so it is left out if it declines."""

    @property
    def key(self) -> str:
        """Names the run in a store."""
        settings = [sorted(part.items()) for part in (self.options, self.using)]
        about = self.case.name, self.case.digest, self.case.seed, self.study.reference
        return fingerprint([about, self.solver, settings])

    def row(self) -> Row:
        """Its row, still pending."""
        name, own = _described(self.solver)
        return Row(
            problem=self.case.name,
            family=self.case.cls.__name__,
            seed=self.case.seed,
            solver=name,
            options={key: _plain(value) for key, value in {**own, **self.options}.items()},
            using={role: _label(choice) for role, choice in self.using.items()},
            time_limit=self.study.time_limit,
        )

    def names(self) -> set[str]:
        """The implementations that it names."""
        return {_described(choice)[0] for choice in (self.solver, *self.using.values())}


@attrs.frozen(eq=False)
class _Branch:
    """A solver on a problem, with some of the roles decided."""

    cases: list[Case]
    solver: object
    optional: bool
    using: Mapping[str, object] = attrs.Factory(dict)
    survey: Survey | Failure | None = None


@attrs.frozen
class Surveyor:
    """Has surveys made, or finds them in the store."""

    pool: Pool
    store: Store
    software: str
    """A digest of every version, since any plugin may add a part."""

    def survey(
        self, study: Study, branches: list[_Branch]
    ) -> Iterator[tuple[_Branch, Survey | Failure]]:
        """What each branch offers to vary. It is run only if a role is still open."""
        tasks = {}
        for branch in branches:
            case = branch.cases[0]
            using = branch.using if len(branch.using) < len(study.using) else None
            settings = branch.solver, using, study.time_limit
            key = fingerprint([self.software, case.digest, settings])
            if known := self.store.survey(key):
                yield branch, known
            else:
                tasks[branch, key] = Task(survey, (case.packed, *settings), study.time_limit)
        for (branch, key), found in self.pool.map(tasks.items()):
            assert isinstance(found, Survey | Failure)
            if isinstance(found, Survey):
                self.store.add_survey(key, found)
            yield branch, found


def check_names(study: Study, registry: Registry) -> None:
    """Refuse a misspelt solver or part, before any work is done."""
    known = {record.name for record in registry.records("solver")}
    for solver in study.solvers:
        name = solver.get("name") if isinstance(solver, Mapping) else solver
        if isinstance(name, str) and not is_all(solver) and name not in known:
            raise unknown("solver", name, [*known, "all"])
        if not isinstance(name, str) and (isinstance(name, type) or not hasattr(name, "solve")):
            raise InputError(f"solvers must be names or instances; one is {solver!r:.60}")
    for role, choices in study.using.items():
        for choice in choices:
            if not is_all(choice):
                Context(registry, {role: choice})


def plan(study: Study, registry: Registry, surveyor: Surveyor) -> list[Run]:
    """The runs, ordered by problem, solver, parts, options and seed."""
    if len(study.seeds) > MANY_SEEDS:  # One seed shows what "all" stands for, before all are drawn.
        first = cases(attrs.evolve(study, seeds=study.seeds[:1]), registry)
        check_size(
            len(study.seeds) * sum(len(list(_solvers(study, c.cls, registry))) for (c,) in first)
        )
    branches = [
        _Branch(seeded, solver, optional)
        for seeded in cases(study, registry)
        for solver, optional in _solvers(study, seeded[0].cls, registry)
    ]
    surveys: list[Survey | Failure] = []
    while (study.options or study.using) and any(b.survey is None for b in branches):
        found = dict(surveyor.survey(study, [b for b in branches if b.survey is None]))
        surveys += found.values()
        branches = [
            grown for b in branches for grown in (_grow(study, b, found[b]) if b in found else [b])
        ]
    _check_axes(study, surveys)
    runs = list(islice((run for branch in branches for run in _runs(study, branch)), MOST_RUNS + 1))
    check_size(len(runs))
    return runs


def _solvers(study: Study, cls: type, registry: Registry) -> Iterator[tuple[object, bool]]:
    for solver in study.solvers:
        if not is_all(solver):
            yield solver, False
        elif records := registry.records("solver", cls):
            yield from ((record.name, record.available) for record in records)
        else:
            raise InputError(f"no solver is registered for {cls.__name__}")


def _grow(study: Study, branch: _Branch, found: Survey | Failure) -> Iterator[_Branch]:
    """Decide the first open role that the run has. A choice may bring further roles with it."""
    roles = found.roles if isinstance(found, Survey) else {}
    if isinstance(found, Survey) and not branch.using:  # The solver itself has accepted.
        branch = attrs.evolve(branch, optional=False)
    role = next((r for r in study.using if r in roles and r not in branch.using), None)
    if role is None:
        yield attrs.evolve(branch, survey=found)
        return
    for entry in study.using[role]:
        for choice in roles[role] if is_all(entry) else [entry]:
            using = {**branch.using, role: choice}
            known = found if len(using) == len(study.using) else None
            optional = branch.optional or is_all(entry)
            yield attrs.evolve(branch, using=using, optional=optional, survey=known)


def _check_axes(study: Study, surveys: list[Survey | Failure]) -> None:
    """An option or a role that no solver has is misspelt, unless one that broke may have it."""
    complete = [found for found in surveys if isinstance(found, Survey)]
    broken = any(isinstance(found, Failure) and found.status != DECLINED for found in surveys)
    if complete and not broken:
        options = {name for found in complete for name in found.options}
        roles = {role for found in complete for role in found.roles}
        for what, given, known in ("option", study.options, options), ("role", study.using, roles):
            for name in given.keys() - known:
                raise unknown(f"{what} for these solvers", name, known)


def _runs(study: Study, branch: _Branch) -> Iterator[Run]:
    has = branch.survey.options if isinstance(branch.survey, Survey) else ()
    own = _described(branch.solver)[1]
    axes = {name: v for name, v in study.options.items() if name in has and name not in own}
    for values, case in product(product(*axes.values()), branch.cases):
        options = dict(zip(axes, values, strict=True))
        yield Run(study, case, branch.solver, options, branch.using, branch.optional)


def _described(choice: object) -> tuple[str, dict[str, object]]:
    """The name of a choice, and the options that it sets."""
    if isinstance(choice, str):
        return choice, {}
    if isinstance(choice, Mapping):
        return str(choice.get("name", "default")), {k: v for k, v in choice.items() if k != "name"}
    cls = type(choice)
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    values = ((field, getattr(choice, field.name)) for field in fields)
    return cls.__name__, {f.alias: v for f, v in values if repr(v) != repr(f.default)}


def _label(choice: object) -> str:
    name, own = _described(choice)
    return f"{name}({listed(own)})" if own else name


def _plain(value: object) -> Plain:
    return value if value is None or isinstance(value, str | int | float) else f"{value!r:.60}"
