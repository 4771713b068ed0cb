"""Builds numba's functions, and loads code on lanes from the cache without a half-second wait.

Before it reads its cache, numba imports all that it can compile, SciPy's BLAS included. Code on
lanes calls none of that, so its cache skips the step. A miss compiles as usual.
"""

from collections.abc import Callable

import numba
from numba.core import caching, ccallback, runtime, sigutils, typing
from numba.extending import register_jitable

from extremal.kit.compiler._simd import Opaque


def _cache(function: Callable[..., object], quick: bool) -> Opaque:
    cache = caching.FunctionCache(function)
    usual = cache.load_overload

    def load(signature: object, context: object) -> object:
        try:
            if not (quick and hasattr(cache, "_load_overload")):
                return usual(signature, context)
            runtime.rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except Exception:  # A damaged file is a miss, and what is then compiled replaces it.
            cache.flush()
            return None

    cache.load_overload = load
    return cache


def python_function(
    entry: Callable[..., object],
    kinds: object,
    options: dict[str, object],
    cache: bool,
    quick: bool,
) -> Callable[..., object]:
    """Compile `entry` for one tuple of types, to be called from Python."""
    dispatcher = numba.njit(cache=cache, **options)(entry)
    if cache:
        dispatcher._cache = _cache(entry, quick)
    dispatcher.compile((kinds,))
    dispatcher.disable_compile()
    compiled: Callable[..., object] = dispatcher
    return compiled


def c_function(
    entry: Callable[..., object], signature: object, options: dict[str, object], cache: bool
) -> Opaque:
    """Compile `entry`, which is code on lanes, to be called through its address."""
    code = ccallback.CFunc(entry, sigutils.normalize_signature(signature), {}, dict(options))
    if cache:
        code._cache = _cache(entry, quick=True)
    code.compile()
    return code


def register(function: Callable[..., object], *, inline: bool) -> Callable[[], None]:
    """Let compiled code call a plain function. What is returned makes numba compile it anew."""
    register_jitable(error_model="numpy", forceinline=inline)(function)

    def forget() -> None:
        kinds = [
            kind for known, kind in typing.templates.builtin_registry.globals if known is function
        ]
        for template in (template for kind in kinds for template in kind.templates):
            template._impl_cache.clear()
            template._compiled_overloads.clear()

    return forget
