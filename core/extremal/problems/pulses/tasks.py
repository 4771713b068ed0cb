"""The two tasks for a pulse: to take one state to another, and to carry out a gate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.basics.inputs import Operator
from extremal.errors import InputError
from extremal.problems.pulses import operators, scales, signals
from extremal.problems.pulses.cost import PulseProblem
from extremal.problems.pulses.dynamics import Dynamics, hermitian_basis
from extremal.problems.pulses.operators import Complex, adjoint
from extremal.problems.pulses.responses import Shape, responses
from extremal.problems.pulses.signals import Bounds, Signal
from extremal.protocols import Array

Operators: TypeAlias = Operator | Sequence[Operator]

DEFAULT_WEIGHT = 1e-8
"""By default, twice the cost of a constant pulse that turns the state by a radian."""

LOSSY_WEIGHT = 1e-6
"""The same where decay or forbidden states reward ever stronger pulses."""


@attrs.frozen(init=False, eq=False, slots=False)
class StateTransfer(PulseProblem):
    """Take `initial` to `target` under H = drift + Σ f_j(u_j)·controls_j, with ħ = 1.

    The cost is (1 − |⟨target|ψ(T)⟩|²)/2 + ∫ weight·u²/2 dt, and u is constant on each interval.

    Args:
        drift: A Hermitian matrix, or a list with one for each member of an ensemble.
        controls: A list of Hermitian matrices, or one such list for each member.
        initial: A unit vector, or a density matrix.
        times: The ends of the intervals, which need not be even.
        guess, weight: A number, one for each control, an array with a row for each interval, or a
            function of time, which is read at the midpoints. By default the guess is random, and
            the weight is so small that it hardly raises the infidelity.
        bounds: The largest |u|, a pair (low, high), a pair for each control, or a `Box`.
        response: The function f, a tuple (f, f′, f″) or a name; or a list of those, one for each
            control. By default f(u) = u.
        forbidden: States, the numbers of levels, or an operator P. The cost gains
            ∫ forbidden_weight·⟨ψ|P|ψ⟩/2 dt, by the trapezoidal rule. The weight is by default
            one over the duration.
        collapse: The operators of a Lindblad equation, with the square roots of their rates.
        probabilities: Of the members of an ensemble, whose cost is the mean. By default, equal.
    """

    initial: Complex
    target: Complex

    def __init__(
        self,
        drift: Operators,
        controls: Operators | Sequence[Operators],
        initial: Operator,
        target: Operator,
        times: ArrayLike,
        *,
        guess: Signal | None = None,
        weight: Signal | None = None,
        bounds: Bounds | None = None,
        response: Shape | Sequence[Shape] = None,
        forbidden: Operators | None = None,
        forbidden_weight: float | None = None,
        collapse: Operators | None = None,
        probabilities: ArrayLike | None = None,
    ) -> None:
        inputs.same_subsystems(
            drift=drift,
            controls=controls,
            initial=initial,
            target=target,
            forbidden=forbidden,
            collapse=collapse,
        )
        penalty = _forbidden_weight(forbidden_weight, times)
        _set_system(self, drift, controls, collapse, probabilities, forbidden, penalty)
        levels = self.drift.shape[-1]
        start = operators.state(initial, "initial", levels)
        end = operators.state(target, "target", levels)
        if end.ndim > 1:
            raise InputError("target must be a pure state; it is a mixed one")
        _set(self, initial=start, target=end)
        ends = (_density(start) + _density(end)) / 2
        _set_pulse(self, ends, times, guess, weight, bounds, response)

    @cached_property
    def dynamics(self) -> Dynamics:
        H, ends = _hamiltonians(self), (self.initial, self.target)
        if not len(self.collapse) and self.initial.ndim == 1:
            columns = self.initial[:, None], self.target[:, None]
            return Dynamics.of_kets(H, self.probabilities, columns, self.forbidden, False)
        start, end = (_density(state)[None] for state in ends)
        return Dynamics.of_densities(
            H, self.probabilities, (start, end), self.forbidden, self.collapse
        )

    def ends(self) -> tuple[Complex, Complex, bool]:
        if not len(self.collapse) and self.initial.ndim == 1:
            return self.initial[:, None], self.target[:, None], False
        return _density(self.initial)[None], _density(self.target)[None], False


@attrs.frozen(init=False, eq=False, slots=False)
class GatePulse(PulseProblem):
    """Make the propagator U equal the d×d gate V in `target`, to infidelity 1 − |tr(V*U)|²/d².

    The cost and the other arguments are those of `StateTransfer`. With `collapse`, the infidelity
    is one minus the process fidelity. Forbidden populations are averaged over the logical states.

    Args:
        subspace: The numbers of the logical levels, or a list of orthonormal logical states. U is
            then the propagator's block on them, so that leakage counts as error.
        phase_sensitive: Whether the global phase counts. The infidelity is then 1 − Re tr(V*U)/d.
    """

    target: Complex
    subspace: Complex
    """The logical states, as columns."""
    phase_sensitive: bool

    def __init__(
        self,
        drift: Operators,
        controls: Operators | Sequence[Operators],
        target: Operator,
        times: ArrayLike,
        *,
        guess: Signal | None = None,
        weight: Signal | None = None,
        subspace: Operators | None = None,
        phase_sensitive: bool = False,
        bounds: Bounds | None = None,
        response: Shape | Sequence[Shape] = None,
        forbidden: Operators | None = None,
        forbidden_weight: float | None = None,
        collapse: Operators | None = None,
        probabilities: ArrayLike | None = None,
    ) -> None:
        inputs.same_subsystems(
            drift=drift,
            controls=controls,
            target=target,
            subspace=subspace,
            forbidden=forbidden,
            collapse=collapse,
        )
        penalty = _forbidden_weight(forbidden_weight, times)
        _set_system(self, drift, controls, collapse, probabilities, forbidden, penalty)
        inputs.flag(phase_sensitive, "phase_sensitive")
        if phase_sensitive and len(self.collapse):
            raise InputError("phase_sensitive must be false with collapse: a channel has no phase")
        levels = self.drift.shape[-1]
        chosen = operators.dense(np.arange(levels) if subspace is None else subspace, "subspace")
        basis = operators.kets(chosen, "subspace", levels)
        basis = operators.isometry(basis, "subspace", "orthonormal")
        gate = _gate(target, basis)
        _set(self, target=gate, subspace=basis, phase_sensitive=bool(phase_sensitive))
        _set_pulse(self, basis @ adjoint(basis) / len(gate), times, guess, weight, bounds, response)

    @cached_property
    def dynamics(self) -> Dynamics:
        H, ends = _hamiltonians(self), (self.subspace, self.subspace @ self.target)
        if not len(self.collapse):
            return Dynamics.of_kets(
                H, self.probabilities, ends, self.forbidden, self.phase_sensitive
            )
        start, end = (W @ hermitian_basis(len(self.target)) @ adjoint(W) for W in ends)
        return Dynamics.of_densities(
            H, self.probabilities, (start, end), self.forbidden, self.collapse
        )

    def ends(self) -> tuple[Complex, Complex, bool]:
        start, goal = self.subspace, self.subspace @ self.target
        if len(self.collapse):
            pairs = (np.einsum("ai,bj->ijab", W, W.conj()) for W in (start, goal))
            start, goal = (each.reshape(-1, len(start), len(start)) for each in pairs)
        return start, goal, self.phase_sensitive


def _set(problem: PulseProblem, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(problem, name, value)


def _forbidden_weight(given: float | None, times: ArrayLike) -> float:
    """It is a rate, so a default that suits every unit of time comes from the duration."""
    if given is None:
        return 1 / float(np.ptp(signals.grid(times)))
    return inputs.number(given, "forbidden_weight", low=0)


def _set_system(
    problem: PulseProblem,
    drift: object,
    controls: object,
    collapse: object,
    probabilities: object,
    forbidden: object,
    forbidden_weight: float,
) -> None:
    """Fill in the fields that describe the quantum system."""
    drifts, driven = operators.hamiltonians(drift, controls)
    members, n, _ = drifts.shape
    jumps = operators.dense([] if collapse is None else collapse, "collapse")
    jumps = operators.stack(jumps, "collapse", 1, n) if jumps.size else jumps
    first = next(inputs.quantum_objects([drift, controls]), None)
    space = getattr(getattr(first, "_dims", None), "to_", None)
    sizes = tuple(first.dims[0]) if first is not None else (n,)
    plain = all(isinstance(size, int) for size in sizes) and math.prod(sizes) == n
    _set(
        problem,
        drift=drifts,
        controls=driven,
        probabilities=_probabilities(probabilities, members),
        collapse=operators.frozen(jumps.reshape(-1, n, n)),
        forbidden=operators.frozen(forbidden_weight * operators.penalty(forbidden, n)),
        dims=sizes if plain else (n,),
        space=None if plain else space,
    )


def _set_pulse(
    problem: PulseProblem,
    ends: Complex,
    times: object,
    guess: object,
    weight: object,
    bounds: object,
    response: object,
) -> None:
    """Fill in the remaining fields. `ends` is a mixture of the initial and the target states."""
    grid, m = signals.grid(times), problem.controls.shape[1]
    shapes, limits, duration = responses(response, m), signals.limits(bounds, m), np.ptp(grid)
    angles = duration * scales.strengths(problem.controls, ends)
    heights = np.array([f.reaching(1 / (a or 1)) for f, a in zip(shapes, angles, strict=True)])
    if weight is None:
        lossy = len(problem.collapse) or problem.forbidden.any()
        weight = (LOSSY_WEIGHT if lossy else DEFAULT_WEIGHT) / (duration * heights[None] ** 2)
    if guess is not None:
        guess = inputs.frozen(np.clip(signals.sampled(guess, "guess", grid, m), *limits.T))
    _set(
        problem,
        times=grid,
        guess=guess,
        weight=signals.weights(weight, grid, m),
        bounds=limits,
        response=tuple(attrs.evolve(f, scale=h) for f, h in zip(shapes, heights, strict=True)),
        scales=inputs.frozen(heights),
        bandwidth=scales.bandwidth(problem.drift, problem.controls, ends),
    )
    _ = problem.dynamics  # What is too large for it is refused now, and not by a solver.
    for j, f in enumerate(problem.response):
        if f.given != "linear":
            f.check(problem.start(0)[:, j], f"response[{j}]")


def _probabilities(value: object, members: int) -> Array:
    given = inputs.shaped(np.ones(members) if value is None else value, "probabilities", (members,))
    if (given < 0).any() or not given.any():
        raise InputError(f"probabilities must not be negative, nor all zero; they are {given}")
    return inputs.frozen(given / given.sum())


def _density(state: Complex) -> Complex:
    return state if state.ndim > 1 else np.outer(state, state.conj())


def _gate(target: object, basis: Complex) -> Complex:
    """The target on the logical states, which it may be given on, or on all levels."""
    levels, d = basis.shape
    gate = operators.dense(target, "target")
    if gate.shape == (levels, levels) and d < levels:
        return operators.isometry(adjoint(basis) @ gate @ basis, "target", "unitary on subspace")
    if gate.shape != (d, d):
        raise InputError(
            f"target must be a {d}×{d} matrix, for the {d} logical states; it has shape "
            f"{gate.shape}, and subspace says which states are logical"
        )
    return operators.isometry(gate, "target", "unitary")


def _hamiltonians(problem: PulseProblem) -> Complex:
    return np.concatenate([problem.drift[:, None], problem.controls], axis=1)
