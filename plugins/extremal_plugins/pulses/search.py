"""The step along a direction: the paper's cap and Armijo's rule, on a path that may be bent."""

import math
from typing import NamedTuple

import numpy as np

from extremal import Array, kit
from extremal_plugins.pulses.model import Direction
from extremal_plugins.pulses.trajectory import Trajectory


class Rule(NamedTuple):
    """The constants of a line search."""

    sufficient: float
    """α, the share of the first-order decrease that a step must achieve."""
    shrink: float
    """β, the factor from one trial step to the next."""
    corrections: int
    """The most corrections of one trial step."""


PUBLISHED, CORRECTED = Rule(0.4, 0.7, 0), Rule(0.1, 0.4, 8)

CAP = 0.6
"""δ, the most that a step may change the state at any time, to first order."""

SHORTEST = 1e-8
"""The search gives up at this fraction of its first step."""


CLOSE, HELPFUL = 0.1, 0.3
"""Corrections go on while the cost misses the predicted decrease by the first share of it, and each
makes up the second share of that shortfall."""


class Step(NamedTuple):
    """Where a search ended."""

    point: Trajectory
    length: float
    """γ."""
    quality: float
    """The decrease, as a share of what the model predicts for that length."""
    at_once: bool
    """Whether the first trial was taken."""


def search(point: Trajectory, direction: Direction, rule: Rule) -> Step | None:
    """The first γ in min(1, δ/max‖z‖)·βⁿ with g(u + γν) ≤ g(u) + αγ·Dg·ν."""
    first = length = CAP / max(direction.change.reach, CAP)
    noise = point.noise
    while length > SHORTEST * first:
        expected = -direction.slope * length * (1 - length / 2)
        trial = _corrected(point, direction, length, rule, max(expected, noise))
        decrease = point.value - trial.value
        if decrease >= -rule.sufficient * length * direction.slope:
            return Step(trial, length, decrease / expected, length == first)
        if expected <= noise:
            # The cost cannot show so small a gain, but the gradient can.
            gains = decrease >= -noise and trial.certificate < point.certificate
            return Step(trial, length, 1.0, length == first) if gains else None
        length *= rule.shrink
    return None


def _corrected(
    point: Trajectory, direction: Direction, length: float, rule: Rule, expected: float
) -> Trajectory:
    """The trajectory at a step, bent so that its final state is where the model put it.

    With a small weight the good pulses lie in a narrow, curved valley, which a straight step soon
    leaves. A correction minimises the same model again, for the final state's deviation from it.
    """
    straight = point.pulse + length * direction.change.pulse
    aimed = point.states[-1] + length * direction.change.final
    best, predicted = moved_to(point, straight), aimed
    for _ in range(rule.corrections):
        shortfall = best.value - (point.value - expected)
        if not CLOSE * expected < shortfall < math.inf:
            break
        bend = direction.bend(length, point.curvature(best.states[-1] - predicted))
        trial = moved_to(point, straight + bend.pulse)
        gain = best.value - trial.value
        if gain > 0:
            best, predicted = trial, aimed + bend.final
        if not gain > HELPFUL * shortfall:
            break
    return best


def moved_to(point: Trajectory, pulse: Array) -> Trajectory:
    """The trajectory of a pulse that is put within the bounds, or on them if it is that close."""
    low, high = point.system.problem.limits.low, point.system.problem.limits.high
    margin = 4 * kit.EPSILON * (np.abs(pulse) + np.abs(point.pulse))
    pulse = np.where(pulse <= low + margin, low, np.where(pulse >= high - margin, high, pulse))
    return Trajectory(point.system, pulse)
