"""Runs each inner loop compiled, or else as its twin in NumPy."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import extremal as ex
from extremal import kit

P = ParamSpec("P")
T = TypeVar("T")

WAIT = 4.0
"""About the seconds that compiling one of them takes."""


class Loops:
    """The loops of one run. Each is always called with the same types."""

    def __init__(self, context: ex.Context) -> None:
        self.context = context
        self._loops: dict[object, object] = {}
        self.has_series = False
        """Whether this run has the compiled series."""

    def run(
        self, kernel: Callable[P, T], twin: Callable[P, T], /, *arguments: P.args, **none: P.kwargs
    ) -> T:
        """Call the twin, until compiling the kernel pays."""

        def build(compiled: bool) -> Callable[P, T]:
            return kit.compiled(kernel, *arguments, allocates=True) if compiled else twin

        if kernel not in self._loops:
            name = f"pulses.{kernel.__name__}"
            self._loops[kernel] = kit.Loop(name, build, self.context, wait=WAIT)
        return cast(Callable[P, T], self._loops[kernel])(*arguments, **none)
