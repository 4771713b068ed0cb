"""The four jobs of the examples, as plain data. Each builds its own `Composite`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import extremal as ex


class Lasso(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    weight: float

    @classmethod
    def draw(cls, rows, columns, share=0.1):
        """`share` is the weight, relative to the least at which the answer is zero."""
        rng = np.random.default_rng(0)
        A, truth = rng.normal(size=(rows, columns)), np.zeros(columns)
        truth[: rows // 10] = rng.normal(size=rows // 10)
        b = A @ truth + 0.5 * rng.normal(size=rows)
        return cls(A, b, share * np.abs(A.T @ b).max())

    def problem(self):
        return ex.Composite(ex.LeastSquares(self.A, self.b), ex.Scaled(ex.Norm(1), self.weight))

    def cost(self, x):
        return np.sum((self.A @ x - self.b) ** 2) / 2 + self.weight * np.abs(x).sum()


class Control(NamedTuple):
    """½‖Bu − b‖² with |u| ≤ 1 and lower ≤ Cu ≤ upper: masses on springs, with a speed limit."""

    B: np.ndarray
    b: np.ndarray
    C: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def draw(cls, masses, horizon, dt=0.2, limit=0.8):
        eye = np.eye(masses)
        springs = 0.3 * (np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * eye)
        step = np.block([[eye + dt**2 * springs, dt * eye], [dt * springs, eye]])
        powers = [np.linalg.matrix_power(step, k) for k in range(horizon + 1)]
        push, steps = np.vstack([dt**2 * eye, dt * eye]), range(horizon)
        forced = np.block([[powers[max(i - j, 0)] @ push * (i >= j) for j in steps] for i in steps])
        free = np.vstack(powers[1:]) @ np.append(np.linspace(2, -1, masses), np.zeros(masses))
        speeds, effort = np.arange(len(free)) % (2 * masses) >= masses, np.eye(masses * horizon)
        B, b = np.vstack([forced, 0.3 * effort]), np.append(-free, np.zeros(len(effort)))
        return cls(B, b, forced[speeds], -limit - free[speeds], limit - free[speeds])

    def problem(self):
        g, h = ex.Indicator(ex.Box(-1, 1)), ex.Indicator(ex.Box(self.lower, self.upper))
        return ex.Composite(ex.LeastSquares(self.B, self.b), g, h, A=self.C)

    def cost(self, u):
        """Infinite unless the limits hold to 1e-7."""
        speeds = self.C @ u
        excess = max(np.abs(u).max() - 1, (speeds - self.upper).max(), (self.lower - speeds).max())
        return np.sum((self.B @ u - self.b) ** 2) / 2 if excess < 1e-7 else np.inf


class Denoising(NamedTuple):
    noisy: np.ndarray
    D: sparse.csr_array
    weight: float

    @classmethod
    def draw(cls, side):
        i, j = np.mgrid[:side, :side] / side
        clean = 0.6 * (np.hypot(i - 0.4, j - 0.6) < 0.25) + 0.4 * ((i > 0.5) & (j < 0.5))
        noisy = clean + 0.1 * np.random.default_rng(0).normal(size=clean.shape)
        eye = sparse.eye_array(side, format="csr")
        D = sparse.vstack(
            [sparse.kron(eye[1:] - eye[:-1], eye), sparse.kron(eye, eye[1:] - eye[:-1])]
        )
        return cls(noisy.ravel(), sparse.csr_array(D), 0.1)

    def problem(self):
        f = ex.Shifted(ex.HalfSquaredNorm(), self.noisy)
        return ex.Composite(f, h=ex.Scaled(ex.Norm(1), self.weight), A=self.D)

    def cost(self, x):
        return np.sum((x - self.noisy) ** 2) / 2 + self.weight * np.abs(self.D @ x).sum()


class LowRank(NamedTuple):
    M: np.ndarray
    weight: float

    @classmethod
    def draw(cls, side):
        rng, rank = np.random.default_rng(0), max(side // 20, 1)
        outliers = 10 * rng.normal(size=(side, side)) * (rng.random((side, side)) < 0.05)
        return cls(
            rng.normal(size=(side, rank)) @ rng.normal(size=(rank, side)) + outliers, side**-0.5
        )

    def problem(self):
        outliers = ex.Scaled(ex.Shifted(ex.Norm(1), self.M), self.weight)
        return ex.Composite(g=ex.NuclearNorm(), h=outliers)

    def cost(self, x):
        L = x.reshape(self.M.shape)
        return np.linalg.svdvals(L).sum() + self.weight * np.abs(self.M - L).sum()
