"""The choice between a compiled loop and the same loop as NumPy."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

from extremal.errors import InputError, MissingDependencyError, PluginError
from extremal.kit.compiler.waiting import Patience, Uncached, with_patience
from extremal.registry.compiling import is_eager
from extremal.registry.context import Context

P = ParamSpec("P")
T = TypeVar("T")

WAIT = 8.0
"""The seconds that compiling a loop takes, unless its author knows better."""

MARGIN = 3
"""A busy machine may take so many times as long, and a run that gave up would have nothing."""

_spent: defaultdict[str, float] = defaultdict(float)
"""For each loop, the seconds for which this process has run it as NumPy."""


class Loop(Generic[P, T]):
    """A function that is compiled once that pays, also between two calls of one run.

    `build(True)` gives the compiled function, and `build(False)` the same as NumPy. Code in the
    cache is always used. Otherwise NumPy runs, until the time that the loop `name` has taken in
    this process, and that still `ahead`, exceed the `wait` for the compiler. So a run takes at most
    about twice as long as it would with the better of the two.

    `wanted` is the user's option: true insists, false refuses, and None decides as above.
    `possible` says whether every part offers a compiled kernel. The role "loop" notes what ran.
    """

    def __init__(
        self,
        name: str,
        build: Callable[[bool], Callable[P, T]],
        context: Context,
        *,
        wanted: bool | None = None,
        possible: bool = True,
        wait: float = WAIT,
        ahead: float = 0.0,
    ) -> None:
        _check(wanted, possible)
        self._name, self._build, self._context, self._wait = name, build, context, wait
        self._insists = bool(wanted)
        self._plain: Callable[P, T] | None = None
        self.seconds = 0.0
        """The time for which it has run as NumPy."""
        choice = context.compiles if wanted is None else wanted
        self._open = possible and choice is not False
        self._fast: Callable[P, T] | None = None
        if self._open and (choice or self._pays(ahead)):
            self._compile()
        elif self._open:
            self._load()

    @property
    def compiled(self) -> bool:
        """Whether the next call runs compiled code."""
        return self._fast is not None

    def expect(self, seconds: float) -> None:
        """Say how long NumPy would still take, which may decide for compiling at once."""
        if self._open and self._pays(seconds):
            self._compile()

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> T:
        self.expect(0.0)
        self._context.note("loop", "compiled" if self.compiled else "numpy")
        if self._fast is not None:
            return self._fast(*arguments, **keywords)
        if self._plain is None:
            self._plain = self._build(False)
        started = time.perf_counter()
        try:
            return self._plain(*arguments, **keywords)
        finally:
            self.seconds += (elapsed := time.perf_counter() - started)
            _spent[self._name] += elapsed

    def _pays(self, ahead: float) -> bool:
        has_time = self._context.remaining > MARGIN * self._wait
        return has_time and _spent[self._name] + ahead >= self._wait

    def _compile(self) -> None:
        self._open = False
        self._fast = _attempt(lambda: self._build(True), self._context, self._insists)

    def _load(self) -> None:
        try:
            with with_patience(Patience(compiles=False)):
                self._fast = self._build(True)
        except Uncached:
            return
        except (MissingDependencyError, PluginError) as error:
            _warn(error, self._context)
        self._open = False


def compiled_if_possible(
    build: Callable[[bool], T], wanted: bool | None, possible: bool, context: Context
) -> T:
    """`build(True)` for the compiled loop, or else `build(False)`, noted in the role "loop".

    Unlike a `Loop`, it waits for the compiler however small the job is, up to the time limit.
    """
    _check(wanted, possible)
    loop = None
    if possible and (context.compiles if wanted is None else wanted) is not False:
        loop = _attempt(lambda: build(True), context, bool(wanted))
    context.note("loop", "numpy" if loop is None else "compiled")
    return build(False) if loop is None else loop


def _check(wanted: bool | None, possible: bool) -> None:
    if wanted and not possible:
        raise InputError("compiled is true, but a prox or projection offers no compiled kernel")


def _attempt(build: Callable[[], T], context: Context, insists: bool) -> T | None:
    limited = Patience(not context.halted, lambda: context.halted)
    try:
        with with_patience(Patience() if is_eager() else limited):
            return build()
    except Uncached:
        return None
    except (MissingDependencyError, PluginError) as error:
        if insists:
            raise
        _warn(error, context)
        return None


def _warn(error: Exception, context: Context) -> None:
    context.registry.warn_once(f"{error}; the slower NumPy loop runs instead")
