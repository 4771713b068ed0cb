"""Runs each inner loop compiled, or else as its twin in NumPy."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import extremal as ex
from extremal import kit

P = ParamSpec("P")
T = TypeVar("T")


class Loops:
    """The compiled code of one run. A loop is always called with the same types."""

    def __init__(self, context: ex.Context) -> None:
        self.context = context
        self._code: dict[object, object] = {}

    def compiled(self, kernel: Callable[P, T], *arguments: object) -> Callable[P, T] | None:
        """The kernel as machine code, or None while NumPy is to do its work."""
        if self._code.get(kernel) is None:
            self._code[kernel] = kit.compiled_if_possible(
                lambda compiles: (
                    kit.compiled(kernel, *arguments, allocates=True) if compiles else None
                ),
                None,
                True,
                self.context,
            )
        return cast(Callable[P, T] | None, self._code[kernel])

    def has(self, kernel: object) -> bool:
        """Whether this run has compiled the kernel."""
        return self._code.get(kernel) is not None

    def run(
        self, kernel: Callable[P, T], twin: Callable[P, T], /, *arguments: P.args, **none: P.kwargs
    ) -> T:
        """Call one of the two."""
        return (self.compiled(kernel, *arguments) or twin)(*arguments, **none)
