"""A pulse with its states, and the exact derivatives of the discretised cost there.

With x_{k+1} = U_k(u_k)·x_k and the costate χ, a change ν of the pulse moves the states by
z_{k+1} = U_k·z_k + B_k·ν_k, where B_k = ∂U_k·x_k. The gradient is B_kᵀχ_{k+1} + metric·u_k. The
Hessian is that of the cost along (z, ν), plus the terms

    2·z_kᵀS_k·ν_k + ν_kᵀR_k·ν_k,    S_k = ∂U_kᵀ·χ_{k+1},    R_k = χ_{k+1}ᵀ·∂²U_k·x_k.

Each is computed when it is first needed. Behind a filter, B, S and R are by the filtered pulse.
"""

import math
from functools import cached_property

import numpy as np

from extremal import Array
from extremal.kit.pulses import exponents_of
from extremal_plugins.pulses.system import System, as_rows


class Trajectory:
    """The paper's projection of a pulse. Its `value` is infinite where there is none."""

    def __init__(self, system: System, pulse: Array) -> None:
        system.count()
        self.system, self.pulse = system, pulse
        self.value, self.infidelity = math.inf, math.nan
        if (exponents := exponents_of(system.problem, pulse)) is None:
            return
        with np.errstate(over="ignore"):
            fluence = float(np.sum(system.problem.metric * pulse * pulse))
        self.exponents, self.states = exponents, system.sweep(exponents, self._at_start(), 1).states
        self.landing = system.problem.dynamics.landing(system.as_columns(self.states[-1]))
        self.slope = system.probabilities * as_rows(self.landing.slope)
        """The gradient of the terminal cost."""
        self.infidelity = float(system.problem.probabilities @ self.landing.infidelities)
        self.value = (self.infidelity + fluence) / 2
        if system.has_running_cost:
            running = np.vdot(self.pressure, self.states)
            self.value += float(running) / (1 if system.is_open else 2)

    @property
    def noise(self) -> float:
        """A bound on the rounding in `value`."""
        sensitivity = math.sqrt(self.value) if self.landing.aim.is_distance else 1.0
        return self.system.problem.rounding * (sensitivity + self.value)

    @cached_property
    def pressure(self) -> Array:
        """The gradient of the running cost by the state at each time."""
        system = self.system
        return system.weighted(system.tilt) + system.running_curvature(self.states)

    @cached_property
    def costates(self) -> Array:
        """χ at each time."""
        return self.system.sweep(self.exponents, self._at_end(), -1).states

    @cached_property
    def gains(self) -> Array:
        """The derivative of each exponent by its control."""
        return self.system.steps * self.system.problem.amplitudes(self.pulse, 1)

    @cached_property
    def bends(self) -> Array:
        """The second derivative of each exponent by its control."""
        return self.system.steps * self.system.problem.amplitudes(self.pulse, 2)

    @cached_property
    def _tangents(self) -> Array:
        """∂U_k·x_k by the exponents."""
        self.system.count()
        return self.system.sweep(self.exponents, self._at_start(), 1, order=1).first

    @cached_property
    def _by_exponents(self) -> Array:
        return paired(self._tangents, self.costates[1:])

    @cached_property
    def B(self) -> Array:
        """(intervals, controls, members, rows, width)."""
        return self._tangents * self.gains[:, :, None, None, None]

    @cached_property
    def gradient(self) -> Array:
        """Shaped like the pulse."""
        problem = self.system.problem
        return (
            problem.limits.pulled_back(self._by_exponents * self.gains)
            + problem.metric * self.pulse
        )

    @cached_property
    def S(self) -> Array:
        """Shaped like B."""
        first = self.system.sweep(self.exponents, self._at_end(), -1, order=1).first
        return first * self.gains[:, :, None, None, None]

    @cached_property
    def R(self) -> Array:
        """(intervals, controls, controls)."""
        self.system.count()
        second = self.system.sweep(self.exponents, self._at_start(), 1, 2, self.costates).second
        controls = self.pulse.shape[1]
        i, j = np.tril_indices(controls)
        R = np.empty((len(second), controls, controls))
        R[:, i, j] = R[:, j, i] = second * self.gains[:, i] * self.gains[:, j]
        R[:, range(controls), range(controls)] += self._by_exponents * self.bends
        return R

    @cached_property
    def certificate(self) -> float:
        """The problem's measure of stationarity."""
        return self.system.problem.stationarity(self.pulse, self.value, self.gradient)

    def curvature(self, change: Array, *, exact: bool = False) -> Array:
        """Π·change, for the terminal cost's Hessian Π; or if not `exact`, for its convex part."""
        columns = self.landing.curvature(self.system.as_columns(change), exact=exact)
        return self.system.probabilities * as_rows(columns)

    def moved_by(self, change: Array) -> Array:
        """z at each time, for a change of the pulse that the system sees."""
        z = self.system.blank()
        z[1:] = combined(self.B, change)
        return self.system.sweep(self.exponents, z, 1).states

    def hessian_action(self, change: Array, *, exact: bool = True) -> Array:
        """The Hessian applied to a change of the pulse. If not `exact`, that without S and R."""
        system, problem = self.system, self.system.problem
        z = self.moved_by(seen := problem.limits.filtered(change))
        sources, action = system.running_curvature(z), np.zeros(change.shape)
        sources[-1] += self.curvature(z[-1], exact=exact)
        if exact:
            sources[:-1] += combined(self.S, seen)
            action += paired(self.S, z[:-1]) + np.einsum("kij,kj->ki", self.R, seen)
        action += paired(self.B, system.sweep(self.exponents, sources, -1).states[1:])
        return problem.limits.pulled_back(action) + problem.metric * change

    def _at_start(self) -> Array:
        states = self.system.blank()
        states[0] = self.system.initial
        return states

    def _at_end(self) -> Array:
        sources = self.pressure.copy() if self.system.has_running_cost else self.system.blank()
        sources[-1] += self.slope
        return sources


def paired(columns: Array, states: Array) -> Array:
    """The inner product of each interval's state with that interval's column for each control."""
    intervals, controls = columns.shape[:2]
    return (columns.reshape(intervals, controls, -1) @ states.reshape(intervals, -1, 1))[..., 0]


def combined(columns: Array, change: Array) -> Array:
    """On each interval, the sum of the columns times the changes of their controls."""
    flat = change[:, None] @ columns.reshape(*change.shape, -1)
    return flat.reshape(len(columns), *columns.shape[2:])
