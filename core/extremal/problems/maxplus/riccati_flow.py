"""One step of Ṗ = AᵀP + PA + D + PΣP, exactly, as the map P ↦ Q + FᵀP(I − GP)⁻¹F."""

import math
from typing import NamedTuple, Self

import numpy as np

from extremal.errors import InputError
from extremal.numerics.balancing import riccati_units
from extremal.protocols import Array

SHORT = 0.25
"""The norm of the Hamiltonian matrix times the first substep, at most."""

TERMS = 14
"""Those of the exponential series, which then reach rounding."""

MOST_HALVINGS = 12
"""Where Σ is indefinite, a step is taken in up to 2¹² parts, so that no escape hides in it."""

HUGE = 1e150
"""An entry of this size counts as escaped, since its square would soon overflow."""

DEFINITE = 1e-12
"""The share of the largest eigenvalue within which one of the other sign is rounding."""


class RiccatiFlow(NamedTuple):
    """The flow over a step is this map, applied `repeats` times."""

    F: Array
    G: Array
    Q: Array
    repeats: int

    @classmethod
    def of(cls, A: Array, D: Array, Sigma: Array, step: float) -> Self:
        """From a short substep, by doubling, which stays accurate where the flow is stiff."""
        d = riccati_units(A, np.abs(np.diag(Sigma)), np.abs(np.diag(D)))
        both, ratio = d * d[:, None], d / d[:, None]
        F, G, Q, repeats = cls._balanced(A * ratio, D * both, Sigma / both, step)
        return cls(F / ratio, G * both, Q / both, repeats)

    @classmethod
    def _balanced(cls, A: Array, D: Array, Sigma: Array, step: float) -> Self:
        n, (a, d, s) = len(A), (float(np.linalg.norm(M, 2)) for M in (A, D, Sigma))
        rate = a + math.sqrt(d) * math.sqrt(s)
        if not math.isfinite(rate * step / SHORT):
            raise InputError(f"step is too long for these matrices; it is {step:g}")
        halvings = max(0, math.frexp(rate * step / SHORT)[1])
        H = np.block([[-A, -Sigma], [D, A.T]]) * math.ldexp(step, -halvings)
        exponential = np.eye(2 * n)
        for k in range(TERMS, 0, -1):
            exponential = np.eye(2 * n) + H @ exponential / k
        F = np.asarray(np.linalg.inv(exponential[:n, :n]), float)
        flow = cls(F, -F @ exponential[:n, n:], exponential[n:, :n] @ F, 1 << halvings)
        monotone = is_semidefinite(Sigma) or is_semidefinite(-Sigma)
        with np.errstate(all="ignore"):
            while flow.repeats > (1 if monotone else 1 << MOST_HALVINGS):
                F, G, Q, repeats = flow
                if not np.isfinite(G @ Q).all() or _escapes(G @ Q):
                    break  # The flow from zero escapes within the step, as applying it will show.
                carried = np.linalg.solve(np.eye(n) - G @ Q, np.hstack([F, G]))
                G, Q = G + F @ carried[:, n:] @ F.T, Q + F.T @ Q @ carried[:, :n]
                flow = cls(F @ carried[:, :n], G, Q, repeats // 2)
        return flow

    def __call__(self, P: Array) -> tuple[Array, np.typing.NDArray[np.bool_]]:
        """A stack of matrices after the step, and which of them escaped to infinity on the way."""
        P, escaped = P.copy(), np.zeros(len(P), bool)
        with np.errstate(all="ignore"):
            for _ in range(self.repeats):
                product = self.G @ P
                escaped |= ~np.isfinite(product).all(axis=(1, 2))
                escaped[~escaped] = _escapes(product[~escaped])
                if escaped.all():
                    break
                carried = np.linalg.solve(np.eye(len(self.F)) - product[~escaped], self.F)
                moved = self.Q + self.F.T @ P[~escaped] @ carried
                P[~escaped] = (moved + moved.mT) / 2
        return P, escaped | ~(np.abs(P) < HUGE).all(axis=(1, 2))

    def carrying(self, P: Array) -> tuple[Array, Array]:
        """The same for matrices that do not escape; and the maps of the state across the step."""
        across = identity = np.eye(len(self.F))
        for _ in range(self.repeats):
            carried = np.linalg.solve(identity - self.G @ P, self.F)
            P, across = self.Q + self.F.T @ P @ carried, across @ carried
        return P, across


def is_semidefinite(M: Array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, to rounding."""
    values = np.linalg.eigvalsh(M)
    return bool(values[0] >= -DEFINITE * np.abs(values).max())


def _escapes(product: Array) -> np.typing.NDArray[np.bool_]:
    """I − GP starts as I, so it has been singular if an eigenvalue of GP has reached 1."""
    doubtful = np.asarray(np.linalg.norm(product, axis=(-2, -1)) >= 1)
    doubtful[doubtful] = np.linalg.eigvals(product[doubtful]).real.max(axis=-1) >= 1
    return doubtful
