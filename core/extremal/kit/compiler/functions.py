"""Compiles plain functions with numba on first use, and caches them safely on disk.

A function needs no decorator, and the plain functions that it calls are compiled with it. numba's
own cache notices edits to one file only, so each entry here is named after a digest of every file
and every value that went into it. Where no folder is writable, the function is compiled
without a cache.

Importing this module does not import numba.
"""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import ParamSpec, TypeVar, cast

import numpy as np

from extremal.errors import MissingDependencyError, PluginError, describe
from extremal.kit.compiler.sources import Sources
from extremal.kit.compiler.waiting import Mode, Uncached, compile_aside, may_be_cached, patience
from extremal.registry.selection import require

P = ParamSpec("P")
T = TypeVar("T")

_LOCK = threading.RLock()
_sources: dict[object, Sources] = {}
_registered: dict[object, tuple[Sources, Callable[[], None]]] = {}
"""For each function that numba knows: what it was then, and how to make numba forget its code."""
_entries: dict[object, object] = {}
_failures: dict[object, str] = {}
_missing: set[Sources] = set()


def compiled(
    function: Callable[P, T], /, *examples: object, allocates: bool = False
) -> Callable[P, T]:
    """`function` compiled for arguments of the same types as `examples`. It runs without the GIL.

    Set `allocates` if it creates arrays, as `np.empty` and `A @ B` do; code in `lanes` does not.
    Raises `MissingDependencyError` if numba cannot run, and `PluginError` if the code does not
    compile.
    """
    with _LOCK:
        sources = _prepare(function)
        if (key := (sources, allocates, _fingerprint(examples))) not in _entries:
            import numba

            _entries[key] = _entry(sources, numba.typeof(examples), allocates)
        return cast(Callable[P, T], _entries[key])


def _fingerprint(value: object) -> object:
    """What decides numba's type of a value, found a hundred times faster than numba finds it."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_fingerprint, value)
    return type(value)


def address(routine: Callable[..., object], *, is_map: bool) -> int:
    """Where the machine code of a kernel's routine is."""
    with _LOCK:
        return _routine(_prepare(routine), is_map)[0]


@cache
def _entry(sources: Sources, kinds: object, allocates: bool) -> Callable[..., object]:
    from extremal.kit.compiler._lanes import on_lanes
    from extremal.kit.compiler._loading import python_function

    function = sources.functions[0]

    def plain(*arguments: object) -> object:
        return function(*arguments)

    entry = on_lanes(function) if sources.uses_lanes else plain
    variant = hashlib.sha256(f"{kinds}{allocates}".encode()).hexdigest()[:8]
    entry.__qualname__ = f"{_name(sources)}_{variant}"
    options: dict[str, object] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    quick = sources.uses_lanes and not allocates
    return _build(sources, lambda mode: python_function(entry, kinds, options, mode, quick))


@cache
def _routine(sources: Sources, is_map: bool) -> tuple[int, object]:
    from extremal.kit.compiler._lanes import c_function

    routine, name = sources.functions[0], _name(sources)
    code = _build(sources, lambda mode: c_function(routine, is_map, name, mode))
    return code.address, code  # The machine code lives as long as its owner.


def _name(sources: Sources) -> str:
    return f"{sources.functions[0].__name__.strip('<>')}_{sources.digest()}"


def _build(sources: Sources, attempt: Callable[[Mode], T]) -> T:
    from numba.core.errors import NumbaError

    def compile_it() -> T:
        try:
            return attempt("store" if sources.cacheable else "none")
        except NumbaError:
            raise
        except Exception:  # No folder is writable.
            return attempt("none")

    if sources in _failures:
        raise PluginError(_failures[sources])
    if sources.cacheable and (patience().compiles or sources not in _missing):
        with suppress(Exception):
            return attempt("load")
    if not patience().compiles:
        _missing.add(sources)
        raise Uncached
    try:
        # numba imports a function's module, and in another thread would wait for that for ever.
        return compile_aside(compile_it, in_thread=not any(map(_is_importing, sources.functions)))
    except Uncached:
        raise
    except Exception as error:
        # numba nests its reports, with the cause innermost.
        cause = describe(error).rpartition("raised a specific error: ")[2]
        _failures[sources] = f"{sources.functions[0].__qualname__} does not compile: {cause:.500}"
        raise PluginError(_failures[sources]) from error


def _is_importing(function: FunctionType) -> bool:
    return bool(getattr(function.__globals__.get("__spec__"), "_initializing", False))


@cache
def _may_be_cached(name: str) -> bool:
    return may_be_cached(name.strip("<>"))


def _prepare(function: Callable[..., object]) -> Sources:
    """Make `function` and its callees known to numba, as they are now."""
    if function in _sources and _sources[function].are_current():
        return _sources[function]
    if not (patience().compiles or _may_be_cached(getattr(function, "__name__", ""))):
        raise Uncached
    require("numba", "compiled code")
    import numba

    if numba.config.DISABLE_JIT:
        raise MissingDependencyError("compiled code is switched off by NUMBA_DISABLE_JIT")
    if not isinstance(function, FunctionType):
        raise PluginError(f"only a plain function can be compiled, not {function!r}")
    from extremal.kit.compiler._lanes import REPLACED
    from extremal.kit.compiler._loading import register

    sources = _sources[function] = Sources(function, REPLACED)
    for callee in sources.functions:
        if callee not in _registered:
            # A call would pass all the blocks of code on lanes through memory.
            own = Sources(callee, REPLACED)
            _registered[callee] = own, register(callee, inline=own.uses_lanes)
        elif not _registered[callee][0].are_current():
            (forget := _registered[callee][1])()
            _registered[callee] = Sources(callee, REPLACED), forget
    return sources
