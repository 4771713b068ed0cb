"""Derivatives by central differences, which stay where the function is finite."""

import math
from collections.abc import Callable

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON
from extremal.kit.options import Positive, checked

FIRST_STEP = 2.0**-10
"""Relative to the largest entry of the point, or to 1 if that is more."""

SHRINK = 4
LEVELS = 30
ACCURACY = 1e-9
"""The error, relative to the slopes on either side, at which extrapolation stops."""


def slope(
    f: Callable[[ex.Array], ex.Array | float],
    x: ex.Array,
    centre: ex.Array | float,
    direction: ex.Array,
    step: float = FIRST_STEP,
    accuracy: float = ACCURACY,
) -> ex.Array:
    """The derivative of f along `direction`, where f(x) is `centre`; NaN if there is none.

    The step shrinks until both sides are finite, and then until Richardson's extrapolation
    settles. So it finds the function's own scale, however near the edge of its domain x is.
    """
    h = step * max(_largest(x), 1.0) / (_largest(direction) or 1.0)
    best, least = np.full(np.shape(centre), np.nan), math.inf
    previous: list[ex.Array] = []
    earlier_rise = 0.0
    for _ in range(LEVELS):
        with np.errstate(all="ignore"):
            ahead, behind = np.asarray(f(x + h * direction)), np.asarray(f(x - h * direction))
            rise = (_largest(ahead - centre) + _largest(behind - centre)) / h
            row = [(ahead - behind) / (2 * h)] if math.isfinite(rise) else []
        noise = 50 * EPSILON * _largest(centre) / h
        # Slopes that steepen as the step shrinks show that it still spans the function's features.
        if row and previous and rise <= 2 * earlier_rise + noise:
            for order, coarser in enumerate(previous[:3], 1):
                row.append(row[-1] + (row[-1] - coarser) / (SHRINK ** (2 * order) - 1))
            error = _largest(row[-1] - row[-2])
            best, least = (row[-1], error) if error < least else (best, least)
            if least <= accuracy * rise + noise or (error > 2 * least and least < 1e-4 * rise):
                break
        previous, earlier_rise, h = row, rise, h / SHRINK
    return best


def _largest(values: ex.Array | float) -> float:
    return float(np.abs(values).max())


@attrs.frozen
class _Differences:
    f: Callable[[ex.Array], float]
    step: float

    def value(self, x: ex.Array) -> float:
        return float(self.f(x))

    def gradient(self, x: ex.Array) -> ex.Array:
        gradient, axis, centre = np.full(x.shape, np.nan), np.zeros(x.shape), self.value(x)
        for index in np.ndindex(x.shape) if math.isfinite(centre) else ():
            axis[index] = 1.0
            gradient[index] = slope(self.value, x, centre, axis, self.step)
            axis[index] = 0.0
        return gradient

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        return slope(self.gradient, x, self.gradient(x), direction, self.step, math.sqrt(ACCURACY))


@attrs.frozen(field_transformer=checked)
class FiniteDifference:
    """Uses the value alone, at four or more evaluations for each entry of the gradient."""

    step: Positive = FIRST_STEP
    """The first step to try, relative to max(‖x‖∞, 1)."""

    def bind(
        self, problem: ex.Differentiable[ex.Result[object, object]], context: ex.Context
    ) -> ex.Oracle:
        return _Differences(problem.objective, self.step)
