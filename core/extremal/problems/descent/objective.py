"""A function that the user gave without a gradient. It may return one beside its value."""

import sys
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from extremal.protocols import Array


class Objective:
    """Calls `function` once for the value and the gradient at a point, and in double precision."""

    def __init__(self, function: Callable[[Array], object]) -> None:
        self.function = function
        self._last: tuple[bytes, object] | None = None
        self._joint: bool | None = None

    def __reduce__(self) -> tuple[type, tuple[object]]:
        """What is remembered is no part of the problem."""
        return Objective, (self.function,)

    def __repr__(self) -> str:
        return str(getattr(self.function, "__qualname__", self.function))

    def __call__(self, x: Array) -> object:
        return self.both(x)[0]

    def gradient(self, x: Array) -> object:
        """That which came with the last value, once, if that was at x; or else a new one."""
        if (last := self._last) is None or last[0] != x.tobytes():
            last = b"", self.both(x)[1]
        self._last = None
        return last[1]

    def is_joint(self, x: Array) -> bool:
        """Whether it returns a gradient too. If it has not been called yet, it is tried at x."""
        if self._joint is None:
            with np.errstate(all="ignore"):
                self.both(x.copy())
            self._last = None
        return bool(self._joint)

    def both(self, x: Array) -> tuple[object, object]:
        """The value, and the gradient or None."""
        key = x.tobytes()
        # JAX rounds to single precision unless it is told otherwise.
        double = getattr(sys.modules.get("jax"), "enable_x64", nullcontext)
        with double(True):
            output = self.function(x)
        if not (isinstance(output, tuple | list) and len(output) == 2):
            self._joint = self._joint or False
            return output, None
        self._joint, self._last = True, (key, output[1])
        return output[0], output[1]
