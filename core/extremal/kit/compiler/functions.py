"""Compiles plain functions with numba on first use, and caches them safely on disk.

A function needs no decorator, and the plain functions that it calls are compiled with it. numba's
own cache notices edits to one file only, so each entry here is named after a digest of every file
that went into it. Where no folder is writable, the function is compiled without a cache.

Importing this module does not import numba.
"""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import ParamSpec, TypeVar, cast

import numpy as np

from extremal.errors import MissingDependencyError, PluginError, describe
from extremal.kit import lanes
from extremal.kit.compiler.events import announce, listening
from extremal.registry.selection import require

P = ParamSpec("P")
T = TypeVar("T")

_LOCK = threading.RLock()
_KNOWN_TO_NUMBA = ("numpy", "numba", "llvmlite", "scipy")

_registered: set[object] = set()
_entries: dict[object, object] = {}
_failures: dict[object, str] = {}


def compiled(
    function: Callable[P, T], /, *examples: object, allocates: bool = False
) -> Callable[P, T]:
    """`function` compiled for arguments of the same types as `examples`. It runs without the GIL.

    Set `allocates` if it creates arrays, as `np.empty` and `A @ B` do; code in `lanes` does not.
    Raises `MissingDependencyError` if numba cannot run, and `PluginError` if the code does not
    compile.
    """
    key = function, allocates, _fingerprint(examples)
    with _LOCK:
        if key not in _entries:
            _prepare(function)
            import numba

            _entries[key] = _entry(function, numba.typeof(examples), allocates)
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
        return _routine(routine, is_map)[0]


@cache
def _entry(
    function: Callable[..., object], kinds: object, allocates: bool
) -> Callable[..., object]:
    from extremal.kit.compiler._lanes import on_lanes
    from extremal.kit.compiler._loading import python_function

    def plain(*arguments: object) -> object:
        return function(*arguments)

    vectorised = any(map(_uses_lanes, _reachable(function)))
    entry = on_lanes(function) if vectorised else plain
    variant = hashlib.sha256(f"{kinds}{allocates}".encode()).hexdigest()[:8]
    entry.__qualname__ = f"{_prepare(function)}_{variant}"
    options: dict[str, object] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    quick = vectorised and not allocates
    return _build(function, lambda cached: python_function(entry, kinds, options, cached, quick))


@cache
def _routine(routine: Callable[..., object], is_map: bool) -> tuple[int, object]:
    name = _prepare(routine)
    from extremal.kit.compiler._lanes import c_function

    code = _build(routine, lambda cached: c_function(routine, is_map, name, cached))
    return code.address, code  # The machine code lives as long as its owner.


def _build(function: Callable[..., object], attempt: Callable[[bool], T]) -> T:
    from numba.core.errors import NumbaError

    if function in _failures:
        raise PluginError(_failures[function])
    with listening(on_pass=announce):
        try:
            try:
                return attempt(all(map(_is_cacheable, _reachable(function))))
            except NumbaError:
                raise
            except Exception:  # No folder is writable, or a file of the cache is damaged.
                return attempt(False)
        except Exception as error:
            # numba nests its reports, with the cause innermost.
            cause = describe(error).rpartition("raised a specific error: ")[2]
            _failures[function] = f"{function.__qualname__} does not compile: {cause:.500}"
            raise PluginError(_failures[function]) from error


@cache
def _prepare(function: Callable[..., object]) -> str:
    """Make `function` and its callees known to numba, and return its name in the cache."""
    require("numba", "compiled code")
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:
        raise MissingDependencyError("compiled code is switched off by NUMBA_DISABLE_JIT")
    if not isinstance(function, FunctionType):
        raise PluginError(f"only a plain function can be compiled, not {function!r}")
    digest = hashlib.sha256(f"{function.__module__}.{function.__qualname__}".encode())
    files = {*Path(__file__).parent.glob("*.py"), Path(lanes.__file__)}
    for callee in _reachable(function):
        if callee not in _registered:
            _registered.add(callee)
            # A call would pass all the blocks of code on lanes through memory.
            inline = any(map(_uses_lanes, _reachable(callee)))
            register_jitable(error_model="numpy", forceinline=inline)(callee)
        files.add(Path(callee.__code__.co_filename))
        digest.update(repr([v for v in _globals(callee) if isinstance(v, int | float)]).encode())
    for file in sorted(filter(Path.is_file, files)):
        digest.update(file.read_bytes())
    return f"{function.__name__.strip('<>')}_{digest.hexdigest()[:16]}"


def _reachable(function: Callable[..., object]) -> list[FunctionType]:
    """`function` and all the plain functions that it names, directly or not."""
    from extremal.kit.compiler._lanes import REPLACED

    found = [cast(FunctionType, function)]
    for caller in found:
        for value in _globals(caller):
            plain = isinstance(value, FunctionType) and not _is_foreign(value.__module__)
            if plain and value not in found and value not in REPLACED:
                found.append(cast(FunctionType, value))
    return found


def _uses_lanes(function: Callable[..., object]) -> bool:
    return any(value is lanes for value in _globals(cast(FunctionType, function)))


def _globals(function: FunctionType) -> Iterator[object]:
    """The globals that a function names, and the attributes that it may read from modules."""
    names = function.__code__.co_names
    for value in (function.__globals__.get(name) for name in names):
        yield value
        if isinstance(value, ModuleType) and not _is_foreign(value.__name__):
            yield from (vars(value).get(name) for name in names)


def _is_foreign(module: str) -> bool:
    package = module.partition(".")[0]
    return package in _KNOWN_TO_NUMBA or package in sys.stdlib_module_names


def _is_cacheable(function: FunctionType) -> bool:
    """Whether the digest covers it: it has a file, and captures no variables."""
    return Path(inspect.getfile(function)).is_file() and not function.__closure__
