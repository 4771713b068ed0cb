"""Chooses the Hessian for each step, and the multiple μ of the metric that is added to it.

The paper has μ = 0, and shortens a step that is too long. With a small weight such a step is mostly
made of what the pulse can hardly steer, and damping takes out just that. Near a minimum μ falls
with the gradient, which keeps the convergence quadratic.
"""

import math

import numpy as np

from extremal_plugins.pulses.model import Direction, Linearisation
from extremal_plugins.pulses.saddles import FLAT
from extremal_plugins.pulses.search import CORRECTED, Step, search
from extremal_plugins.pulses.trajectory import Trajectory

FIRST = 1e-3
"""The first μ, as a share of the largest curvature that the infidelity can have."""

GOOD = 0.5
"""A good step achieves this share of the decrease that the model predicts."""

EASING = 5.0
"""μ falls by this factor after a good step."""

RAPID = 0.1
"""While a step lowers the cost by this share, or halves an infidelity that is the run's goal,
second derivatives are not worth their price."""

STRONG = 10.0
"""Nor are they while good steps are held back by a μ above this."""

NEAR = 1e-2
"""The certificate below which an indefinite Hessian is tried by conjugate gradients."""

SHIFTED = 16.0
"""If μ must grow by more than this to make the Hessian positive, the quasi-Newton one is better."""

RETREATS = 12
"""The values of μ that are tried for a step that lowers the cost."""


class Damping:
    """Levenberg and Marquardt's rule, around Algorithm 1."""

    def __init__(self, start: Trajectory, *, has_goal: bool) -> None:
        problem, self.has_goal = start.system.problem, has_goal
        self.mu = FIRST * float(np.sum(problem.leverage**2 / problem.metric, axis=0).max())
        self.far = has_goal or start.certificate > NEAR

    def advance(self, model: Linearisation) -> Step | None:
        """The next step, or None if no damping gives one."""
        direction = self._direction(model)
        for _ in range(RETREATS):
            if not direction or self.mu <= 1 or -direction.slope > STRONG * model.point.noise:
                break
            # The step is lost in rounding: the damping that suits a cheap control froze a dear one.
            self.mu /= STRONG
            direction = self._direction(model)
        for _ in range(RETREATS):
            step = direction and search(model.point, direction, CORRECTED)
            if step is not None:
                self._adapt(model, step)
                return step
            self.mu = 10 * self.mu + 0.1
            direction = self._direction(model)
        return None

    def sketched(self, model: Linearisation) -> Step | None:
        """A step on a rough model, at the first try or not at all."""
        direction = model.direction(self.mu, exact=False)
        if step := direction and search(model.point, direction, CORRECTED):
            self._adapt(model, step)
        return step or None

    def _direction(self, model: Linearisation) -> Direction | None:
        if self.far:
            return model.direction(self.mu, exact=False)
        certificate, rough = model.point.certificate, None
        direction = model.direction(self.mu, exact=True)
        if direction is None and certificate < NEAR:
            rough = model.direction(self.mu, exact=False)
            direction = rough and model.refined(rough, self.mu)
        shift = max(4 * self.mu, min(0.25, math.sqrt(certificate)), FLAT)
        while direction is None and shift <= SHIFTED * max(self.mu, 0.25):
            if direction := model.direction(shift, exact=True):
                self.mu = shift
            shift *= 4
        return direction or rough or model.direction(self.mu, exact=False)

    def _adapt(self, model: Linearisation, step: Step) -> None:
        before = model.point
        if step.length < 1:
            self.mu = (self.mu + 0.05) / max(step.length, 0.1)
        elif step.quality > GOOD:
            self.mu /= EASING
            if self.mu < STRONG and not model.is_rough:
                self.mu = min(self.mu, math.sqrt(step.point.certificate))
        rapid = step.point.value < (1 - RAPID) * before.value
        rapid |= self.has_goal and step.point.infidelity < before.infidelity / 2
        self.far = rapid or (self.far and step.at_once and step.quality > GOOD and self.mu > STRONG)
