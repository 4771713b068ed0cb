"""Kernels: a prox and its function's values, in a form that a solver can compile into its loop.

A kernel's routines are written with `extremal.kit.lanes`:

    def prox(z: Block, step: Lanes, work: Block, data: Array) -> None    # overwrites z
    def value(z: Block, work: Block, data: Array) -> Lanes               # may overwrite z

`work` is scratch space shaped like z, and `data` holds the kernel's numbers. A projection is the
prox of an indicator, whose conjugate is the support function. Each routine is compiled once and
called through its address, so any kernel serves any solver, in any frame, with no more compiling.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.capabilities import HasKernel
from extremal.convex.frames import Frame
from extremal.convex.functions import Function
from extremal.kit import compiler, lanes
from extremal.kit.lanes import Block, Lanes, Map, Measure, call_map, call_measure
from extremal.protocols import Array, Prox
from extremal.registry.checked import shaped_like

__all__ = ["Kernel", "Linked", "Map", "Measure", "call_map", "call_measure", "evaluate", "split"]


class Linked(NamedTuple):
    """A kernel laid out for n dimensions. For compiled code, the routines are addresses."""

    prox: Map
    value: Measure
    conjugate: Measure
    data: Array
    dual: bool
    weight: float
    width: float
    center: Array
    tilt: Array
    constant: float
    plain: bool


def _flat(data: ArrayLike) -> Array:
    return np.array(data, dtype=float).reshape(-1)


@attrs.frozen(eq=False)
class Kernel:
    """The routines of a function f. It stands for `frame` applied to f, or that one's conjugate.

    Give `value` and `conjugate` where they are finite everywhere. A kernel is itself a `Prox` and a
    `Projection`, which runs its routines as NumPy, so `bind` may simply return one.
    """

    prox: Map
    value: Measure | None = None
    conjugate: Measure | None = None
    data: Array = attrs.field(default=(), converter=_flat, kw_only=True)
    frame: Frame = attrs.field(factory=Frame, kw_only=True)
    dual: bool = attrs.field(default=False, kw_only=True)
    compilable: bool = attrs.field(default=True, kw_only=True)
    isotropic: bool = attrs.field(default=False, kw_only=True)
    """The routines are those of ½‖x‖₂², which a solver may write out in place of calling them."""

    @staticmethod
    def offered(part: object) -> Kernel | None:
        """The kernel of a prox or a projection, if it has one."""
        kernel = part.kernel if isinstance(part, (Kernel, HasKernel)) else None
        return kernel if isinstance(kernel, Kernel) else None

    @staticmethod
    def of(prox: Prox, function: Function) -> Kernel:
        """The kernel that `prox` offers; failing that, one that calls it and cannot be compiled."""
        if offered := Kernel.offered(prox):
            return offered

        def apply(z: Block, step: Lanes, work: Block, data: Array) -> None:
            points = z.T.copy()
            z[:] = shaped_like(prox(points, step[:, None].copy()), points, "prox").T

        def measure(formula: Callable[[Array], Array], exists: bool) -> Measure | None:
            return (lambda z, work, data: formula(z.T)) if exists else None

        traits = function.traits
        return Kernel(
            apply,
            measure(function.value, traits.finite and traits.has_value),
            measure(function.conjugate, traits.finite_conjugate and traits.has_conjugate),
            compilable=False,
        )

    @property
    def kernel(self) -> Kernel:
        """Itself: this attribute is how a prox or a projection offers a kernel."""
        return self

    @property
    def has_value(self) -> bool:
        """Whether `evaluate` works on it."""
        return (self.conjugate if self.dual else self.value) is not None

    def conjugated(self) -> Kernel:
        """The kernel of the conjugate."""
        return attrs.evolve(self, dual=not self.dual)

    def framed(self, frame: Frame) -> Kernel:
        """The kernel of this function in a frame."""
        numbers = frame.weight, frame.width, frame.offset, frame.drift
        if numbers == (1, 1, 0, 0) and not (frame.center.any() or frame.tilt.any()):
            return self
        outer = frame.conjugated() if self.dual else frame
        return attrs.evolve(self, frame=outer.around(self.frame))

    def link(self, n: int, *, compiled: bool) -> Linked:
        """Prepare the kernel for `split` and `evaluate` on points of n coordinates."""
        frame = self.frame
        vectors = [np.full(n, frame.center), np.full(n, frame.tilt), self.data]
        center, tilt, data = vectors if compiled else (vector[:, None] for vector in vectors)
        routines: list[object] = [self.prox, self.value, self.conjugate]
        if compiled:
            routines = [
                compiler.address(routine, is_map=routine is self.prox) if routine else 0
                for routine in (self.prox, self.value, self.conjugate)
            ]
        prox, value, conjugate = cast(tuple[Map, Measure, Measure], routines)
        weight, width = float(frame.weight), float(frame.width)
        plain = weight == width == 1 and not center.any() and not tilt.any()
        constant = float(frame.constant(n))
        return Linked(
            prox, value, conjugate, data, self.dual, weight, width, center, tilt, constant, plain
        )

    def __call__(self, z: Array, step: Array | None = None, /) -> Array:
        block = np.ascontiguousarray(z.T)
        point, slope, work = np.empty((3, *block.shape))
        steps = np.ones(len(z)) if step is None else step.reshape(-1)
        # Like compiled code, a routine computes both sides of a `where`, and discards one.
        with np.errstate(all="ignore"):
            split(self.link(len(block), compiled=False), block, steps, point, slope, work)
        return np.ascontiguousarray(point.T)


def split(f: Linked, z: Block, step: Lanes, point: Block, slope: Block, work: Block) -> None:
    """Moreau's decomposition z = point + step·slope: the prox, and a subgradient of f there.

    For the conjugate the two parts trade places. A coordinate that the routine leaves alone comes
    back exactly, with exactly the slope of the frame.
    """
    inverse = 1.0 / step
    if f.plain and not f.dual:
        lanes.assign(point, z)
        call_map(f.prox, point, step, work, f.data)
        for i in lanes.rows(z):
            slope[i] = (z[i] - point[i]) * inverse
        return
    if f.dual:
        scale, step, inverse, point, slope = inverse, inverse, step, slope, point
    else:
        scale = lanes.full(z, 1.0)
    if f.plain:
        for i in lanes.rows(z):
            point[i] = slope[i] = scale * z[i]
        call_map(f.prox, point, step, work, f.data)
        for i in lanes.rows(z):
            slope[i] = (slope[i] - point[i]) * inverse
        return
    for i in lanes.rows(z):
        point[i] = slope[i] = (scale * z[i] - step * f.tilt[i] - f.center[i]) * (1.0 / f.width)
    call_map(f.prox, point, step * (f.weight / f.width / f.width), work, f.data)
    for i in lanes.rows(z):
        moved = slope[i] - point[i]
        start = scale * z[i] - step * f.tilt[i]
        point[i] = np.where(moved == 0.0, start, f.center[i] + f.width * point[i])
        slope[i] = f.tilt[i] + moved * (f.width * inverse)


def evaluate(f: Linked, z: Block, conjugate: bool, copy: Block, work: Block) -> Lanes:
    """f(z), or f*(z) if `conjugate`. It overwrites `work` and `copy`, which may be z itself."""
    if conjugate == f.dual:
        routine, center, tilt, width, constant = f.value, f.center, f.tilt, f.width, f.constant
    else:
        routine, center, tilt, width = f.conjugate, f.tilt, f.center, f.weight / f.width
        constant = -f.constant
    linear = lanes.full(z, constant)
    if f.plain:
        lanes.assign(copy, z)
    else:
        for i in lanes.rows(z):
            centered = z[i] - center[i]
            linear += lanes.row_sum(tilt[i] * (z[i] if conjugate == f.dual else centered))
            copy[i] = centered * (1.0 / width)
    return f.weight * call_measure(routine, copy, work, f.data) + linear
