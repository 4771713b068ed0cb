"""The norms of a closed loop for `verify`, from its frequency response alone.

No Hamiltonian matrix, eigenvector or Lyapunov equation enters. The response is analytic within the
distance to the nearest pole, so frequencies at a small share of that distance resolve every peak.
"""

import math
from functools import cached_property

import numpy as np

from extremal.problems.feedback.systems import Complex, System, batches
from extremal.protocols import Array

FINE, PANEL, NODES = 0.2, 0.7, 8
"""In distances to the nearest pole: the grid's step and a panel's width. A panel's Gauss points."""

BEYOND = 100
"""How far beyond the fastest pole the grid goes."""

TRIANGULAR = 40
"""The number of states from which a Schur form serves for the sweep."""

HILLS, ZOOMS = 12, 7


def closed(plant: System, controller: System) -> System:
    """The loop from w to z. Its u solves u = Cₖxₖ + Dₖ(C₂x + D₂₁w + D₂₂u), or else is NaN."""
    (m, p), n, k = controller.D.shape, len(plant.A), len(controller.A)

    def on_all(states: Array, inputs: Array) -> Array:
        return np.hstack([states, np.zeros((len(states), k)), inputs[:, :-m]])

    def own(M: Array) -> Array:
        return np.pad(M, [(0, 0), (n, plant.B.shape[1] - m)])

    y, D22 = on_all(plant.C[-p:], plant.D[-p:]), plant.D[-p:, -m:]
    u = own(controller.C) + controller.D @ y
    try:
        u = np.linalg.solve(np.eye(m) - controller.D @ D22, u).astype(float)
    except np.linalg.LinAlgError:
        u = u * math.nan
    x = np.vstack(
        [
            on_all(plant.A, plant.B) + plant.B[:, -m:] @ u,
            own(controller.A) + controller.B @ (y + D22 @ u),
        ]
    )
    z = on_all(plant.C[:-p], plant.D[:-p]) + plant.D[:-p, -m:] @ u
    return System(x[:, : n + k], x[:, n + k :], z[:, : n + k], z[:, n + k :], plant.dt)


class Sweep:
    """The response of a stable loop along the imaginary axis, or around the unit circle."""

    def __init__(self, loop: System, poles: Complex) -> None:
        self.loop, self.poles = loop, poles

    def gains(self, omega: Array) -> Array:
        """The largest singular value at each frequency, by a linear solve for each."""
        parts = (self.loop.response(omega[at]) for at in batches(len(omega), self.loop.D.size))
        return np.concatenate([np.linalg.svd(T, compute_uv=False)[:, 0] for T in parts])

    def h2(self) -> float:
        """By Parseval's theorem, with Gauss's rule on each panel, and on the tail in 1/ω."""
        dt, edges = self.loop.dt, self._grid(PANEL)
        nodes, shares = np.polynomial.legendre.leggauss(NODES)
        nodes, shares, widths = (nodes + 1) / 2, shares / 2, np.diff(edges)[:, None]
        omega, weights = edges[:-1, None] + widths * nodes, widths * shares
        if not dt:
            omega = np.append(omega, edges[-1] / nodes)
            weights = np.append(weights, edges[-1] * shares / nodes**2)
        direct = 0.0 if dt else self.loop.D
        parts = (self._response(omega.ravel()[at]) for at in batches(omega.size, self.loop.D.size))
        squares = np.concatenate([np.sum(np.abs(T - direct) ** 2, axis=(1, 2)) for T in parts])
        return math.sqrt(float(weights.ravel() @ squares) * (dt or 1.0) / math.pi)

    @cached_property
    def peaks(self) -> tuple[Array, Array]:
        """The heights and the frequencies of the highest hills, and of the upper end."""
        omega = self._grid(FINE)
        parts = (self._response(omega[at]) for at in batches(len(omega), self.loop.D.size))
        heights = np.concatenate([np.linalg.svd(T, compute_uv=False)[:, 0] for T in parts])
        padded = np.pad(heights, 1, constant_values=-1)
        tops = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        tops = tops[heights[tops] >= 0.95 * heights.max()]
        found = [
            self._zoomed(omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)])
            for k in tops[np.argsort(-heights[tops])][: HILLS + len(self.poles)]
        ]
        at = np.array([*found, omega[-1] if self.loop.dt else math.inf])
        return self.gains(at), at

    def _zoomed(self, low: float, high: float) -> float:
        for _ in range(ZOOMS):
            omega = np.linspace(low, high, 11)
            k = int(np.linalg.svd(self._response(omega), compute_uv=False)[:, 0].argmax())
            low, high = omega[max(k - 1, 0)], omega[min(k + 1, 10)]
        return (low + high) / 2

    def _grid(self, share: float) -> Array:
        dt, omega = self.loop.dt, [0.0]
        end = math.pi / dt if dt else BEYOND * float(np.abs(self.poles).max())
        while omega[-1] < end:
            point = np.exp(1j * omega[-1] * dt) if dt else 1j * omega[-1]
            step = share * float(np.abs(self.poles - point).min()) / (dt or 1.0)
            # Poles at the origin of the z-plane are delays, whose ripples no distance shows.
            step = min(step, 4 * share / len(self.poles) / dt) if dt else step
            omega.append(min(max(omega[-1] + step, math.nextafter(omega[-1], end)), end))
        return np.array(omega)

    def _response(self, omega: Array) -> Complex:
        from scipy.linalg import lapack

        loop = self.loop
        if len(loop.A) < TRIANGULAR:
            return loop.response(omega)
        T, B, C = self._schur
        shifted, found = np.asfortranarray(-T), []
        for point in np.exp(1j * omega * loop.dt) if loop.dt else 1j * omega:
            np.fill_diagonal(shifted, point - T.diagonal())
            found.append(C @ lapack.ztrtrs(shifted, B)[0] + loop.D)
        return np.array(found)

    @cached_property
    def _schur(self) -> tuple[Complex, Complex, Complex]:
        from scipy.linalg import matrix_balance, schur

        A, (units, _) = matrix_balance(self.loop.A, permute=False, separate=True)
        T, U = schur(A + 0j)
        return T, U.conj().T @ (self.loop.B / units[:, None]), self.loop.C * units @ U
