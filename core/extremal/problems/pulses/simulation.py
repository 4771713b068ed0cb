"""A pulse with its states, its cost, and on demand the gradient of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from extremal.problems.pulses.dynamics import Stepper
from extremal.protocols import Array

if TYPE_CHECKING:
    from extremal.problems.pulses.cost import PulseProblem

LARGEST_PHASE = 1e15
"""Past this many radians in one interval, rounding leaves nothing of the state."""


def exponents_of(problem: PulseProblem, pulse: Array) -> Array | None:
    """Each interval's length times the coefficient of each term; None if they mean nothing."""
    H, steps = problem.dynamics.H, np.diff(problem.times)[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = steps * np.hstack(
            [np.ones_like(steps), problem.amplitudes(pulse), H.sweep[:, 1]]
        )
        is_sound = (np.abs(exponents) @ H.norms.T).max() < LARGEST_PHASE
    return np.ascontiguousarray(exponents) if is_sound else None


class Simulation:
    """One run through time. Its `value` is infinite where the pulse has no Hamiltonian.

    `choose` gives the stepper for some exponents, in place of the cheapest one in NumPy.
    """

    def __init__(
        self, problem: PulseProblem, pulse: Array, choose: Callable[[Array], Stepper] | None = None
    ) -> None:
        self.problem, self.pulse, dynamics = problem, pulse, problem.dynamics
        self.value, self.infidelity = math.inf, math.nan
        self.infidelities = np.full(len(problem.probabilities), np.nan)
        if (exponents := exponents_of(problem, pulse)) is None:
            return
        self.exponents, self._stepper = exponents, (choose or dynamics.stepper)(exponents)
        self.states = dynamics.states(exponents, self._stepper)
        self.infidelities = dynamics.infidelities(self.states[-1])
        self.infidelity = float(problem.probabilities @ self.infidelities)
        with np.errstate(over="ignore"):
            fluence = float(np.sum(problem.metric * pulse * pulse))
        running = dynamics.running_cost(self.states, problem.shares)
        self.value = (self.infidelity + fluence) / 2 + running

    @property
    def noise(self) -> float:
        """A bound on the rounding in `value`."""
        sensitivity = math.sqrt(self.value) if self.problem.dynamics.aim.is_distance else 1.0
        return self.problem.rounding * (sensitivity + self.value)

    @cached_property
    def slopes(self) -> Array:
        """The gradient of all but the fluence, by the pulse that the system sees."""
        problem = self.problem
        if not math.isfinite(self.value):
            return np.full(self.pulse.shape, np.nan)
        found = problem.dynamics.gradient(
            self.exponents, self.states, problem.shares, self._stepper
        )
        return np.asarray(found * self.exponents[:, :1] * problem.amplitudes(self.pulse, 1))

    @cached_property
    def gradient(self) -> Array:
        """Shaped like the pulse."""
        return self.problem.limits.pulled_back(self.slopes) + self.problem.metric * self.pulse

    @cached_property
    def certificate(self) -> float:
        """The problem's measure of stationarity."""
        return self.problem.stationarity(self.pulse, self.value, self.gradient)
