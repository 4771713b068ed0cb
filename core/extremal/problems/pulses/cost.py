"""What state transfers and gates share: their data, and the cost of a pulse."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.basics.summary import Summarised
from extremal.convex.sets import Box, ConvexSet
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON, relative
from extremal.problems.pulses import diagnosis, export, quadratic, signals, verification
from extremal.problems.pulses.aims import Ends
from extremal.problems.pulses.dynamics import Dynamics, Stepper
from extremal.problems.pulses.hamiltonians import Hamiltonians
from extremal.problems.pulses.limits import Limits, Playable
from extremal.problems.pulses.matrices import Complex, Stack
from extremal.problems.pulses.responses import Response
from extremal.problems.pulses.result import PulseResult
from extremal.problems.pulses.simulation import Simulation
from extremal.protocols import Array
from extremal.result import Evidence, Status

if TYPE_CHECKING:
    from qutip import QobjEvo


MOST_ROUNDING = 1e-8
"""No more than this is put down to rounding, however long the simulation."""


@attrs.frozen(eq=False, slots=False)
class PulseProblem(Summarised):
    """Minimise infidelity/2 + ∫ weight·u²/2 dt + ∫ ⟨ψ|forbidden|ψ⟩/2 dt over stepwise pulses u.

    Operators are held by their non-zeros. `drift`, `controls`, `forbidden` and `collapse` give
    dense copies on demand.
    """

    _hamiltonians: Hamiltonians
    _jumps: Stack
    _penalty: Stack
    probabilities: Array
    times: Array
    guess: Array | None
    weight: Array
    limits: Limits
    """What the hardware allows. `low` and `high` in it are the bounds on each interval."""
    response: tuple[Response, ...]
    dims: tuple[int, ...]
    """The sizes of the subsystems."""
    space: object = attrs.field(kw_only=True, default=None)
    """QuTiP's own description of the levels, where it is more than those sizes."""
    scales: Array
    """For each control, the height of a constant pulse that turns a state by about a radian."""
    bandwidth: float
    """The highest angular frequency in a random pulse."""

    def _facts(self) -> dict[str, object]:
        H, shown = self._hamiltonians, ("target", "times", "guess", "weight")
        sizes = {"levels": H.levels, "controls": H.controls, "members": H.members}
        facts = {name: value for name, value in super()._facts().items() if name in shown}
        more = {"bounds": self.bounds, "other limits": ", ".join(self.limits.names) or "none"}
        return {**sizes, "collapse operators": self._jumps.count, **facts, **more}

    result_type = PulseResult

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a pulse: a row for each interval, and a column for each control."""
        return self.weight.shape

    @cached_property
    def drift(self) -> Complex:
        """(members, levels, levels); its mean, if it depends on time."""
        return self._hamiltonians.dense()[:, 0]

    @cached_property
    def controls(self) -> Complex:
        """(members, controls, levels, levels). A single system is an ensemble of one."""
        return self._hamiltonians.dense()[:, 1 : 1 + self.shape[1]]

    @cached_property
    def forbidden(self) -> Complex:
        """The penalised operator, with its weight."""
        return np.asarray(self._penalty.dense().sum(axis=0))

    @cached_property
    def collapse(self) -> Complex:
        """(operators, levels, levels)."""
        return self._jumps.dense()

    @cached_property
    def bounds(self) -> Array:
        """(low, high) for each control: the widest of any interval."""
        return inputs.frozen(np.c_[self.limits.low.min(axis=0), self.limits.high.max(axis=0)])

    @cached_property
    def dynamics(self) -> Dynamics:
        """The equation of motion, in one form for states and gates, closed and open."""
        system = self._hamiltonians, self._jumps, self._penalty
        return Dynamics(*system, self.probabilities, self.ends())

    def ends(self) -> Ends:
        """The initial states, their targets, and how the two are compared."""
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
        H, dynamics = self._hamiltonians, self.dynamics
        rate = H.drift_norm * (1 + dynamics.is_open) + dynamics.series.rate
        steps = 8 + len(self.times) + rate * float(np.ptp(self.times))
        return min(2 * EPSILON * steps, MOST_ROUNDING)

    @cached_property
    def leverage(self) -> Array:
        """About the angle by which a unit change of each entry of the pulse turns the state."""
        return np.asarray(np.diff(self.times)[:, None] / np.ptp(self.times) / self.scales)

    def amplitudes(self, x: Array, order: int = 0) -> Array:
        """f_j of the filtered pulse on each interval, or the first or second derivative of f_j."""
        seen = self.limits.filtered(x)
        return np.column_stack([f(u, order) for f, u in zip(self.response, seen.T, strict=True)])

    def infidelity(self, pulse: ArrayLike) -> float:
        """The infidelity that any pulse gives; for an ensemble, the mean."""
        return Simulation(self, self._checked(pulse)).infidelity

    def populations(self, pulse: ArrayLike) -> Array:
        """The populations under a pulse, with shape (times, initial states, levels).

        A gate starts from each state of its logical basis. An ensemble gives its mean.
        """
        states = Simulation(self, self._checked(pulse)).states.swapaxes(-1, -2)
        if self.dynamics.is_open:
            count = math.isqrt(states.shape[-2])
            each = count * states[:, :, :: count + 1, :: self._hamiltonians.levels + 1].real
        else:
            each = states.shape[-2] * np.abs(states) ** 2
        mean: Array = np.tensordot(each, self.probabilities, (1, 0))
        return mean

    def to_qutip(self, pulse: ArrayLike, member: int = 0) -> QobjEvo:
        """The Hamiltonian under a pulse, for QuTiP's solvers. `member` picks one of an ensemble."""
        H = self._hamiltonians
        if inputs.integer(member, "member", low=0) >= H.members:
            raise InputError(f"member must be below {H.members}; it is {member}")
        factors = np.c_[self.amplitudes(self._checked(pulse)), H.sweep[:, 1]]
        space = self.space or list(self.dims)
        return export.hamiltonian(H.of_member(member), self.times, factors, space)

    def objective(self, x: Array, /) -> float:
        return Simulation(self, x).value

    def start(self, seed: int, /) -> Array:
        """The guess, put within the limits; or else `random_pulse(seed)`."""
        if self.guess is None:
            return self.random_pulse(seed)
        return quadratic.nearest(self.limits, self.guess, self.scales)

    def random_pulse(self, seed: int, /) -> Array:
        """A smooth pulse within the limits, which is small where the weight is large."""
        limits = self.limits
        waves = signals.random_pulse(self.times, self.shape[1], self.bandwidth, seed)
        waves *= 2 * self.scales * np.minimum(np.median(self.weight, axis=0) / self.weight, 1)
        height = np.abs(waves).max(axis=0)
        room = np.minimum(height, (limits.high - limits.low) / 2)
        pulse = np.clip(0, limits.low + room, limits.high - room) + waves * (room / height)
        return quadratic.nearest(limits, pulse, self.scales)

    def feasible_set(self) -> ConvexSet | None:
        if not self.limits.is_box:
            return Playable(self.limits, self.scales)
        low, high = self.limits.low.ravel(), self.limits.high.ravel()
        return Box(low, high) if np.isfinite([low, high]).any() else None

    def stationarity(self, x: Array, value: float, residual: Array, /) -> float:
        """The fall in cost that the gradient g promises, Σ g²/(2·metric), relative to the cost.

        The step stays within the limits, and g counts only as far as it exceeds its own rounding.
        """
        limits, noise = self.limits, self.rounding * self.leverage
        with np.errstate(over="ignore", invalid="ignore"):
            gradient = np.copysign(np.maximum(np.abs(residual) - noise, 0), residual)
            step = np.clip(gradient / self.metric, x - limits.high, x - limits.low)
            promise = abs(float(np.sum(step * (gradient - self.metric * step / 2))))
        if not limits.is_box and math.isfinite(promise):
            least = float(np.sum(noise**2 / self.metric)) / 2
            within = quadratic.promise(limits, x, residual, self.metric)
            promise = min(promise, max(within - least, 0.0))
        return float(relative(np.asarray(promise), value))

    def answer(
        self,
        x: Array,
        *,
        tol: float,
        otherwise: Status = Status.STALLED,
        infidelity: float | None = None,
        stepper: Callable[[Array], Stepper] | None = None,
    ) -> PulseResult:
        """The result at x. Given an `infidelity`, reaching that is what counts as converged.

        `stepper` picks a faster way than NumPy's to simulate a large system, from its exponents.
        """
        return diagnosis.result(Simulation(self, np.array(x), stepper), tol, otherwise, infidelity)

    def evidence(self, result: PulseResult, tol: float, /) -> Iterator[Evidence]:
        """The pulse's stationarity or infidelity, its limits, and the figures that are reported."""
        return verification.of_pulse(self, result, tol)

    def _checked(self, pulse: ArrayLike) -> Array:
        x = signals.sampled(pulse, "pulse", self.times, self.shape[1])
        undefined = ~np.isfinite(self.amplitudes(x))
        if undefined.any():
            raise InputError(f"response is not defined where {inputs.first('pulse', x, undefined)}")
        return x
