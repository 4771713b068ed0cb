"""A pulse problem in the real form that the sweeps work on.

A state has shape (members, rows, width). A closed system's rows are kets, with real and imaginary
parts interleaved so that they can be viewed as complex.
"""

from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

import extremal as ex
from extremal import Array, kit
from extremal.kit.fallback import try_compiled
from extremal_plugins.pulses.flow import Generators, links_for, sweep

P = ParamSpec("P")
T = TypeVar("T")

Problem: TypeAlias = ex.StateTransfer | ex.GatePulse


class Swept(NamedTuple):
    """What a sweep gives. The derivatives are by the controls' exponents."""

    states: Array
    first: Array
    second: Array


class System:
    """The generators, the ends, and the quadratic forms of the cost."""

    def __init__(self, problem: Problem, context: ex.Context, *, counts: bool = True) -> None:
        dynamics = problem.dynamics
        self.problem, self.context, self.is_open = problem, context, dynamics.is_open
        self.steps = np.diff(problem.times)[:, None]
        self.probabilities = problem.probabilities[:, None, None]
        generators = dynamics.generators
        self.phase_is_free = not (dynamics.is_open or dynamics.phase_sensitive)
        self.stiffness = self.probabilities / (1 if self.phase_is_free else 2)
        if self.phase_is_free:
            generators = _centred(generators)
        self.norms = np.array(np.linalg.norm(generators, 2, axis=(2, 3)), order="C")
        real = generators.real if self.is_open else _real(generators)
        self.forward, self.backward = (_packed(G, self.norms) for G in (real.swapaxes(2, 3), real))
        self.initial, self.target = _rows(dynamics.initial), _rows(dynamics.target)
        self.shape = len(generators), *self.initial.shape
        self.free = np.zeros((2, self.target.size))
        """The directions in which a member's final state may move at no cost, or zeros."""
        if self.phase_is_free:
            self.free = np.stack([self.target.ravel(), _rows(1j * dynamics.target).ravel()])
        self.forbidden = np.empty((0, self.shape[2]))
        """F in the running cost of a closed system, which is ½‖x·Fᵀ‖²."""
        if not self.is_open and dynamics.forbidden.any():
            strengths, vectors = np.linalg.eigh(_real(dynamics.forbidden))
            kept = strengths > len(strengths) * kit.EPSILON * strengths[-1]
            self.forbidden = np.array((vectors[:, kept] * np.sqrt(strengths[kept])).T, order="C")
        self.tilt = _rows(dynamics.forbidden) / 2 if self.is_open else np.zeros(self.initial.shape)
        """The running cost of an open system is ⟨tilt, x⟩."""
        self.has_running_cost = bool(dynamics.forbidden.any())
        self._compiles, self._counts = True, counts

    def count(self) -> None:
        """Report an evaluation, unless an oracle's proxy does so."""
        self.context.count(self._counts)

    def run(self, kernel: Callable[P, T], /, *arguments: P.args, **none: P.kwargs) -> T:
        """Call a kernel, compiled if that is possible."""
        if self._compiles:
            code = try_compiled(
                lambda: kit.compiled(kernel, *arguments, allocates=True), self.context
            )
            kernel, self._compiles = code or kernel, code is not None
            self.context.note("loop", "compiled" if self._compiles else "numpy")
        return kernel(*arguments, **none)

    def blank(self) -> Array:
        """A zero state at every time."""
        return np.zeros((len(self.problem.times), *self.shape))

    def sweep(
        self,
        exponents: Array,
        states: Array,
        direction: int,
        order: int = 0,
        partners: Array | None = None,
    ) -> Swept:
        """Carry `states` through time in place, as `flow.sweep` does. Backwards is the adjoint."""
        intervals, controls = self.problem.shape
        first = np.zeros((intervals if order else 0, controls, *states.shape[1:]))
        second = np.zeros((intervals if order == 2 else 0, controls * (controls + 1) // 2))
        G, links = self.backward if direction < 0 else self.forward, links_for(controls, order)
        partners = states if partners is None else partners
        self.run(sweep, G, exponents, links, states, first, partners, second, direction)
        return Swept(states, first, second)

    def counted(self, change: Array) -> Array:
        """The part of a change in the final state that the cost sees: all but a free phase."""
        flat = change.reshape(len(change), -1)
        return np.asarray(flat - flat @ self.free.T @ self.free).reshape(change.shape)

    def curvature(self, change: Array) -> Array:
        """Π·change, where the terminal cost is ½⟨x − target, Π(x − target)⟩.

        An open system's cost exceeds this by its loss of purity, and is then linear in x.
        """
        return self.stiffness * self.counted(change)

    def running_curvature(self, states: Array) -> Array:
        """The Hessian of the running cost, applied to a state at every time."""
        if not len(self.forbidden):
            return np.zeros(states.shape)
        return self.weighted(states @ self.forbidden.T @ self.forbidden)

    def weighted(self, states: Array) -> Array:
        """Times each member's probability, and each time's share of the running cost."""
        return self.problem.shares[:, None, None, None] * self.probabilities * states


def _centred(generators: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Move each spectrum's middle to zero. That shortens the series, and changes only the phase."""
    spectra = np.linalg.eigvalsh(1j * generators)
    middle = (spectra[..., 0] + spectra[..., -1]) / 2
    return np.asarray(generators + 1j * middle[..., None, None] * np.eye(generators.shape[-1]))


def _packed(G: Array, norms: Array) -> Generators:
    beside = np.concatenate(list(G.swapaxes(0, 1)[1:]), axis=2)
    used = G.any(axis=(0, 1)), beside.any(axis=0)
    patterns = (np.array(np.argwhere(mask), np.uint32, order="C") for mask in used)
    return Generators(np.array(G, order="C"), np.array(beside, order="C"), norms, *patterns)


def _real(matrices: NDArray[np.complex128]) -> Array:
    """The same maps, on interleaved real and imaginary parts."""
    return np.asarray(np.kron(matrices.real, np.eye(2)) + np.kron(matrices.imag, [[0, -1], [1, 0]]))


def _rows(columns: NDArray[np.complex128]) -> Array:
    return np.array(columns.T, order="C").view(np.float64)
