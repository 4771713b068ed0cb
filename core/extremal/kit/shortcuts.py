"""Kernels that also know their map as one formula on rows, which NumPy runs in a pass or two."""

from typing import ClassVar

import attrs
import numpy as np

from extremal.convex.frames import Frame
from extremal.convex.phases import keeping_phases
from extremal.kit.kernels import Kernel
from extremal.protocols import Array, Prox

__all__ = ["Framed", "Shortcut", "keeping_phases"]


@attrs.frozen(eq=False)
class Framed:
    """The prox of a function in a frame, from its own. What the frame leaves alone is free."""

    base: Prox
    frame: Frame

    def __call__(self, z: Array, step: Array, /) -> Array:
        frame = self.frame
        start = z - step * frame.tilt if frame.tilt.any() else z
        step = step * (frame.weight / frame.width / frame.width)
        if frame.width == 1 and not frame.center.any():
            return self.base(start, step)
        u = start - frame.center if frame.width == 1 else (start - frame.center) / frame.width
        x = self.base(u, step)
        # An entry that the prox leaves alone comes back exactly.
        return np.where(x == u, start, frame.center + (x if frame.width == 1 else frame.width * x))


@attrs.frozen(eq=False)
class Shortcut(Kernel):
    """A kernel that, when called, uses `rows` and `dual_rows` in place of its routine.

    They are the proxes of its function and of the conjugate, without the frame, and return new
    arrays. Compiled loops use the routine as they do any kernel's.
    """

    rows: Prox = attrs.field(kw_only=True)
    dual_rows: Prox = attrs.field(kw_only=True)
    _call: Prox = attrs.field(init=False, repr=False, eq=False)

    keeps_input: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        base, frame = self.rows, self.frame
        if self.dual:
            base, frame = self.dual_rows, frame.conjugated()
        if frame.center.any() or frame.tilt.any() or not frame.weight == frame.width == 1:
            base = Framed(base, frame)
        object.__setattr__(self, "_call", base)

    def __call__(self, z: Array, step: Array | None = None, /) -> Array:
        return self._call(z, np.ones((len(z), 1)) if step is None else step)
