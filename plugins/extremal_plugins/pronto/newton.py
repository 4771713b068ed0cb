"""Q-PRONTO: Newton's method on the pulse, with the descent direction from a Riccati recursion."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from extremal.kit import inputs
from extremal_plugins.pronto.model import Direction, Model
from extremal_plugins.pronto.runs import PulseSolver
from extremal_plugins.pronto.search import CORRECTED, PUBLISHED, Step, escape, search
from extremal_plugins.pronto.system import Problem
from extremal_plugins.pronto.trajectory import Trajectory

LARGEST_STATE = 4096
"""The Riccati matrix is dense, with a row for each real number in the state."""

T = dict(start=1e-2, far=0.1, ladder=3, down=5, debug=False)

@attrs.frozen(kw_only=True)
class Pronto(PulseSolver):
    """Algorithm 1 of Shao, Combes, Hauser and Nicotra, for the exactly discretised cost."""

    published: bool = attrs.field(default=False, validator=inputs.is_flag)
    """Leave out the damping and the corrections, and use the paper's α and β."""

    def decline(self, problem: Problem) -> str | None:
        size = len(problem.drift) * problem.dynamics.initial.nbytes // 8
        if size > LARGEST_STATE:
            return f"the state has {size} real numbers, and the limit is {LARGEST_STATE}"
        return None

    def _points(self, start: Trajectory) -> Iterator[tuple[Trajectory, bool]]:
        advance = _published if self.published else _Damped(start).advance
        point: Trajectory | None = start
        while point is not None:
            if not self._is_enough(point) and self._is_stationary(point):
                way_out = escape(Model(point), self.seed)
                yield point, way_out is not None
                point = way_out
            else:
                yield point, False
                step = advance(Model(point))
                point = None if step is None else step.point


def _published(model: Model) -> Step | None:
    direction = model.direction(0.0, exact=True) or model.direction(0.0, exact=False)
    return None if direction is None else search(model.point, direction, PUBLISHED)


class _Damped:
    def __init__(self, start: Trajectory) -> None:
        problem = start.system.problem
        stiff = np.sum(start.system.steps**2 / (np.ptp(problem.times) * problem.scales) ** 2 / problem.metric, axis=0).max()
        self.damping = T["start"] * stiff
        self.far = True

    def _direction(self, model: Model) -> Direction | None:
        if not self.far:
            damping = self.damping
            for _ in range(T["ladder"]):
                direction = model.direction(damping, exact=True)
                if direction is not None:
                    self.damping = damping; self.kind="N"
                    return direction
                damping = max(4 * damping, min(0.25, math.sqrt(model.point.certificate)))
        self.kind="G"
        return model.direction(self.damping, exact=False)

    def advance(self, model: Model) -> Step | None:
        point = model.point
        self.damping = min(self.damping, math.sqrt(point.certificate))
        for _ in range(10):
            direction = self._direction(model)
            step = None if direction is None else search(point, direction, CORRECTED)
            if step is not None:
                break
            self.damping = 10 * self.damping + 0.1
        else:
            return None
        if T["debug"]: print(self.kind, f"mu {self.damping:.1e} len {step.length:.2f} reach {direction.change.reach:.2f} q {step.quality:.2f} v {step.point.value:.8e} inf {step.point.infidelity:.1e} cert {point.certificate:.1e} calls {point.system.context.oracle_calls}")
        if step.length < 1:
            self.damping = (self.damping + 0.05) / max(step.length, 0.1)
        elif step.quality > 0.5:
            self.damping /= T["down"]
        self.far = step.point.value < (1 - T["far"]) * point.value or self.kind == "G" and step.length == 1 and step.quality > 0.5 and self.damping > 10
        return step
