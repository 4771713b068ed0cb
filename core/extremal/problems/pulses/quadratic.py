"""The step that minimises a quadratic within the limits of a pulse.

The method of multipliers penalises the distance from the limits, and Newton's method minimises the
sum. That meets the limits to rounding, and takes few steps once it is known which of them bind.
Where the forces of an earlier step do not tell, an interior-point method finds out first.
"""

from typing import NamedTuple

import numpy as np

from extremal.problems.pulses.interior import estimate
from extremal.problems.pulses.limits import Limits
from extremal.problems.pulses.matrices import Complex
from extremal.problems.pulses.programme import ROUNDING, STIFFEST, Programme, Quadratic, transposed
from extremal.protocols import Array

FIRST, GROWTH = 1e4, 100.0
"""The first penalty, relative to the quadratic's own curvature, and its factor for each update."""

STEPS, HOPEFUL, THOROUGH = 60, 3, 40
"""Newton's steps in all; and those that may be cut short, before and after the interior method."""

PLAIN = 1e-11
"""A fall by this share of Σ|gradient|·height is no rounding."""

SOLVED = 1e-8
"""The multipliers are updated once a step's gain is below this share of the first."""

TINY = float(np.finfo(float).tiny)


class Solution(NamedTuple):
    """A minimiser, with the forces by which the limits hold it."""

    step: Array
    forces: Array
    """A row for each interval, with the columns of `split`."""
    is_exact: bool
    """False if the method ran out of iterations, as it does where the limits leave no pulse."""


def minimise(
    limits: Limits, u: Array, gradient: Array, H: Quadratic, forces: Array | None = None
) -> Solution | None:
    """The d that minimises ⟨gradient, d⟩ + ½⟨d, Hd⟩ with u + d within the limits.

    u must lie in the span of the basis. `forces` from a similar problem make it faster. The answer
    is None if H is not positive definite along the limits that bind.
    """
    task, still = Programme(limits, u, gradient, H), np.zeros(u.shape)
    try:
        if not task.can_bind:
            return Solution(
                task.solve(H.diagonal.reshape(1, -1), gradient), task.image(still), True
            )
        found = _Multipliers(task).solve(
            still, task.image(still) if forces is None else forces, HOPEFUL
        )
        return found if found.is_exact else _Multipliers(task).solve(*estimate(task), THOROUGH)
    except np.linalg.LinAlgError:
        return None


def promise(limits: Limits, u: Array, gradient: Array, metric: Array) -> float:
    """The most that ⟨gradient, d⟩ + ½⟨d, metric·d⟩ falls, beyond what rounding in u explains.

    A metric that is κ times as stiff gives an easier problem, whose fall times κ is an upper
    bound. That serves as the answer while u is plainly not stationary.
    """
    height = np.abs(u).max(axis=0)
    work, fluence = np.sum(np.abs(gradient) * height), np.sum(metric * height**2)
    for stiffer in (work / fluence, 1.0) if work > fluence > 0 else (1.0,):
        found = minimise(limits, u, gradient, Quadratic(stiffer * metric))
        if found is None or not found.is_exact:
            break
        fall = -np.vdot(found.step, gradient + stiffer * metric * found.step / 2)
        if stiffer == 1 or fall > PLAIN * work:
            return float(stiffer * (fall - ROUNDING * work))
    return np.inf


def nearest(limits: Limits, u: Array, units: Array) -> Array:
    """The nearest pulse within the limits, where each control is measured in its unit."""
    if limits.is_box or limits.holds(u, units):
        return limits.trimmed(u)
    u, H = limits.spanned(u), Quadratic(np.ones(u.shape) / units**2)
    for _ in range(2):  # The second pass removes the rounding that a distant start leaves.
        if found := minimise(limits, u, np.zeros(u.shape), H):
            u = limits.spanned(u + found.step)
    return limits.trimmed(u)


class _Multipliers:
    """Minimises the quadratic plus ½·penalty·distance² of the image, shifted by forces/penalty."""

    def __init__(self, task: Programme) -> None:
        self.task, self.penalty = task, FIRST * task.scale

    def solve(self, step: Array, forces: Array, patience: int) -> Solution:
        task, first = self.task, 0.0
        for _ in range(STEPS):
            shift = forces / self.penalty
            way, length, gain = self._newton(step, shift)
            if (patience := patience - (length < 0.5)) < 0:
                break
            step, first = step + length * way, first or gain
            rounding = ROUNDING * np.maximum(task.height, np.abs(step).max(axis=0))
            if gain > SOLVED * first and (np.abs(way) > rounding).any():
                continue
            excess = self._excess(task.image(step) + shift)
            forces, first = self.penalty * excess, 0.0
            if (np.abs(excess - shift) <= task.widened(rounding[None])).all():
                return Solution(step, forces, True)
            self.penalty = np.minimum(GROWTH * self.penalty, STIFFEST * task.scale)
        return Solution(step, forces, False)

    def _newton(self, step: Array, shift: Array) -> tuple[Array, float, float]:
        """Newton's step, the share of it along which the function falls, and what it promises."""
        from scipy.optimize import brentq

        task = self.task
        image, smooth = task.image(step) + shift, task.gradient + task.H(step)
        slope = smooth + transposed(task.limits, self.penalty * self._excess(image))
        way = task.solve(self._bands(image), slope)
        moved, linear, bend = task.image(way), np.vdot(smooth, way), np.vdot(way, task.H(way))
        weighted = self.penalty * moved

        def derivative(t: float) -> float:
            return float(linear + t * bend + np.vdot(weighted, self._excess(image + t * moved)))

        if not (gain := -derivative(0.0)) > 0:
            return 0 * way, 1.0, 0.0
        if derivative(1.0) <= SOLVED * gain:
            return way, 1.0, gain
        return way, float(brentq(derivative, 0, 1, xtol=TINY, rtol=SOLVED, disp=False)), gain

    def _excess(self, image: Array) -> Array:
        """An image minus the nearest one within the limits."""
        task = self.task
        excess = image - np.minimum(np.maximum(image, task.least), task.most)
        if len(task.paired):
            points = task.points(image)
            excess[:, 2 * task.m :] = (points * self._beyond(points)).view(float)
        return excess

    def _beyond(self, points: Complex) -> Array:
        """The share of each point that lies outside its disc."""
        lengths = np.abs(points)
        return np.maximum(lengths - self.task.limits.radii, 0) / np.maximum(lengths, TINY)

    def _bands(self, image: Array) -> Array:
        task, points = self.task, self.task.points(image)
        held = self.penalty * ((image <= task.least) | (image >= task.most))
        share = self._beyond(points)
        stiff = self.penalty[:, 2 * task.m :: 2] * (share > 0)
        radial = stiff * (1 - share) / np.where(share > 0, np.abs(points) ** 2, 1)
        return task.bands(held, points, stiff * share, radial)
