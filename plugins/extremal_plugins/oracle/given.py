"""The oracle made of a `Smooth` problem's own functions."""

import attrs
import numpy as np

import extremal as ex
from extremal_plugins.oracle.differences import FIRST_ORDER, slope


@attrs.frozen
class _Given:
    problem: ex.Smooth

    def value(self, x: ex.Array) -> float:
        return float(self.problem.value(x))

    def gradient(self, x: ex.Array) -> ex.Array:
        return np.asarray(self.problem.gradient(x), dtype=float)

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        if self.problem.hessian_action is None:
            return slope(self.gradient, x, direction, FIRST_ORDER)
        return np.asarray(self.problem.hessian_action(x, direction), dtype=float)


@attrs.frozen
class Given:
    """Where the problem has no Hessian action, it takes a central difference of gradients."""

    def bind(self, problem: ex.Smooth, context: ex.Context) -> ex.Oracle:
        return _Given(problem)
