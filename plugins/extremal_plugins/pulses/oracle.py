"""The cost of a pulse and its exact derivatives. A quasi-Newton method on these is GRAPE."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal import Array
from extremal_plugins.pulses.grape import Cost
from extremal_plugins.pulses.loops import Loops
from extremal_plugins.pulses.system import Problem, System
from extremal_plugins.pulses.trajectory import Trajectory

WIDEST = 256
"""Larger generators stay sparse, and the Hessian action is then a difference of gradients."""


class _Derivatives:
    """Keeps the last trajectory, since a solver asks several things of one pulse."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last: Trajectory | None = None

    def value(self, x: Array, /) -> float:
        return self._at(x).value

    def gradient(self, x: Array, /) -> Array:
        point = self._at(x)
        return point.gradient.copy() if math.isfinite(point.value) else np.full(x.shape, np.nan)

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        point = self._at(x)
        finite = math.isfinite(point.value)
        return point.hessian_action(direction) if finite else np.full(x.shape, np.nan)

    def scaling(self, x: Array, /) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """The map that makes the weight's part of the Hessian the identity, and its transpose."""
        scale = partial(np.multiply, self._system.problem.metric.ravel() ** -0.5)
        return scale, scale

    def _at(self, x: Array) -> Trajectory:
        point = self._last
        if point is None or not np.array_equal(point.pulse, x):
            self._last = point = Trajectory(self._system, np.array(x, float, order="C"))
        return point


@attrs.frozen
class Costate:
    """The gradient and the Hessian action, each by one sweep forwards and one backwards."""

    def bind(self, problem: Problem, context: ex.Context) -> ex.Oracle:
        if len(problem.dynamics.initial) > WIDEST:
            return Cost(problem, Loops(context), None, counts=False)
        return _Derivatives(System(problem, Loops(context), counts=False))
