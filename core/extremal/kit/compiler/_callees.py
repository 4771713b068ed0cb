"""Compiles a function that only other compiled code calls, as far as linking needs.

numba would optimise each callee and generate its machine code, and do both again for the caller
that it is linked into. Nothing runs that first machine code, which takes half of the wait.
"""

from functools import partial

from llvmlite import binding
from numba.core import compiler

from extremal.kit.compiler._simd import Opaque


class _Callee(compiler.Compiler):  # type: ignore[misc]
    """numba's pipeline, with a library that yields no machine code."""

    def __init__(self, typing: Opaque, target: Opaque, library: Opaque, *rest: Opaque) -> None:
        if library is None:
            library = target.codegen().create_library("callee")
            library.enable_object_caching()
            library._optimize_final_module = partial(_keep_for_linking, library)
        super().__init__(typing, target, library, *rest)


def _keep_for_linking(library: Opaque) -> None:
    """Set a copy aside for the callers, and leave of the library's own only its globals."""
    library._shared_module = library._final_module.clone()
    for module, linkage in (
        (library._shared_module, binding.Linkage.linkonce_odr),
        (library._final_module, binding.Linkage.available_externally),
    ):
        for function in module.functions:
            if not function.is_declaration and function.linkage != binding.Linkage.internal:
                function.linkage = linkage


CALLEE: dict[str, object] = {"pipeline_class": _Callee, "no_cfunc_wrapper": True}
"""The options that do so."""
