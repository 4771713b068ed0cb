"""The max-plus families without pruning: a piece for every sequence of modes."""

from itertools import product

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Positive, checked

MOST = 200_000
"""The most sequences that are enumerated."""


@attrs.frozen(field_transformer=checked)
class _Enumeration:
    tol: Positive = 1e-9

    def decline(self, problem: ex.GateSynthesis | ex.SwitchedLQ) -> str | None:
        most = min(MOST, problem.keep or MOST)
        if problem.system.modes ** min(problem.steps, 64) > most:
            return f"it keeps every sequence, and there are more than {most}"
        return None


@attrs.frozen
class Gates(_Enumeration):
    """Multiplies out every product of exp(∓iτH) and I."""

    def solve(
        self, problem: ex.GateSynthesis, context: ex.Context
    ) -> ex.MaxPlusResult[ex.GateValueFunction]:
        system = problem.system
        tau, eye = system.step, np.eye(system.generators.shape[1], dtype=complex)
        pulses = [eye, *(expm(-1j * sign * tau * H) for H in system.generators for sign in (1, -1))]
        prices = np.append(0, np.repeat(tau * system.costs, 2))
        sequences = _sequences(len(pulses), problem.steps)
        gates = np.tile(eye, (len(sequences), 1, 1))
        for modes in sequences.T:
            gates = np.array(pulses)[modes] @ gates
        function = problem.function(
            gates, prices[sequences].sum(axis=1), sequences, np.zeros(problem.steps)
        )
        return problem.answer(function, tol=self.tol)


@attrs.frozen
class Modes(_Enumeration):
    """P = YX⁻¹ for Ẋ = −AX − ΣY and Ẏ = DX + AᵀY, in substeps over which X stays near I."""

    def solve(
        self, problem: ex.SwitchedLQ, context: ex.Context
    ) -> ex.MaxPlusResult[ex.QuadraticValueFunction]:
        A, D, Sigma, n = (
            problem.system.A,
            problem.system.D,
            problem.system.Sigma,
            problem.system.A.shape[1],
        )
        a, d, s = (np.linalg.norm(M, axis=(1, 2)).max() for M in (A, D, Sigma))
        substeps = 1 + int(8 * problem.system.step * (a + np.sqrt(d * s)))
        H = np.block([[-A, -Sigma], [D, A.mT]]) * problem.system.step / substeps
        flows, P, steps = np.array([expm(M, halvings=0) for M in H]), np.zeros((1, n, n)), 0
        while steps < problem.steps:
            moved = np.repeat(P[:, None], len(A), axis=1)
            for _ in range(substeps):
                X, Y = np.split(flows[..., :n] + flows[..., n:] @ moved, 2, axis=-2)
                if not np.isfinite(X).all() or np.linalg.eigvals(X).real.min() <= 0:
                    return self._answer(problem, P, steps)
                moved = Y @ np.linalg.inv(X)
            P, steps = ((moved + moved.mT) / 2).reshape(-1, n, n), steps + 1
        return self._answer(problem, P, steps)

    def _answer(
        self, problem: ex.SwitchedLQ, P: ex.Array, steps: int
    ) -> ex.MaxPlusResult[ex.QuadraticValueFunction]:
        sequences = _sequences(problem.system.modes, steps)
        function = problem.function(P, np.zeros(len(P)), sequences, np.zeros(steps))
        short = ex.Status.UNBOUNDED if steps < problem.steps else ex.Status.STALLED
        return problem.answer(function, tol=self.tol, otherwise=short)


def expm(M: ex.Array, halvings: int | None = None) -> ex.Array:
    """The series of M/2^halvings, squared as often."""
    halvings = int(np.log2(1 + np.linalg.norm(M))) + 1 if halvings is None else halvings
    total = term = np.eye(len(M), dtype=M.dtype)
    for k in range(1, 25):
        term = term @ M / (k * 2**halvings)
        total = total + term
    return np.asarray(np.linalg.matrix_power(total, 2**halvings))


def _sequences(modes: int, steps: int) -> np.typing.NDArray[np.intp]:
    return np.array(list(product(range(modes), repeat=steps)), np.intp)
