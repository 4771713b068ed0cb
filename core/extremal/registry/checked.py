"""Wrappers around parts: those that check a user's arguments, and one that counts calls."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.convex.phases import keeping_phases
from extremal.convex.space import Space
from extremal.errors import InputError, PluginError
from extremal.protocols import Array, Oracle, Projection, Prox


@attrs.frozen
class CheckedProx:
    """What `extremal.prox` returns."""

    space: Space
    part: Prox
    absolute: bool = False
    """Whether the function sees moduli alone, so that `part` is never given complex vectors."""

    def __call__(self, z: ArrayLike, step: ArrayLike = 1.0, /) -> Array:
        """The prox at one point, or at each row; `step` is one number, or one per row."""
        # Copying a long vector takes as long as a simple prox, so a part may vouch for itself.
        points = self.space.points(z, "z", copy=not getattr(self.part, "keeps_input", False))
        batch = self.space.batch(points)
        steps = inputs.per_row(step, "step", len(batch))
        if (steps <= 0).any():
            raise InputError(f"step must be positive; it is {steps.min():g}")
        if not len(batch):
            return points
        steps = steps.reshape(-1, *[1] * self.space.ndim)
        part = keeping_phases(self.part) if self.absolute else self.part
        return shaped_like(part(batch, steps), batch, "prox").reshape(points.shape)


@attrs.frozen
class CheckedProjection:
    """What `extremal.projection` returns."""

    space: Space
    part: Projection

    def __call__(self, z: ArrayLike, /) -> Array:
        """The nearest point of the set to one point, or to each row."""
        points = self.space.points(z, "z")
        batch = self.space.batch(points)
        if not len(batch):
            return points
        return shaped_like(self.part(batch), batch, "projection").reshape(points.shape)


@attrs.frozen
class CheckedOracle:
    """What `extremal.oracle` returns."""

    part: Oracle
    shape: tuple[int, ...] | None

    def value(self, x: ArrayLike, /) -> float:
        """f(x), or infinity where f is not defined."""
        return float(self.part.value(self._point(x, "x")))

    def gradient(self, x: ArrayLike, /) -> Array:
        """∇f(x), shaped like x."""
        point = self._point(x, "x")
        return shaped_like(self.part.gradient(point), point, "gradient")

    def hessian_action(self, x: ArrayLike, direction: ArrayLike, /) -> Array:
        """∇²f(x) applied to `direction`."""
        point = self._point(x, "x")
        action = self.part.hessian_action(point, inputs.shaped(direction, "direction", point.shape))
        return shaped_like(action, point, "Hessian action")

    def _point(self, x: ArrayLike, name: str) -> Array:
        return inputs.array(x, name) if self.shape is None else inputs.shaped(x, name, self.shape)


def shaped_like(output: ArrayLike, argument: Array, what: str) -> Array:
    """A plugin's output as an array, which must have the shape of its argument."""
    array: Array = np.asarray(output)
    if array.shape != argument.shape:
        raise PluginError(f"the {what} returned shape {array.shape} for shape {argument.shape}")
    return array


class CountedOracle:
    """An oracle that counts its calls. Whatever else it offers shows through."""

    def __init__(self, part: Oracle, count: Callable[[], None]) -> None:
        self._part, self._count = part, count
        # From Python 3.12 on, `isinstance` does not ask `__getattr__` for a protocol's members.
        offered = (name for name in ("hessian", "scaling", "shape") if hasattr(part, name))
        vars(self).update({name: getattr(part, name) for name in offered})

    def value(self, x: Array, /) -> float:
        self._count()
        return self._part.value(x)

    def gradient(self, x: Array, /) -> Array:
        self._count()
        return self._part.gradient(x)

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        self._count()
        return self._part.hessian_action(x, direction)

    def __getattr__(self, name: str) -> object:
        return getattr(self._part, name)
