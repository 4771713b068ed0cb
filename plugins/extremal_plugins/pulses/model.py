"""The quadratic model of the cost at a trajectory, and its minimiser within the bounds."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from extremal import Array
from extremal.kit import Mask
from extremal_plugins.pulses.coordinates import LAST, frame_at
from extremal_plugins.pulses.riccati import factorise, substitute
from extremal_plugins.pulses.trajectory import Trajectory

RIGID = 1e60
"""The damping that holds an entry at its bound. Cholesky's method loses nothing to it."""

EXCHANGES, ROUNDS = 6, 12
"""The guesses at the active bounds that may also release some, and all the guesses."""

REFINEMENTS = 20
"""The most steps of conjugate gradients."""


class Change(NamedTuple):
    """A change ν of the pulse, with what it does to the states to first order."""

    pulse: Array
    final: Array
    reach: float
    """The largest ‖z_k‖, as a root mean square over the members."""


@attrs.frozen
class Factors:
    """A positive definite Hessian, factorised."""

    model: "Model"
    L: Array
    Y: Array

    def minimiser(self, gradient: Array, end: Array | None = None) -> Change:
        """Of ½νᵀHν + ⟨gradient, ν⟩ + ⟨end, z_N⟩."""
        frame, B = self.model.frame, self.model.B
        step, z = np.array(gradient, order="C"), np.zeros((1, B.shape[2]))
        slope = z.copy() if end is None else frame.inward(end[None, None], LAST)[0].copy()
        reach = frame.system.run(substitute, frame.transitions, B, self.L, self.Y, step, slope, z)
        return Change(step, frame.outward(z), reach / np.sqrt(frame.system.shape[0]))


class Direction(NamedTuple):
    """A descent direction that stays within the bounds, and the Hessian that gave it."""

    change: Change
    slope: float
    """Dg·ν, which is negative."""
    factors: Factors
    held: Mask
    pull: Array
    """What `factors.minimiser` turns into this direction."""


class Model:
    """The linear-quadratic problem at a trajectory."""

    def __init__(self, point: Trajectory) -> None:
        self.point, self.frame = point, frame_at(point)
        self.B = self.frame.inward(point.B, slice(1, None))

    @cached_property
    def _S(self) -> Array:
        return self.frame.inward(self.point.S, slice(-1))

    def factors(self, damping: Array | float, *, exact: bool) -> Factors | None:
        """Of the Hessian plus damping·metric, or None if that is not positive definite.

        If not `exact`, the Hessian is the paper's quasi-Newton one, which leaves out S and R.
        """
        system = self.point.system
        intervals, controls, size = self.B.shape
        L = self.point.R.copy() if exact else np.zeros((intervals, controls, controls))
        L[:, range(controls), range(controls)] += (1 + damping) * system.problem.metric
        P = np.zeros((size, size)) if exact and system.is_open else self.frame.terminal()
        S, Y = self._S if exact else self.B[:0], np.empty(self.B.shape)
        positive = system.run(factorise, P, self.frame.transitions, self.frame.F, self.B, S, L, Y)
        return Factors(self, L, Y) if positive else None

    def held(self) -> Mask:
        """The entries that the gradient presses against a bound."""
        pulse, gradient = self.point.pulse, self.point.gradient
        low, high = self.point.system.problem.bounds.T
        return np.asarray(
            (pulse <= low) & (gradient > 0) | (pulse >= high) & (gradient < 0) | (low == high)
        )

    def direction(self, damping: float, *, exact: bool) -> Direction | None:
        """The damped model's minimiser, by a primal-dual active-set method, if that descends."""
        point, problem = self.point, self.point.system.problem
        least, most = (bound - point.pulse for bound in problem.bounds.T[:, None])
        held, fixed = self.held(), np.zeros(problem.shape)
        for attempt in range(ROUNDS):
            factors = self.factors(np.where(held, RIGID, damping), exact=exact)
            if factors is None:
                return None
            pull = np.where(held, -RIGID * problem.metric * fixed, point.gradient)
            change = factors.minimiser(pull)
            step = np.where(held, fixed, change.pulse)
            fixed = np.clip(step, least, most)
            following = held | (fixed != step)
            if held.any() and attempt < EXCHANGES:
                force = point.gradient + point.hessian_action(step, exact=exact)
                force += damping * problem.metric * step
                following &= ~(held & np.where(force > 0, step > least, step < most))
            if (following == held).all():
                break
            held = following
        slope = float(np.vdot(point.gradient, fixed))
        if factors is None or not slope < 0:
            return None
        return Direction(change._replace(pulse=fixed), slope, factors, held, pull)

    def refined(self, rough: Direction, damping: float) -> Direction | None:
        """Newton's direction by conjugate gradients, from and with a quasi-Newton direction.

        The Hessian need be positive only where the gradient leads. A symmetric problem keeps its
        pulses symmetric, and the best of those may well be a saddle among all pulses.
        """
        point, problem = self.point, self.point.system.problem

        def action(change: Array) -> Array:
            return ~rough.held * (point.hessian_action(change) + damping * problem.metric * change)

        residual = ~rough.held * point.gradient + action(rough.change.pulse)
        pull, along, along_pull, previous = rough.pull, 0 * residual, 0 * residual, np.inf
        for _ in range(REFINEMENTS):
            descent = rough.factors.minimiser(residual).pulse
            size = -float(np.vdot(residual, descent))
            if size <= -rough.slope * point.certificate:
                break
            along = descent + size / previous * along
            along_pull = residual + size / previous * along_pull
            image = action(along)
            if not (curvature := np.vdot(along, image)) > 0:
                return None
            pull, residual = (
                pull + size / curvature * along_pull,
                residual + size / curvature * image,
            )
            previous = size
        change = rough.factors.minimiser(pull)
        step = np.where(rough.held, rough.change.pulse, change.pulse)
        slope, (low, high) = float(np.vdot(point.gradient, step)), problem.bounds.T
        if not slope < 0 or (step != np.clip(step, low - point.pulse, high - point.pulse)).any():
            return None
        return rough._replace(change=change._replace(pulse=step), slope=slope, pull=pull)
