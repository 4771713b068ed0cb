"""The choice between a compiled loop and the same loop as NumPy."""

from collections.abc import Callable
from typing import TypeVar

from extremal.context import Context
from extremal.errors import InputError, MissingDependencyError, PluginError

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
    if possible and wanted in (None, True):
        try:
            loop = build(True)
        except (MissingDependencyError, PluginError) as error:
            if wanted:
                raise
            context.registry.warn_once(f"{error}; the slower NumPy loop runs instead")
        else:
            context.note("loop", "compiled")
            return loop
    context.note("loop", "numpy")
    return build(False)
