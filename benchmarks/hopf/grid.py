"""The benchmark grid: our reading of tables 1 to 4 of Darbon and Osher."""

from itertools import product
from typing import NamedTuple

import numpy as np

import extremal as ex

INITIAL = ("2", "inf", "1", "D")
HAMILTONIANS = ("1", "2", "inf", "D", "A")
DIMENSIONS = (4, 8, 12, 16)


class Cell(NamedTuple):
    """J = ½‖x‖_p² or ½xᵀD⁻¹x, and H = ‖·‖_p, ‖·‖_D or ‖·‖_A, in n dimensions."""

    initial: str
    hamiltonian: str
    n: int

    def __str__(self) -> str:
        return f"J {self.initial:>3}  H {self.hamiltonian:>3}  n {self.n:2}"

    @property
    def D(self) -> ex.Array:
        return np.linspace(1, 2, self.n)

    @property
    def matrix(self) -> ex.Array:
        """The matrix of the Hamiltonian, if it has one."""
        return np.diag(self.D) if self.hamiltonian == "D" else np.eye(self.n) + 1

    def problem(self, x: ex.Array, t: ex.Array) -> ex.HamiltonJacobi:
        H = (
            ex.QuadraticNorm(self.matrix)
            if self.hamiltonian in "DA"
            else ex.Norm(float(self.hamiltonian))
        )
        J = (
            ex.Quadratic(np.diag(1 / self.D))
            if self.initial == "D"
            else ex.HalfSquaredNorm(float(self.initial))
        )
        return ex.HamiltonJacobi(H, J, x, t)

    def sample(self, points: int) -> tuple[ex.Array, ex.Array]:
        rng = np.random.default_rng(self.n)
        return rng.uniform(-10, 10, (points, self.n)), rng.uniform(0, 10, points)


CELLS = [Cell(*cell) for cell in product(INITIAL, HAMILTONIANS, DIMENSIONS)]


def error(values: ex.Array, exact: ex.Array) -> float:
    """The worst error relative to max(|φ|, 1), the mildest reading of "relative"."""
    return float(np.max(np.abs(values - exact) / np.maximum(np.abs(exact), 1)))
