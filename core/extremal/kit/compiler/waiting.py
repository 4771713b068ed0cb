"""Whether to wait for the compiler, and how to stop waiting."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from extremal.kit.compiler.events import announce, listening

T = TypeVar("T")
Mode: TypeAlias = Literal["load", "store", "none"]
"""Only read the cache; compile what it lacks, and store that; or compile without it."""

POLL = 0.05


class Uncached(Exception):
    """The code is not in the cache, and there is no time to compile it."""


class _Abandoned(BaseException):
    """Unwinds a compilation that nobody waits for. numba catches plain exceptions."""


class Patience(NamedTuple):
    """Whether a miss in the cache leads to compiling, and what ends the wait for that."""

    compiles: bool = True
    is_over: Callable[[], object] = lambda: False


_PATIENCE: ContextVar[Patience | None] = ContextVar("patience", default=None)


def patience() -> Patience:
    """That of the present block. Outside any, there is no end to it."""
    return _PATIENCE.get() or Patience()


@contextmanager
def with_patience(given: Patience) -> Iterator[None]:
    """In this block, code that would take longer raises `Uncached`."""
    token = _PATIENCE.set(given)
    try:
        yield
    finally:
        _PATIENCE.reset(token)


def may_be_cached(name: str) -> bool:
    """False if no file holds a function of this name. It spares the import of numba."""
    own = Path(__file__).parent
    if root := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(root).glob(f"{own.name}_*/*.{name}_*.nbi"))
    local = own / "__pycache__"
    writable = os.access(local if local.exists() else own, os.W_OK)
    return not writable or any(local.glob(f"*.{name}_*.nbi"))


def compile_aside(work: Callable[[], T], *, in_thread: bool) -> T:
    """Run a compilation in a thread, so that Ctrl-C and a time limit need not wait for LLVM.

    A compilation that is given up ends at its next pass.
    """
    outcome: Future[T] = Future()
    is_over, profiler, given_up = patience().is_over, sys.getprofile(), threading.Event()

    def run() -> None:
        worker = threading.get_ident()

        def on_pass() -> None:
            if threading.get_ident() == worker:
                if given_up.is_set() or is_over():
                    raise _Abandoned
                announce()

        try:
            if in_thread:
                sys.setprofile(profiler)
            with listening(on_pass):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(Uncached() if isinstance(error, _Abandoned) else error)

    try:
        if in_thread:
            threading.Thread(target=run, name="extremal-compiler").start()
        else:
            run()
        while not wait([outcome], POLL).done:
            if is_over():
                raise Uncached
        return outcome.result()
    finally:
        given_up.set()
