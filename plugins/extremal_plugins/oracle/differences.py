"""Derivatives by central differences, which stay where the function is finite."""

from collections.abc import Callable
from typing import TypeVar

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON, inputs, norm

T = TypeVar("T", float, ex.Array)

FIRST_ORDER = EPSILON ** (1 / 3)
"""The relative step that balances truncation against rounding in a central difference."""

RETREATS = 40


def slope(f: Callable[[ex.Array], T], x: ex.Array, direction: ex.Array, step: float) -> T:
    """The derivative of f at x along `direction`. The step shrinks until both sides are finite."""
    h = step * max(float(norm(x.reshape(-1))), 1.0) / (float(norm(direction.reshape(-1))) or 1.0)
    for _ in range(RETREATS):
        with np.errstate(invalid="ignore"):
            difference = (f(x + h * direction) - f(x - h * direction)) / (2 * h)
        if np.isfinite(difference).all():
            break
        h /= 16
    return difference


@attrs.frozen
class _Differences:
    f: Callable[[ex.Array], float]
    step: float

    def value(self, x: ex.Array) -> float:
        return float(self.f(x))

    def gradient(self, x: ex.Array) -> ex.Array:
        return self._gradient(x, self.step)

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        step = self.step ** (3 / 4)  # A difference of differences needs a longer step.
        return slope(lambda y: self._gradient(y, step), x, direction, step)

    def _gradient(self, x: ex.Array, step: float) -> ex.Array:
        gradient, axis = np.empty(x.shape), np.zeros(x.shape)
        for index in np.ndindex(x.shape):
            axis[index] = 1.0
            gradient[index] = slope(self.value, x, axis, step)
            axis[index] = 0.0
        return gradient


@attrs.frozen
class FiniteDifference:
    """Uses the value alone, at two evaluations for each entry of the gradient."""

    step: float = attrs.field(default=FIRST_ORDER, validator=inputs.is_positive)
    """Relative to max(‖x‖, 1)."""

    def bind(
        self, problem: ex.Differentiable[ex.Result[object, object]], context: ex.Context
    ) -> ex.Oracle:
        return _Differences(problem.objective, self.step)
