"""The step along a direction: the paper's cap and Armijo's rule, and ways off a saddle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from extremal import Array, kit
from extremal_plugins.pronto.model import RIGID, Direction, Model
from extremal_plugins.pronto.trajectory import Trajectory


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

FLAT = 1e-3
"""A negative curvature below this fraction of the weight's own shows no saddle."""


class Step(NamedTuple):
    """Where a search ended."""

    point: Trajectory
    length: float
    """γ."""
    quality: float
    """The decrease, as a share of what the model predicts for that length."""


def search(point: Trajectory, direction: Direction, rule: Rule) -> Step | None:
    """The first γ in min(1, δ/max‖z‖)·βⁿ with g(u + γν) ≤ g(u) + αγ·Dg·ν."""
    first = length = CAP / max(direction.change.reach, CAP)
    noise = point.noise
    while length > SHORTEST * first:
        expected = -direction.slope * length * (1 - length / 2)
        trial = _corrected(point, direction, length, rule, max(expected, noise))
        decrease = point.value - trial.value
        if decrease >= -rule.sufficient * length * direction.slope:
            return Step(trial, length, decrease / expected)
        if expected <= noise:
            # The cost cannot show so small a gain, but the gradient can.
            gains = decrease >= -noise and trial.certificate < point.certificate
            return Step(trial, length, 1.0) if gains else None
        length *= rule.shrink
    return None


def _corrected(
    point: Trajectory, direction: Direction, length: float, rule: Rule, expected: float
) -> Trajectory:
    """The trajectory at a step, bent so that its final state is where the model put it.

    With a small weight the good pulses lie in a narrow, curved valley, which a straight step soon
    leaves. A correction minimises the same model again, for the final state's deviation from it.
    """
    system = point.system
    straight, still = point.pulse + length * direction.change.pulse, np.zeros(point.pulse.shape)
    aimed = point.states[-1] + length * direction.change.final
    best, predicted = _at(point, straight), aimed
    for _ in range(rule.corrections):
        shortfall = best.value - (point.value - expected)
        if not 0.1 * expected < shortfall < math.inf:
            break
        bend = direction.factors.minimiser(still, system.curvature(best.states[-1] - predicted))
        trial = _at(point, straight + bend.pulse)
        gain = best.value - trial.value
        if gain > 0:
            best, predicted = trial, aimed + bend.final
        if not gain > 0.3 * shortfall:
            break
    return best


def _at(point: Trajectory, pulse: Array) -> Trajectory:
    """The trajectory of a pulse that is put within the bounds, or on them if it is that close."""
    low, high = point.system.problem.bounds.T
    margin = 4 * kit.EPSILON * (np.abs(pulse) + np.abs(point.pulse))
    pulse = np.where(pulse <= low + margin, low, np.where(pulse >= high - margin, high, pulse))
    return Trajectory(point.system, pulse)


def escape(model: Model, seed: int) -> Trajectory | None:
    """From a stationary pulse, one of lower cost, unless this is a minimum that does something."""
    point = model.point
    for way in _ways_out(model, seed):
        for length in 0.5 ** np.arange(12):
            trials = (_at(point, point.pulse + sign * length * way) for sign in (1, -1))
            best = min(trials, key=lambda trial: trial.value)
            if best.value < point.value - point.noise:
                return best
    return None


def _ways_out(model: Model, seed: int) -> Iterator[Array]:
    point, problem = model.point, model.point.system.problem
    if np.abs(point.pulse / problem.scales).max() <= FLAT and point.infidelity > problem.rounding:
        # The fidelity may be flat to second order at zero, so only a finite pulse shows a way.
        yield from (problem.random_pulse(seed + attempt) for attempt in range(4))
    held, damping = model.held(), FLAT + math.sqrt(point.certificate)
    if model.factors(np.where(held, RIGID, damping), exact=True) is not None:
        return
    factors = None
    while factors is None and damping < RIGID:
        damping *= 2
        factors = model.factors(np.where(held, RIGID, damping), exact=True)
    if factors is not None:
        # The Hessian is now barely positive, so inverse iteration finds its lowest direction.
        way = np.random.default_rng(seed).normal(size=problem.shape) * problem.scales
        for _ in range(20):
            change = factors.minimiser(problem.metric * way)
            way = change.pulse / np.abs(change.pulse / problem.scales).max()
        yield way
