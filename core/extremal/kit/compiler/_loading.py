"""Builds numba's functions, and loads code on lanes from the cache without a half-second wait.

Before it reads its cache, numba imports all that it can compile, SciPy's BLAS included. Code on
lanes calls none of that, so its cache skips the step. A miss compiles as usual.
"""

from collections.abc import Callable

import numba
from numba.core import caching, ccallback, runtime, sigutils, typing
from numba.extending import register_jitable

from extremal.kit.compiler._callees import CALLEE
from extremal.kit.compiler._simd import Opaque
from extremal.kit.compiler.waiting import Mode, Uncached


def _cache(function: Callable[..., object], quick: bool, mode: Mode) -> Opaque:
    cache = caching.FunctionCache(function)
    usual = cache.load_overload

    def load(signature: object, context: object) -> object:
        found = None
        try:
            if quick and hasattr(cache, "_load_overload"):
                runtime.rtsys.initialize(context)
                found = cache._load_overload(signature, context)
            else:
                found = usual(signature, context)
        except Exception:  # A damaged file is a miss, and what is then compiled replaces it.
            cache.flush()
        if found is None and mode == "load":
            raise Uncached
        return found

    cache.load_overload = load
    return cache


def python_function(
    entry: Callable[..., object],
    kinds: object,
    options: dict[str, object],
    cache: Mode,
    quick: bool,
) -> Callable[..., object]:
    """Compile `entry` for one tuple of types, to be called from Python."""
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(entry)
    if cache != "none":
        dispatcher._cache = _cache(entry, quick, cache)
    dispatcher.compile((kinds,))
    dispatcher.disable_compile()
    compiled: Callable[..., object] = dispatcher
    return compiled


def c_function(
    entry: Callable[..., object], signature: object, options: dict[str, object], cache: Mode
) -> Opaque:
    """Compile `entry`, which is code on lanes, to be called through its address."""
    code = ccallback.CFunc(entry, sigutils.normalize_signature(signature), {}, dict(options))
    if cache != "none":
        code._cache = _cache(entry, True, cache)
    code.compile()
    return code


def register(function: Callable[..., object], *, inline: bool) -> Callable[[], None]:
    """Let compiled code call a plain function. What is returned makes numba compile it anew."""
    register_jitable(error_model="numpy", forceinline=inline, **CALLEE)(function)

    def forget() -> None:
        kinds = [
            kind for known, kind in typing.templates.builtin_registry.globals if known is function
        ]
        for template in (template for kind in kinds for template in kind.templates):
            template._impl_cache.clear()
            template._compiled_overloads.clear()

    return forget
