"""What state transfers and gates share: the cost of a pulse, and the evidence for it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.basics.summary import Summarised
from extremal.convex.sets import Box
from extremal.errors import InputError
from extremal.numerics.krylov import ritz
from extremal.numerics.linalg import EPSILON, relative
from extremal.problems.pulses import export, signals, verification
from extremal.problems.pulses.dynamics import Dynamics, densities
from extremal.problems.pulses.operators import Complex
from extremal.problems.pulses.responses import Response
from extremal.problems.pulses.result import PulseResult
from extremal.protocols import Array
from extremal.result import Evidence, Status

if TYPE_CHECKING:
    from qutip import QobjEvo


MOST_ROUNDING = 1e-8
"""No more than this is put down to rounding, however long the simulation."""

POOR = 1e-2
"""Above this infidelity, a minimum is compared with no pulse at all."""
NEGLIGIBLE = 1e-4
"""A change of the pulse that turns the state by fewer radians than this is none."""

FLAT = 1e-2
"""A negative curvature below this fraction of the weight's own shows no saddle."""

DIRECTIONS, RESOLUTION = 16, 1e-6
"""Where negative curvature is sought, and the share of the largest to which it is known."""


@attrs.frozen(eq=False, slots=False)
class PulseProblem(Summarised):
    """Minimise infidelity/2 + ∫ weight·u²/2 dt + ∫ ⟨ψ|forbidden|ψ⟩/2 dt over stepwise pulses u."""

    drift: Complex
    """(members, levels, levels). A single system is an ensemble of one."""
    controls: Complex
    """(members, controls, levels, levels)."""
    probabilities: Array
    times: Array
    guess: Array | None
    weight: Array
    bounds: Array
    """(low, high) for each control."""
    response: tuple[Response, ...]
    forbidden: Complex
    """The penalised operator, with its weight."""
    collapse: Complex
    dims: tuple[int, ...]
    """The sizes of the subsystems."""
    space: object = attrs.field(kw_only=True, default=None)
    """QuTiP's own description of the levels, where it is more than those sizes."""
    scales: Array
    """For each control, the height of a constant pulse that turns a state by about a radian."""
    bandwidth: float
    """The highest angular frequency in a random pulse."""

    def _facts(self) -> dict[str, object]:
        members, controls, levels, _ = self.controls.shape
        sizes = {"levels": levels, "controls": controls, "members": members}
        shown = ("target", "times", "guess", "weight", "bounds")
        facts = {name: value for name, value in super()._facts().items() if name in shown}
        return {**sizes, "collapse operators": len(self.collapse), **facts}

    result_type = PulseResult

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a pulse: a row for each interval, and a column for each control."""
        return self.weight.shape

    @property
    def dynamics(self) -> Dynamics:
        """The equation of motion, in one form for states and gates, closed and open."""
        raise NotImplementedError

    def ends(self) -> tuple[Complex, Complex, bool]:
        """The initial states, their targets, and whether the global phase counts.

        They are kets as columns; or for an open system, a stack of matrices |i⟩⟨j| or of one state.
        """
        raise NotImplementedError

    @cached_property
    def metric(self) -> Array:
        """The weight times the length of its interval, so that the fluence is Σ metric·u²/2."""
        return inputs.frozen(np.diff(self.times)[:, None] * self.weight)

    @cached_property
    def shares(self) -> Array:
        """The trapezoidal rule's weight for each time."""
        return inputs.frozen(np.convolve(np.diff(self.times), [0.5, 0.5]))

    @cached_property
    def rounding(self) -> float:
        """A bound on the error of a simulated state. It grows with the steps and with the phase."""
        phase = np.abs(self.dynamics.generators[:, 0]).sum(axis=-1).max() * np.ptp(self.times)
        return min(2 * EPSILON * float(8 + len(self.times) + phase), MOST_ROUNDING)

    def amplitudes(self, x: Array, order: int = 0) -> Array:
        """f_j(u_j) on each interval, or its first or second derivative."""
        return np.column_stack([f(u, order) for f, u in zip(self.response, x.T, strict=True)])

    def infidelity(self, pulse: ArrayLike) -> float:
        """The infidelity that any pulse gives; for an ensemble, the mean."""
        return float(self.probabilities @ self.dynamics.infidelities(self._simulated(pulse)[-1]))

    def populations(self, pulse: ArrayLike) -> Array:
        """The populations under a pulse, with shape (times, initial states, levels).

        A gate starts from each state of its logical basis. An ensemble gives its mean.
        """
        states = self._simulated(pulse).swapaxes(-1, -2)
        if self.dynamics.is_open:
            count = math.isqrt(states.shape[-2])
            matrices = densities(states[:, :, :: count + 1], self.drift.shape[-1])
            each = count * np.diagonal(matrices, axis1=-2, axis2=-1).real
        else:
            each = states.shape[-2] * np.abs(states) ** 2
        mean: Array = np.tensordot(each, self.probabilities, (1, 0))
        return mean

    def to_qutip(self, pulse: ArrayLike, member: int = 0) -> QobjEvo:
        """The Hamiltonian under a pulse, for QuTiP's solvers. `member` picks one of an ensemble."""
        if inputs.integer(member, "member", low=0) >= len(self.drift):
            raise InputError(f"member must be below {len(self.drift)}; it is {member}")
        amplitudes = self.amplitudes(self._checked(pulse))
        operators = self.drift[member], self.controls[member]
        return export.hamiltonian(*operators, self.times, amplitudes, self.space or list(self.dims))

    def objective(self, x: Array, /) -> float:
        states = self._states(x)
        return math.inf if states is None else self._cost(x, states)

    def start(self, seed: int, /) -> Array:
        """The guess, or else `random_pulse(seed)`."""
        return self.random_pulse(seed) if self.guess is None else self.guess

    def random_pulse(self, seed: int, /) -> Array:
        """A smooth pulse within the bounds, which is small where the weight is large."""
        waves = signals.random_pulse(self.times, self.shape[1], self.bandwidth, seed)
        waves *= 2 * self.scales * np.minimum(np.median(self.weight, axis=0) / self.weight, 1)
        low, high = self.bounds.T
        height = np.abs(waves).max(axis=0)
        room = np.minimum(height, (high - low) / 2)
        pulse: Array = np.clip(0, low + room, high - room) + waves * (room / height)
        return pulse.clip(low, high)

    def feasible_set(self) -> Box | None:
        low, high = np.tile(self.bounds.T, self.shape[0])
        return Box(low, high) if np.isfinite(self.bounds).any() else None

    def stationarity(self, x: Array, value: float, residual: Array, /) -> float:
        """The fall in cost that the gradient g promises, Σ g²/(2·metric), relative to the cost.

        The step stays within the bounds, and g counts only as far as it exceeds its own rounding.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            excess = np.maximum(np.abs(residual) - self.rounding * self.leverage, 0)
            gradient = np.copysign(excess, residual)
            low, high = self.bounds.T
            step = np.clip(gradient / self.metric, x - high, x - low)
            promise = np.sum(step * (gradient - self.metric * step / 2))
        return float(relative(np.abs(promise), value))

    def answer(
        self,
        x: Array,
        *,
        tol: float,
        otherwise: Status = Status.STALLED,
        infidelity: float | None = None,
    ) -> PulseResult:
        """The result at x. Given an `infidelity`, reaching that is what counts as converged."""
        value, infidelities, certificate = math.inf, np.full(len(self.drift), np.nan), math.inf
        if (states := self._states(x)) is not None:
            value, infidelities = self._cost(x, states), self.dynamics.infidelities(states[-1])
        reached = float(self.probabilities @ infidelities)
        met, detail, caveat = infidelity is not None and reached <= infidelity, "", ""
        status = Status.STALLED if otherwise is Status.CONVERGED else otherwise
        if states is not None and not met:
            gradient = self._gradient(x, states)
            certificate = self.stationarity(x, value, gradient)
            if certificate <= tol and (detail := self._degeneracy(x, gradient, reached, tol)):
                status = Status.DEGENERATE
            elif certificate <= tol:
                met, caveat = infidelity is None, self._caveat(x, reached)
                if infidelity is not None:
                    detail = (
                        f"the cost has a local minimum at infidelity {reached:.3g}; "
                        "a lower weight, more time or another guess may do better"
                    )
        return PulseResult(
            x=np.array(x),
            value=value,
            status=Status.CONVERGED if met else status,
            certificate=certificate if infidelity is None else reached,
            tolerance=tol if infidelity is None else infidelity,
            detail=detail or caveat,
            caveat=caveat,
            infidelity=reached,
            infidelities=infidelities,
            times=self.times,
            criterion="stationarity" if infidelity is None else "infidelity",
        )

    def evidence(self, result: PulseResult, tol: float, /) -> Iterator[Evidence]:
        """The pulse's stationarity or infidelity, its bounds, and the figures that are reported."""
        return verification.of_pulse(self, result, tol)

    @cached_property
    def leverage(self) -> Array:
        """About the angle by which a unit change of each entry of the pulse turns the state."""
        return np.asarray(np.diff(self.times)[:, None] / np.ptp(self.times) / self.scales)

    def _checked(self, pulse: ArrayLike) -> Array:
        x = signals.sampled(pulse, "pulse", self.times, self.shape[1])
        undefined = ~np.isfinite(self.amplitudes(x))
        if undefined.any():
            raise InputError(f"response is not defined where {inputs.first('pulse', x, undefined)}")
        return x

    def _simulated(self, pulse: ArrayLike) -> Complex:
        return self.dynamics.states(self._exponents(self._checked(pulse)))

    def _exponents(self, x: Array) -> Array:
        exponents: Array = np.c_[np.ones(len(x)), self.amplitudes(x)]
        exponents *= np.diff(self.times)[:, None]
        return exponents

    def _states(self, x: Array) -> Complex | None:
        exponents = self._exponents(x)
        return self.dynamics.states(exponents) if np.isfinite(exponents).all() else None

    def _cost(self, x: Array, states: Complex) -> float:
        infidelity = self.probabilities @ self.dynamics.infidelities(states[-1])
        with np.errstate(over="ignore"):
            fluence = np.sum(self.metric * x * x)
        return float(infidelity + fluence) / 2 + self.dynamics.running_cost(states, self.shares)

    def _gradient(self, x: Array, states: Complex | None = None) -> Array:
        if states is None and (states := self._states(x)) is None:
            return np.full(x.shape, np.nan)
        slopes = self.dynamics.gradient(self._exponents(x), states, self.shares)[:, 1:]
        gains = np.diff(self.times)[:, None] * self.amplitudes(x, 1)
        gradient: Array = slopes * gains + self.metric * x
        return gradient

    def _is_negligible(self, change: Array) -> bool:
        return bool(np.sum(np.abs(change) * self.leverage) <= NEGLIGIBLE)

    def _degeneracy(self, x: Array, gradient: Array, infidelity: float, tol: float) -> str:
        """Why a stationary x is no designed pulse.

        In a designed pulse the infidelity's gradient balances the weight's. The suspects are zero,
        and a guess whose fluence is too small to balance anything.
        """
        is_zero = self._is_negligible(x)
        is_guess = self.guess is not None and self._is_negligible(x - self.guess)
        if is_zero and is_guess and infidelity > max(tol, self.rounding):
            return (
                f"the guess is zero, and its infidelity is {infidelity:.3g}; give another or none"
            )
        suspect = is_zero or (is_guess and np.sum(self.metric * x * x) <= FLAT * infidelity)
        if suspect and self._least_curvature(x, gradient) < -FLAT - 10 * math.sqrt(tol):
            return f"it is a saddle at infidelity {infidelity:.3g}; give another guess or none"
        return ""

    def _least_curvature(self, x: Array, gradient: Array) -> float:
        """Relative to the metric, on the entries that no bound holds, by Lanczos' method."""
        (low, high), slack = self.bounds.T, self.rounding * self.leverage
        held = (x <= low) & (gradient > slack) | (x >= high) & (gradient < -slack) | (low == high)
        units = ~held / np.sqrt(self.metric)

        def action(vector: Array) -> Array:
            direction = units * vector.reshape(x.shape)
            h = NEGLIGIBLE / (np.abs(direction / self.scales).max() or 1.0)
            change = self._gradient(x + h * direction) - self._gradient(x - h * direction)
            return np.ravel(units * change / (2 * h))

        curvatures, _ = ritz(action, np.random.default_rng(0).normal(size=x.size), DIRECTIONS)
        return float(curvatures[0] + RESOLUTION * np.abs(curvatures).max())

    def _caveat(self, x: Array, reached: float) -> str:
        """Why a local minimum is of no use."""
        vain = abs(reached - 1) < NEGLIGIBLE or (self._is_negligible(x) and reached > self.rounding)
        if not vain and reached > POOR and (idle := self._states(0 * x)) is not None:
            unaided = self.probabilities @ self.dynamics.infidelities(idle[-1])
            vain = abs(reached - unaided) < NEGLIGIBLE
        if vain:
            return (
                f"the pulse does nothing, and its infidelity is {reached:.3g}; "
                "the weight is too large, or the controls do not reach the target"
            )
        if self.forbidden.any() and (np.abs(x) * self.leverage).max() > 1:
            return "the pulse can pass a forbidden state between two times; bound it, or add times"
        return ""
