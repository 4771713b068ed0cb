"""The data of a feedback problem, in units of the states that suit floating point."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.numerics.balancing import riccati_units
from extremal.problems.feedback.reading import is_definite
from extremal.protocols import Array

EVEN = 30
"""Where the states are measured and their sizes are within this ratio, balancing gains nothing."""


@attrs.frozen(eq=False)
class Plant:
    """A feedback problem in the states x/units. The units are powers of two, so nothing rounds.

    Inputs and outputs keep their units, so gains and costs are those of the original problem.
    """

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    N: Array
    Sigma: Array
    pattern: NDArray[np.bool_]
    discrete: bool
    units: Array
    excited: bool
    """Whether Σ is positive definite."""
    D: Array | None = None

    def balanced(self) -> Self:
        """The same problem in the units that make its Hamiltonian matrix smallest."""
        weights, costs = self.R.diagonal(), np.abs(self.Q.diagonal())
        reach = self.B**2 @ (1 / np.where(weights > 0, weights, weights.max() or 1.0))
        if self.C.shape == self.A.shape and _is_even(self.A, reach, costs):
            return self
        d = riccati_units(self.A, reach, costs)
        column = d[:, None]
        return attrs.evolve(
            self,
            A=self.A / column * d,
            B=self.B / column,
            C=self.C * d,
            Q=self.Q * column * d,
            N=self.N * column,
            Sigma=self.Sigma / column / d,
            units=self.units * d,
        )

    def discounted(self, rate: float) -> Self:
        """A − rate·I; or in discrete time, A and B over 1 + rate.

        Its weights are positive definite, so that the cost has no bound as any pole nears the edge.
        """
        shrink, n = 1 / (1 + rate) if self.discrete else 1.0, len(self.A)
        return attrs.evolve(
            self,
            A=shrink * self.A if self.discrete else self.A - rate * np.eye(n),
            B=shrink * self.B,
            Q=_made_definite(self.Q),
            R=_made_definite(self.R),
            N=np.zeros(self.N.shape),
            Sigma=_made_definite(self.Sigma),
            units=np.ones(n),
            excited=True,
        )

    def without_cross_term(self) -> tuple[Array, Array]:
        """A − BR⁻¹Nᵀ and Q − NR⁻¹Nᵀ, which have the same Riccati solution with N = 0."""
        if not self.N.any():
            return self.A, self.Q
        F = np.linalg.solve(self.R, self.N.T)
        return self.A - self.B @ F, self.Q - self.N @ F


def _is_even(A: Array, reach: Array, costs: Array) -> bool:
    """Whether all rows and columns of the Hamiltonian matrix are of one size already."""
    squares = A * A
    sizes = np.concatenate([squares.sum(axis=1) + reach**2, squares.sum(axis=0) + costs**2])
    return bool(sizes.max() < EVEN**2 * sizes.min() and costs.max() < EVEN * costs.min())


def _made_definite(W: Array) -> Array:
    if is_definite(W, -1e-6):
        return W
    return (float(np.abs(np.diag(W)).mean()) or 1.0) * np.eye(len(W))
