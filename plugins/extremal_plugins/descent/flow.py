"""The gradient flow ẋ = −∇f(x)."""

from collections.abc import Iterator

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Point
from extremal.kit.options import Share, checked
from extremal_plugins.descent.model import Model, model_at
from extremal_plugins.descent.search import Answer, Descent, Search, boxes_only, length, unit_step

TRIALS = 100

LONGEST = 1e100
"""A cap on the time step, which grows without bound as the flow comes to rest."""


def _response(model: Model, time: float) -> ex.Array:
    """(1 − exp(−λt))/λ: how far a unit slope moves each coordinate of the model in that time."""
    z = model.curvatures * time
    return time * np.where(np.abs(z) > 1e-8, -np.expm1(-z) / z, 1.0)


@attrs.frozen(kw_only=True, field_transformer=checked)
class GradientFlow(Descent):
    """Integrates the flow by the exponential Rosenbrock-Euler method, with adaptive time steps.

    Each step follows the flow of the quadratic model exactly, so stiffness does not shorten it.
    """

    accuracy: Share = 1e-3
    """The error of a step, relative to the length of the path so far."""

    def decline(self, problem: ex.Differentiable[Answer]) -> str | None:
        return boxes_only(problem)

    def _steps(self, search: Search, point: Point) -> Iterator[Point]:
        time, path = self.accuracy * unit_step(point, point.gradient), 0.0
        while search.free(point).any():
            model = model_at(search, point, scaled=False)
            for _ in range(TRIALS):
                y = -model.slopes * _response(model, time)
                trial = point.moved(model.step(y), search.project)
                error = np.inf
                if point.change_to(trial) < 0:
                    error = self._error(model, point, trial, time) / (path + length(y))
                factor = 0.8 * np.cbrt(self.accuracy / np.float64(error))
                time = min(time * float(np.clip(np.nan_to_num(factor), 0.2, 5)), LONGEST)
                if error <= self.accuracy:
                    break
            else:
                return
            point, path = trial, path + length(trial.x - point.x)
            yield point

    def _error(self, model: Model, point: Point, trial: Point, time: float) -> float:
        """The drift caused by the part of the gradient that the model missed, and by a Box."""
        y = model.basis @ (trial.x - point.x).ravel()
        missed = model.basis @ trial.gradient.ravel() - model.slopes - model.curvatures * y
        response = _response(model, time)
        return length(missed * response) / 3 + length(y + model.slopes * response)
