"""What an implementation is handed: its parts, as the user chose them, and the run's controls."""

from __future__ import annotations

import copy
import math
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar, cast

import attrs

from extremal.convex import lookup
from extremal.convex.functions import Function
from extremal.convex.phases import keeping_phases
from extremal.convex.sets import ConvexSet
from extremal.errors import DeclinedError, InputError, PluginError, unknown
from extremal.protocols import Factory, Oracle, Problem, Projection, Prox, R, Solver
from extremal.registry.checked import CheckedProjection, CountedOracle
from extremal.registry.compiling import preference
from extremal.registry.discovery import Registry, default_registry
from extremal.registry.records import KINDS
from extremal.registry.selection import Selected, select
from extremal.result import Record, Status

T = TypeVar("T")
BUILT_IN = ("extremal_plugins", "extremal_reference")


@attrs.define
class _Shared:
    """What all the levels of one call to `solve` have in common."""

    registry: Registry
    using: Mapping[str, object]
    deadline: float
    callback: Callable[[Record], object] | None
    progress: Callable[[float], object] | None
    compiles: bool | None
    halted: Status | None = None
    oracle_calls: int = 0
    used: dict[str, list[str]] = attrs.Factory(dict)
    roles: dict[str, set[tuple[str, type]]] = attrs.Factory(dict)
    honoured: set[str] = attrs.Factory(set)
    refusals: dict[str, str] = attrs.Factory(dict)
    trusted: dict[int, tuple[ConvexSet, CheckedProjection]] = attrs.Factory(dict)
    oracles: dict[int, tuple[object, Oracle]] = attrs.Factory(dict)


class Context:
    """Hands out proxes, projections, oracles and sub-solvers, and records which ones ran.

    Each part fills a *role*, which is its kind unless the caller names one, such as "hamiltonian".
    A key of `using` is a role, a kind, or a dotted path such as "hamiltonian.projection". The most
    specific key whose choice accepts the subject decides; failing that, the `name` that the caller
    passes; failing that, priority. A choice that ends up serving nowhere is an error.
    """

    def __init__(
        self,
        registry: Registry | None = None,
        using: Mapping[str, object] | None = None,
        *,
        time_limit: float = math.inf,
        callback: Callable[[Record], object] | None = None,
        progress: Callable[[float], object] | None = None,
        compiled: bool | None = None,
    ) -> None:
        registry = registry or default_registry()
        deadline = time.monotonic() + time_limit
        compiles = preference() if compiled is None else compiled
        using = _checked(using, registry)
        self._shared = _Shared(registry, using, deadline, callback, progress, compiles)
        self._path: tuple[str, ...] = ()
        self._span = 0.0, 1.0
        self._in_oracle = False
        self._reports = True

    @property
    def registry(self) -> Registry:
        """Where the parts come from."""
        return self._shared.registry

    @property
    def compiles(self) -> bool | None:
        """Whether loops are to be compiled; None leaves that to whether it pays."""
        return self._shared.compiles

    @property
    def used(self) -> dict[str, str]:
        """The names of the implementations in each role so far."""
        return {role: ", ".join(names) for role, names in self._shared.used.items()}

    @property
    def alternatives(self) -> dict[str, list[str]]:
        """For each key that `using` could have so far, the names registered for its parts."""
        return {
            key: sorted({r.name for part in parts for r in self.registry.records(*part)})
            for key, parts in self._shared.roles.items()
        }

    @property
    def oracle_calls(self) -> int:
        """The evaluations of an objective or of its derivatives so far, at every level."""
        return self._shared.oracle_calls

    def count(self, calls: int = 1) -> None:
        """Add evaluations to the result's `oracle_calls`. Those of `oracle` count themselves."""
        self._shared.oracle_calls += calls

    def prox(self, function: Function, name: object = None, *, role: str = "prox") -> Prox:
        """The prox of `function`. Unlike `extremal.prox`, it does not check its arguments."""
        return cast(Prox, self._bind("prox", role, function, name))

    def projection(
        self, convex_set: ConvexSet, name: object = None, *, role: str = "projection"
    ) -> Projection:
        """The projection on `convex_set`. It does not check its arguments either."""
        return cast(Projection, self._bind("projection", role, convex_set, name))

    def oracle(self, problem: object, name: object = None, *, role: str = "oracle") -> Oracle:
        """The value and derivatives of the objective of `problem`."""
        part = cast(Oracle, self._bind("oracle", role, problem, name))
        return part if self._in_oracle else CountedOracle(part, self.count)

    def solver(
        self,
        example: Problem[R],
        name: object = None,
        *,
        role: str,
        reports: bool = False,
        **options: object,
    ) -> Callable[[Problem[R]], R]:
        """A function that solves subproblems like `example`. Ask once, before iterating.

        A subproblem that stops short does not warn: the caller reads its status. `options` give
        way to those in the user's choice. With `reports`, its iterations reach the callback, as
        suits a subproblem that has the user's own objective.
        """
        selected = self._select("solver", role, example, name, options)
        inner = self._within(role)
        inner._reports = reports and self._reports
        return lambda problem: run_solver(selected, problem, inner)

    def note(self, role: str, name: str) -> None:
        """Add an entry to the result's `used`."""
        names = self._shared.used.setdefault(role, [])
        if name not in names:
            names.append(name)

    def check_choices(self) -> None:
        """Raise if a choice in `using` has served nowhere.

        `solve` does so at the end. A solver that has all its parts may call it, to fail early.
        """
        shared = self._shared
        if self._path or shared.halted:
            return
        for key in sorted(shared.using.keys() - shared.honoured):
            if key in shared.refusals:
                reason = shared.refusals[key]
                raise DeclinedError(f"using[{key!r}] fits no part of this run: {reason}")
            raise InputError(f"using: {unknown('role for this run', key, shared.roles)}")

    @property
    def halted(self) -> Status | None:
        """Why the whole run must end now, if it must."""
        if self._shared.halted is None and time.monotonic() >= self._shared.deadline:
            self._shared.halted = Status.TIME_LIMIT
        return self._shared.halted

    @property
    def remaining(self) -> float:
        """The seconds until the time limit, for a part that cannot watch `halted`."""
        return max(self._shared.deadline - time.monotonic(), 0.0)

    def halt(self, status: Status) -> None:
        """End the whole run, at every level."""
        self._shared.halted = status

    def report(self, record: Record) -> None:
        """Pass an iteration to the user's callback. Those of subproblems are not passed."""
        callback = self._shared.callback
        if callback is not None and self._reports and callback(record):
            self.halt(Status.STOPPED)

    def advance(self, fraction: float) -> None:
        """Move the progress bar to `fraction` of the run. Subproblems do not move it."""
        if self._shared.progress is not None and not self._path:
            self._shared.progress(self._along(fraction))

    def share(self, start: float, end: float) -> Context:
        """The context for one stage of a run, whose progress fills this part of the bar."""
        stage = copy.copy(self)
        stage._span = self._along(start), self._along(end)
        return stage

    def _along(self, fraction: float) -> float:
        return self._span[0] + fraction * (self._span[1] - self._span[0])

    def _within(self, role: str) -> Context:
        inner = copy.copy(self)
        inner._path, inner._reports = (*self._path, role), False
        return inner

    def _bind(self, kind: str, role: str, subject: object, name: object) -> object:
        factory = cast(
            Factory[object, object], self._select(kind, role, subject, name, {}).instance
        )
        inner = self._within(role)
        inner._in_oracle |= kind == "oracle"
        return factory.bind(subject, inner)

    def _select(
        self, kind: str, role: str, subject: object, name: object, options: Mapping[str, object]
    ) -> Selected:
        shared = self._shared
        for key in self._keys(kind, role):
            shared.roles.setdefault(key, set()).add((kind, type(subject)))
            if key in shared.using:
                try:
                    selected = _with_defaults(
                        shared.registry, kind, subject, shared.using[key], options
                    )
                except DeclinedError as error:
                    shared.refusals[key] = str(error)
                else:
                    shared.honoured.add(key)
                    if shared.compiles is None and _is_strangers_map(kind, selected.instance):
                        shared.compiles = True  # Whoever asks for a kernel means to see it run.
                    break
        else:
            selected = _with_defaults(shared.registry, kind, subject, name, options)
        self.note(role, selected.name)
        return selected

    def _keys(self, kind: str, role: str) -> list[str]:
        """The keys of `using` that could mean this part, the most specific first."""
        ends = [role] if role == kind or kind == "solver" else [role, kind]
        return [*(f"{outer}.{end}" for outer in reversed(self._path) for end in ends), *ends]


def _is_strangers_map(kind: str, instance: object) -> bool:
    package = type(instance).__module__.partition(".")[0]
    return kind in ("prox", "projection") and package not in BUILT_IN


def _with_defaults(
    registry: Registry, kind: str, subject: object, choice: object, defaults: Mapping[str, object]
) -> Selected:
    """Select `choice`, and give it those of `defaults` that it has and does not set itself."""
    selected = select(registry, kind, subject, choice, {})
    cls = type(selected.instance)
    if defaults and attrs.has(cls) and isinstance(choice, str | Mapping | None):
        own = choice if isinstance(choice, Mapping) else {}
        fields = attrs.fields_dict(cls)
        fitting = {
            key: value for key, value in defaults.items() if key in fields and key not in own
        }
        return select(registry, kind, subject, choice, fitting)
    return selected


def _checked(using: Mapping[str, object] | None, registry: Registry) -> Mapping[str, object]:
    """Refuse, before any work is done, a name that no implementation has."""
    if using is None:
        return {}
    if not isinstance(using, Mapping) or not all(isinstance(key, str) for key in using):
        raise InputError(f"using must map roles to implementations; it is {using!r}")
    for key, choice in using.items():
        name = choice.get("name") if isinstance(choice, Mapping) else choice
        end = key.rpartition(".")[2]
        names = {record.name for record in registry.records(end if end in KINDS else None)}
        if isinstance(name, str) and name not in names:
            raise InputError(f"using[{key!r}]: {unknown('name', name, names)}")
    return dict(using)


def run_solver(selected: Selected, problem: Problem[R], context: Context) -> R:
    """Run a solver, and hold it to the problem's type of result."""
    with active(context):
        result = cast(Solver[Problem[R], R], selected.instance).solve(problem, context)
    if not isinstance(result, problem.result_type):
        raise PluginError(
            f"solver {selected.name!r} must return a {problem.result_type.__name__}, "
            f"and returned a {type(result).__name__}"
        )
    return result


_ORIGINS: dict[int, tuple[Registry | None, Mapping[str, object] | None, object]] = {}
_ACTIVE: ContextVar[Context | None] = ContextVar("context", default=None)


@contextmanager
def active(context: Context) -> Iterator[None]:
    """In this block, problems take from `context` the parts that their certificates need."""
    token = _ACTIVE.set(context)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def remember(
    problem: object, registry: Registry | None, using: Mapping[str, object] | None
) -> None:
    """Keep the arguments of a problem's latest run for `origin`, as long as the problem lives."""
    key = id(problem)
    _ORIGINS.pop(key, None)
    if registry is not None or using:
        with suppress(TypeError):  # A stranger's class may allow no weak references.
            _ORIGINS[key] = registry, using, weakref.ref(problem, lambda _: _ORIGINS.pop(key, None))


def origin(
    problem: object, registry: Registry | None = None, using: Mapping[str, object] | None = None
) -> Context:
    """A new context with these arguments, or else with those of the problem's latest run."""
    if registry is None and using is None:
        registry, using, _ = _ORIGINS.get(id(problem), (None, None, None))
    return Context(registry, using)


def trusted(ask: Callable[[Context], T]) -> T:
    """A part for a certificate, from the active run.

    A part that `using` chose is what the certificate must judge, so it serves only where the run's
    registry has no other. The installed plugins are the last resort.
    """
    run = _ACTIVE.get() or Context()
    for context in (Context(run.registry), run):
        with suppress(DeclinedError):
            return ask(context)
    return ask(Context())


def trusted_projection(convex_set: ConvexSet, role: str = "projection") -> CheckedProjection:
    """The `trusted` projection on a set, which is bound once in a run."""
    known = run._shared.trusted if (run := _ACTIVE.get()) else {}
    if id(convex_set) not in known:
        part = trusted(lambda context: context.projection(convex_set, role=role))
        known[id(convex_set)] = convex_set, CheckedProjection(convex_set.space, part)
    return known[id(convex_set)][1]


def trusted_oracle(problem: object) -> Oracle:
    """The `trusted` oracle of a problem, which is bound once in a run."""
    known = run._shared.oracles if (run := _ACTIVE.get()) else {}
    if id(problem) not in known:
        known[id(problem)] = problem, trusted(lambda context: context.oracle(problem))
    return known[id(problem)][1]


def trusted_prox(function: Function, role: str = "prox") -> Prox:
    """The `trusted` prox of a function. It does not check its arguments."""
    part = trusted(lambda context: context.prox(function, role=role))
    return keeping_phases(part) if function.traits.absolute else part


lookup.projection, lookup.prox = lambda C: trusted_projection(C).part, trusted_prox
