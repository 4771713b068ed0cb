"""The choice between a compiled loop and the same loop as NumPy."""

from collections.abc import Callable
from typing import TypeVar

from extremal.errors import InputError, MissingDependencyError, PluginError
from extremal.registry.context import Context

T = TypeVar("T")


def compiled_if_possible(
    build: Callable[[bool], T], wanted: bool | None, possible: bool, context: Context
) -> T:
    """`build(True)` for the compiled loop, or else `build(False)`, noted in the role "loop".

    `wanted` is the user's option: true insists, false refuses, and None falls back with a warning.
    `possible` says whether every part offers a compiled kernel.
    """
    if wanted and not possible:
        raise InputError("compiled is true, but a prox or projection offers no compiled kernel")
    loop = None
    if possible and wanted in (None, True):
        loop = build(True) if wanted else try_compiled(lambda: build(True), context)
    context.note("loop", "numpy" if loop is None else "compiled")
    return build(False) if loop is None else loop


def try_compiled(build: Callable[[], T], context: Context) -> T | None:
    """`build()`, which compiles; or None, with one warning, where that cannot be done."""
    try:
        return build()
    except (MissingDependencyError, PluginError) as error:
        context.registry.warn_once(f"{error}; the slower NumPy loop runs instead")
        return None
