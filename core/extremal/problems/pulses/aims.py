"""The infidelity of a final state X, with the derivatives of half of it.

With ρ = Re⟨T, X⟩ for the target T, after any free phases are chosen to make that largest:

    kets, with a free global phase      1 − ρ²
    kets with their phase, or a channel 1 − ρ
    an observable O between 0 and 1     1 − ⟨X, OX⟩ for kets, and 1 − ρ for a density matrix
    a mixed target                      ‖X − T‖²/2

Where the norm of X is conserved, each is computed as a squared distance, which keeps its digits.
That distance also gives the positive curvature of the Gauss–Newton method.
"""

from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import attrs
import numpy as np

from extremal.numerics.linalg import EPSILON
from extremal.problems.pulses.matrices import Complex, Matrix
from extremal.problems.pulses.operators import adjoint
from extremal.problems.pulses.storage import inner, squares, stored
from extremal.protocols import Array

ROUNDS, POLISHES = 30, 8
"""The sweeps over the local phases from each start, and Newton's steps from the best."""

ROUGHLY = 0.05
"""The sweeps end once no phase turns by more radians than this."""


class Ends(NamedTuple):
    """A task as it was posed."""

    start: Complex
    """Kets as columns; or for an open system, a stack of the matrices |i⟩⟨j| or of one state."""
    goal: Complex
    """Their targets, in the same form. Zero for an observable."""
    measure: Literal["overlap", "phase", "distance", "observable"]
    observable: Matrix | None = None
    """With eigenvalues from 0, the worst, to 1."""
    qubits: Complex | None = None
    """The logical states as columns, if a Z rotation of each qubit is free."""


@attrs.frozen(eq=False, slots=False)
class Aim:
    """How a final state of shape (members, size, columns) is judged."""

    target: Complex
    is_open: bool
    is_squared: bool
    """Whether the infidelity is quadratic in the overlap."""
    is_distance: bool
    """Whether the infidelity equals its squared distance, and has nothing to add for losses."""
    observable: Matrix | None
    """For kets. A density matrix has it as its target."""
    qubits: Complex | None

    def turned(self, final: Complex) -> tuple[Complex, Complex, Array]:
        """For one member: the nearest target, its derivatives by the phases, and −∂²ρ by them."""
        assert self.qubits is not None
        logical, charges = self._logical(self.target), self._charges
        amplitudes = np.sum(logical.conj() * self._logical(final), axis=1)
        turns = np.exp(1j * charges @ _best_phases(amplitudes, charges))
        slopes = [self._embedded((1j * c * turns)[:, None] * logical) for c in charges.T]
        bends = charges.T * (amplitudes / turns).real @ charges
        return self._embedded(turns[:, None] * logical), np.array(slopes), bends

    @cached_property
    def _charges(self) -> Array:
        """The multiple of each free phase by which each logical entry turns."""
        assert self.qubits is not None
        d = self.qubits.shape[1]
        bits = np.array(list(product((0.0, 1.0), repeat=d.bit_length() - 1)))
        if self.is_open:
            return np.reshape(bits[:, None] - bits, (d * d, -1))
        return np.column_stack([np.ones(d), bits])

    def _logical(self, X: Complex) -> Complex:
        W = self.qubits
        assert W is not None
        if not self.is_open:
            return adjoint(W) @ X
        return np.reshape(adjoint(W) @ squares(X).transpose(2, 0, 1) @ W, (X.shape[1], -1)).T

    def _embedded(self, Y: Complex) -> Complex:
        W = self.qubits
        assert W is not None
        if not self.is_open:
            return W @ Y
        return stored((W @ Y.T.reshape(-1, W.shape[1], W.shape[1]) @ adjoint(W)).transpose(1, 2, 0))


class Landing:
    """An aim at one final state. Derivatives are of half of each member's infidelity."""

    def __init__(self, aim: Aim, final: Complex) -> None:
        self.aim, self.stiffness = aim, 1.0 if aim.is_squared else 0.5
        self._turns = [] if aim.qubits is None else [aim.turned(X) for X in final]
        if self._turns:
            self._target = np.array([each[0] for each in self._turns])
        else:
            self._target = np.broadcast_to(aim.target, final.shape)
        self._overlap = np.sum(self._target.conj() * final, axis=(1, 2), keepdims=True)
        if aim.observable is not None:
            kept = self._observed(final)
        else:
            kept = self._overlap * self._target if aim.is_squared else self._target
        miss = final - kept
        self.slope: Complex = self.stiffness * (miss if aim.is_distance else -kept)
        if not aim.is_distance:
            found = 1 - inner(kept, final)
        else:
            found = self.stiffness * inner(miss, miss if aim.observable is None else final)
        self.infidelities: Array = np.maximum(found, 0)

    def curvature(self, change: Complex, *, exact: bool) -> Complex:
        """The Hessian, or else that of the squared distance, times (…, members, size, columns)."""
        image = change if self.aim.is_distance or not exact else 0 * change
        if self.aim.observable is not None:
            return image - self._observed(change)
        free = self._soft if exact and self._turns else self._free
        if free.shape[1]:
            flat = (
                np.ascontiguousarray(change).reshape(-1, len(free), free[0, 0].size).swapaxes(0, 1)
            )
            rows = free.reshape(*free.shape[:2], -1)
            image = image - ((flat @ adjoint(rows)).real @ rows).swapaxes(0, 1).reshape(
                change.shape
            )
        return self.stiffness * image

    def _observed(self, X: Complex) -> Complex:
        assert self.aim.observable is not None
        lines = np.moveaxis(X, -2, 0)
        image = self.aim.observable @ lines.reshape(len(lines), -1)
        return np.moveaxis(image.reshape(lines.shape), 0, -2)

    @cached_property
    def _free(self) -> Complex:
        """Orthonormal directions that do not change the distance, as (members, count, …)."""
        if self._turns:
            return self._whitened([inner(T[:, None], T) for _, T, _ in self._turns])
        both = np.stack([self._target, 1j * self._target], axis=1)
        return both if self.aim.is_squared else both[:, :0]

    @cached_property
    def _soft(self) -> Complex:
        """Their counterparts in the Hessian, where the phases follow the state."""
        weights = self._overlap.real.ravel() if self.aim.is_squared else np.ones(len(self._turns))
        return self._whitened(
            [H / (w or 1) for (*_, H), w in zip(self._turns, weights, strict=True)]
        )

    def _whitened(self, grams: list[Array]) -> Complex:
        found = []
        for (target, slopes, _), gram in zip(self._turns, grams, strict=True):
            values, vectors = np.linalg.eigh(gram)
            roots = np.sqrt(np.where(values > np.sqrt(EPSILON), values, np.inf))
            rows = np.tensordot((vectors / roots).T, slopes, 1)
            found.append([target, *rows] if self.aim.is_squared else list(rows))
        return np.array(found)


def _best_phases(amplitudes: Complex, charges: Array) -> Array:
    """The θ that maximises Re Σ amplitudes·exp(−i·charges·θ). A charge is −1, 0 or 1."""
    count = charges.shape[1]
    # Phases without a pattern, which cost less than random ones.
    starts = np.outer(np.arange(8.0 * count) ** 2, np.sqrt(np.arange(count) + np.pi))
    terms = amplitudes * np.exp(-1j * starts @ charges.T)
    rising, falling = charges.T > 0, charges.T < 0
    for _ in range(ROUNDS):
        before = starts.copy()
        for q in range(count):
            turn = np.angle(terms @ rising[q] + (terms @ falling[q]).conj())
            starts[:, q] += turn
            terms *= np.exp(-1j * turn[:, None] * charges[:, q])
        if np.abs(starts - before).max() < ROUGHLY:
            break
    best: Array = starts[terms.real.sum(axis=1).argmax()]
    for _ in range(POLISHES):
        now = amplitudes * np.exp(-1j * charges @ best)
        step = np.linalg.lstsq(charges.T * now.real @ charges, now.imag @ charges, rcond=1e-8)[0]
        gain = np.sum(now * np.expm1(-1j * charges @ step)).real
        best = best + step if gain > 0 else best
        if np.abs(step).max() < np.sqrt(EPSILON):
            break
    return best
