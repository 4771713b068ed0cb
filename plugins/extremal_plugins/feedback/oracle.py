"""The derivatives of the cost in closed form, up to the whole Hessian.

For a change E of the gain, let X′(E) solve the loop's Lyapunov equation with the source
MᵀEC + CᵀEᵀM, and let S(E) = BᵀX′(E)P. The Hessian is then 2(W⊗Z − S − Sᵀ).
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import extremal as ex
from extremal.kit.feedback import ClosedLoop

Modal: TypeAlias = NDArray[np.inexact]
Pair: TypeAlias = tuple[Modal, Modal]

MODAL = 60
"""The number of states times gains from which eigenvectors beat a Lyapunov equation per gain."""

AGREEMENT = 1e-7
"""The relative error, in a trial direction, up to which the eigenvectors are trusted."""


Map: TypeAlias = Callable[[ex.Array], ex.Array]


def _by_columns(loop: ClosedLoop, M: ex.Array, C: ex.Array, B: ex.Array, P: ex.Array) -> ex.Array:
    """S[k, l] = S(eₖeₗᵀ), for factors in the basis of the Schur form."""
    halves = (np.outer(row, output) for row in M for output in C)
    columns = [B.T @ loop.lyapunov.solve_reduced(half + half.T) @ P for half in halves]
    return np.reshape(columns, (len(M), len(C)) * 2)


def _by_modes(loop: ClosedLoop, M: ex.Array, C: ex.Array, B: ex.Array, P: ex.Array) -> ex.Array:
    """The same in the basis of eigenvectors, where a Lyapunov equation is a division by entries."""
    poles, V = np.linalg.eig(loop.lyapunov.T)
    column, inverse = poles[:, None], np.linalg.inv(V)
    kernel = 1 / (1 - column * poles) if loop.plant.discrete else -1 / (column + poles)
    rows, outputs, inputs, spread = M @ V, C @ V, (inverse @ B).T, (inverse @ P).T
    # The sums are real, so in one of them a pole can stand for its conjugate too.
    weights = 1 + np.sign(poles.imag)
    straight = _contracted((rows, inputs), kernel, (outputs, spread), weights)
    crossed = _contracted((outputs, inputs), kernel, (rows, spread), weights)
    return straight.transpose(0, 2, 1, 3) + crossed.transpose(2, 0, 1, 3)


def _contracted(first: Pair, kernel: Modal, second: Pair, weights: ex.Array) -> ex.Array:
    """Real T[i, j, k, l] = Σ s[i, a]·t[j, a]·kernel[a, b]·u[k, b]·v[l, b] of (s, t), (u, v)."""
    if len(first[0]) * len(first[1]) > len(second[0]) * len(second[1]):
        return _contracted(second, kernel, first, weights).transpose(2, 3, 0, 1)
    kept = weights > 0
    second = second[0][:, kept] * weights[kept], second[1][:, kept]
    mixed = (first[0][:, None] * first[1]).reshape(-1, len(kernel)) @ kernel[:, kept]
    # With real and imaginary parts side by side, a real product gives Re(uv) = u·conj(v).
    left = np.ascontiguousarray(mixed.conj()).view(float)
    blocks = [left @ np.ascontiguousarray(row * second[1]).view(float).T for row in second[0]]
    return np.stack(blocks, axis=1).reshape([len(factor) for factor in (*first, *second)])


def _response(loop: ClosedLoop, M: ex.Array, C: ex.Array, B: ex.Array, P: ex.Array) -> ex.Array:
    """S, by modes if that is faster and passes a trial; a defective loop has too few of them."""
    if M.size * len(C) >= MODAL:
        try:
            S = _by_modes(loop, M, C, B, P)
        except np.linalg.LinAlgError:
            return _by_columns(loop, M, C, B, P)
        trial = np.cos(np.arange(len(M) * len(C))).reshape(len(M), len(C))
        half = M.T @ trial @ C
        exact = B.T @ loop.lyapunov.solve_reduced(half + half.T) @ P
        error = np.abs(np.tensordot(trial, S) - exact).max()
        if error <= AGREEMENT * max(np.abs(exact).max(), 1.0):
            return S
    return _by_columns(loop, M, C, B, P)


def hessian(loop: ClosedLoop) -> ex.Array:
    """The Hessian for the flattened gain."""
    right, left = loop.lyapunov.right, loop.lyapunov.left
    # In these units W and Z have unit diagonals, so that one error bound suits every entry.
    u, y = (np.sqrt(np.where(W.diagonal() > 0, W.diagonal(), 1.0)) for W in (loop.price, loop.Z))
    M, C = loop.M @ right / u[:, None], loop.C @ right / y[:, None]
    units = np.outer(u, y).ravel()
    S = _response(loop, M, C, left @ loop.B / u, left @ loop.P / y).reshape(len(units), -1)
    product = loop.W[:, None, :, None] * loop.Z[None, :, None, :]
    H: ex.Array = 2 * (product.reshape(S.shape) - (S + S.T) * units * units[:, None])
    if loop.plant.D is None:
        return H
    H -= np.reshape(loop.bend(np.eye(len(H)).reshape(-1, *loop.K.shape)), H.shape)
    return H


@attrs.frozen
class _Derivatives:
    problem: ex.LQR

    def value(self, K: ex.Array) -> float:
        return self.problem.objective(K)

    def gradient(self, K: ex.Array) -> ex.Array:
        return self._stable(K).gradient.copy()

    def hessian_action(self, K: ex.Array, direction: ex.Array) -> ex.Array:
        return self._stable(K).hessian_action(direction)

    def hessian(self, K: ex.Array) -> ex.Array:
        return hessian(self._stable(K))

    def scaling(self, K: ex.Array) -> tuple[Map, Map]:
        metric = self._stable(K).metric
        return (
            lambda rows: metric.forward(rows.reshape(-1, *K.shape)).reshape(rows.shape),
            lambda rows: metric.backward(rows.reshape(-1, *K.shape)).reshape(rows.shape),
        )

    def _stable(self, K: ex.Array) -> ClosedLoop:
        loop = self.problem.closed_loop(K)
        if not loop.stable:
            raise ex.InputError(
                f"the cost has no derivative at a gain with stability margin {loop.margin:.3g}"
            )
        return loop


@attrs.frozen
class ClosedForm:
    """The value takes one Lyapunov equation, the gradient one more, and a Hessian action two."""

    def bind(self, problem: ex.LQR, context: ex.Context) -> ex.Oracle:
        return _Derivatives(problem)
