"""The derivatives of a `Smooth` problem."""

import attrs
import numpy as np

import extremal as ex


@attrs.frozen
class _Derivatives:
    problem: ex.Smooth

    def value(self, x: ex.Array) -> float:
        return float(self.problem.value(x))

    def gradient(self, x: ex.Array) -> ex.Array:
        return np.asarray(self.problem.gradient(x), dtype=float)

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        h = 1e-6 * float(1 + np.linalg.norm(x)) / float(np.linalg.norm(direction) or 1)
        return (self.gradient(x + h * direction) - self.gradient(x - h * direction)) / (2 * h)


@attrs.frozen
class Oracle:
    """The given value and gradient, and a central difference of that gradient."""

    def bind(self, problem: ex.Smooth, context: ex.Context) -> ex.Oracle:
        return _Derivatives(problem)
