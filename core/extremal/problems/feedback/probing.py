"""The cost of a gain for `verify`: by SciPy's solvers, with exact residuals where digits are lost.

It shares neither the units, the Schur form nor the twofold arithmetic of `ClosedLoop`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from extremal.basics.quiet import silenced
from extremal.numerics.linalg import EPSILON
from extremal.problems.evidence import at_most
from extremal.problems.feedback.systems import Complex
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.feedback.lqr import LQR

PLAIN = 1e-11
"""The relative error of the cost that needs no exact residuals."""
MOST_EXACT = 150
"""Beyond this many states, exact residuals would take minutes."""


class Exact(NamedTuple):
    """The matrix whole·2^power, of Python's integers, in which sums and products do not round."""

    whole: NDArray[np.object_]
    power: int

    @classmethod
    def of(cls, M: Array) -> Exact:
        digits, powers = np.frexp(M)
        least = int(np.min(powers, where=M != 0, initial=0))
        shifts = np.where(M != 0, powers - least, 0).astype(object)
        return cls(np.ldexp(digits, 53).astype(np.int64).astype(object) << shifts, least - 53)

    def times(self, other: Exact) -> Exact:
        return Exact(self.whole @ other.whole, self.power + other.power)

    def plus(self, *others: Exact) -> Exact:
        least = min(each.power for each in (self, *others))
        return Exact(
            np.sum([each.whole * 2 ** (each.power - least) for each in (self, *others)], axis=0),
            least,
        )

    @property
    def T(self) -> Exact:
        return Exact(self.whole.T, self.power)

    def rounded(self) -> Array:
        return np.array(self.whole * Fraction(2) ** self.power, float)


class Cost(NamedTuple):
    """The cost of a gain, a bound on its error, and the cost without cancellation."""

    value: float
    error: float
    size: float
    gradient: Array
    X: Array
    Y: Array
    sides: tuple[Array, Array] | None = None
    """With feedthrough, a change E of the gain acts as sides[0]·E·sides[1] would without."""


def poles(A: Array) -> NDArray[np.complex128]:
    """The eigenvalues, or NaN if the matrix is not finite."""
    return np.linalg.eigvals(A).astype(complex) if np.isfinite(A).all() else A[0] * np.nan * 1j


def pole_error(
    listed: Complex, ours: Complex, shaken: Sequence[Complex], floor: float, discrete: bool
) -> Evidence:
    """That the listed poles differ from ours by no more than those of slightly shaken loops do.

    A multiple pole scatters widely. The characteristic polynomial beside it does not.
    """
    z = ours + 2 * (np.exp(1j * np.angle(ours)) * (1 - np.abs(ours)) if discrete else -ours.real)

    def apart(other: Complex) -> Array:
        logs = np.log(z[:, None] - other) - np.log(z[:, None] - ours)
        return np.asarray(np.abs(np.expm1(logs.sum(axis=1))))

    doubts = 30 * sum(map(apart, shaken)) + np.sum(floor / np.abs(z[:, None] - ours), axis=1)
    return at_most("error in the poles, over their rounding,", apart(listed), doubts + 1e-7, 1)


def signs(shape: tuple[int, ...], seed: int = 0) -> Array:
    """Random entries of ±1, with which to shake a matrix."""
    return np.asarray(np.random.default_rng(seed).choice([-1.0, 1.0], shape))


def margin(problem: LQR, found: NDArray[np.complex128]) -> float:
    """How far the least stable pole lies inside the stable region."""
    return float(np.min(1 - np.abs(found) if problem.dt else -found.real))


def effective(problem: LQR, K: Array) -> Array:
    """The gain on Cx that solves u = −K(Cx + Du); NaN if there is none."""
    if problem.D is None:
        return K
    try:
        return np.linalg.solve(np.eye(len(K)) + K @ problem.D, K).astype(float)
    except np.linalg.LinAlgError:
        return K * np.nan


def cost(problem: LQR, K: Array) -> Cost:
    """Infinite where the gain does not stabilise, or no digit of the cost can be found."""
    acting = effective(problem, K)
    found = _direct_cost(problem, acting)
    if problem.D is None:
        return found
    left, right = np.eye(len(K)) - acting @ problem.D, np.eye(len(K.T)) - problem.D @ acting
    return found._replace(gradient=left.T @ found.gradient @ right.T, sides=(left, right))


def _direct_cost(problem: LQR, K: Array) -> Cost:
    from scipy.linalg import matrix_balance

    F, p = K @ problem.C, problem
    A, nothing = (
        p.A - p.B @ F,
        Cost(math.inf, 0.0, math.inf, K * np.nan, p.A * np.nan, p.A * np.nan),
    )
    if not margin(p, poles(A)) > 0:
        return nothing
    units = np.asarray(matrix_balance(A, permute=False, separate=True)[1][0], float)
    source = p.Q + F.T @ p.R @ F - p.N @ F - F.T @ p.N.T
    X, Y = _solve(p, A, source, units), _solve(p, A.T, p.Sigma, 1 / units)
    size = abs(float(np.vdot(p.Q, Y))) + abs(float(np.vdot(F.T @ p.R @ F, Y)))
    # Rounding acts on the loop in its balanced units, as a whole and in forming it.
    terms = np.linalg.norm(
        (np.abs(p.A) + np.abs(p.B) @ np.abs(K) @ np.abs(p.C)) * units / units[:, None], 2
    )
    pull = np.linalg.norm(X * units * units[:, None]) * np.linalg.norm(Y / units / units[:, None])
    error = (
        4
        * EPSILON
        * (float(pull * terms * (max(float(terms), 1.0) if p.dt else 1)) + len(A) * size)
    )
    if error <= PLAIN * size or len(A) > MOST_EXACT:
        M = p.R @ F - p.N.T - p.B.T @ X @ (A if p.dt else np.eye(len(A)))
        found = Cost(float(np.vdot(X, p.Sigma)), error, size, 2 * M @ Y @ p.C.T, X, Y)
        return found if error <= 1e-3 * size or not size else nothing
    return _refined(p, K, A, units) or nothing


def _solve(problem: LQR, A: Array, source: Array, units: Array) -> Array:
    """X with AᵀX + XA + source = 0, or with AᵀXA − X + source = 0."""
    from scipy import linalg

    both = units * units[:, None]
    balanced, right = (A * units / units[:, None]).T, source * both
    try:
        with silenced():
            if problem.dt:
                X = linalg.solve_discrete_lyapunov(balanced, right)
            else:
                X = linalg.solve_continuous_lyapunov(balanced, -right)
    except (ValueError, np.linalg.LinAlgError):
        return A * np.nan
    return np.asarray((X + X.T) / 2 / both, float)


def _refined(p: LQR, K: Array, rough: Array, units: Array) -> Cost | None:
    F = Exact.of(K).times(Exact.of(p.C))
    A, RF = Exact.of(p.A).plus(Exact.of(-p.B).times(F)), Exact.of(p.R).times(F)
    NF, effort = Exact.of(-p.N).times(F), F.T.times(RF)

    def solve(A: Exact, source: Exact, rough: Array, units: Array) -> Exact | None:
        X, left, first = Exact.of(0 * rough), source, None
        for _ in range(16):
            change = _solve(p, rough, left.rounded(), units)
            size = float(np.abs(change * units * units[:, None]).max())
            first = size if first is None else first
            if not size <= first < math.inf:
                return None
            X = X.plus(Exact.of(change))
            if size <= 1e-22 * first:
                return X
            XA = X.times(A)
            left = source.plus(*((A.T.times(XA), Exact(-X.whole, X.power)) if p.dt else (XA, XA.T)))
        return X if first is not None and size <= 1e-13 * first else None

    X = solve(A, Exact.of(p.Q).plus(effort, NF, NF.T), rough, units)
    Y = solve(A.T, Exact.of(p.Sigma), rough.T, 1 / units)
    if X is None or Y is None:
        return None
    pull = Exact.of(-p.B.T).times(X)
    M = RF.plus(Exact.of(-p.N.T), pull.times(A) if p.dt else pull)
    size = abs(_trace(Exact.of(p.Q), Y)) + abs(_trace(effort, Y))
    gradient = 2 * M.times(Y.times(Exact.of(p.C.T))).rounded()
    return Cost(
        _trace(X, Exact.of(p.Sigma)), 1e-13 * size, size, gradient, X.rounded(), Y.rounded()
    )


def _trace(a: Exact, b: Exact) -> float:
    return float(np.sum(a.whole * b.whole) * Fraction(2) ** (a.power + b.power))
