"""The parts that users call directly: they check their arguments, and take one point or many."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal import inputs
from extremal.errors import InputError, PluginError
from extremal.protocols import Array, Oracle, Projection, Prox
from extremal.space import Space


@attrs.frozen
class CheckedProx:
    """What `extremal.prox` returns."""

    space: Space
    part: Prox

    def __call__(self, z: ArrayLike, step: ArrayLike = 1.0, /) -> Array:
        """The prox at one point, or at each row; `step` is one number, or one per row."""
        points = self.space.points(z, "z")
        batch = self.space.batch(points)
        steps = inputs.per_row(step, "step", len(batch))
        if (steps <= 0).any():
            raise InputError(f"step must be positive; it is {steps.min():g}")
        if not len(batch):
            return points
        steps = steps.reshape(-1, *[1] * self.space.ndim)
        return shaped_like(self.part(batch, steps), batch, "prox").reshape(points.shape)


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
