"""Quantum entropies with known answers: our lifts, cvxpy's own quadrature, and QICS."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import entr

import extremal as ex

FIDELITY, DAMPING, ACCURACY = 0.8, 0.3, 1e-6
ORDERS = (2, 2), (3, 3), (4, 4)
"""cvxpy's nodes and square roots, of which the first that reaches the accuracy counts."""
ISOMETRY = np.array([[1, 0], [0, DAMPING**0.5], [0, (1 - DAMPING) ** 0.5], [0, 0]])
"""From the input of the damping channel to its output and its environment."""


def isotropic(d: int, twisted: bool) -> np.ndarray:
    """Phases on one party make the state complex, and leave its entanglement."""
    pair = (np.eye(d) * (np.exp(1j * np.arange(d)) if twisted else 1)).ravel() / math.sqrt(d)
    P = np.outer(pair, pair.conj())
    return FIDELITY * P + (1 - FIDELITY) * (np.eye(d * d) - P) / (d * d - 1)


def entanglement(d: int, twisted: bool, order: tuple[int, int] = (3, 3)) -> cp.Problem:
    """The least relative entropy to a state with a positive partial transpose."""
    sigma = cp.Variable((d * d, d * d), **{"hermitian" if twisted else "symmetric": True})
    rules = [cp.trace(sigma) == 1, cp.partial_transpose(sigma, (d, d), 1) >> 0]
    return cp.Problem(cp.Minimize(cp.quantum_rel_entr(isotropic(d, twisted), sigma, order)), rules)


def rains(d: int) -> float:
    F = FIDELITY
    return F * math.log(F * d) + (1 - F) * math.log((1 - F) * d / (d - 1))


def capacity(order: tuple[int, int] = (3, 3)) -> cp.Problem:
    """The entanglement-assisted capacity, S(B|E) + S(B), of amplitude damping."""
    rho = cp.Variable((2, 2), symmetric=True)
    both = cp.symmetric_wrap(ISOMETRY @ rho @ ISOMETRY.T)
    output = cp.symmetric_wrap(cp.partial_trace(both, (2, 2), 1))
    information = cp.quantum_cond_entr(both, (2, 2), 0, order) + cp.von_neumann_entr(output)
    return cp.Problem(cp.Maximize(information), [cp.trace(rho) == 1, rho >> 0])


def damping_capacity() -> float:
    """By symmetry the best input is diagonal."""

    def loss(p: float) -> float:
        shares = np.array([p, (1 - DAMPING) * p, DAMPING * p])
        return (entr(shares) + entr(1 - shares)) @ [-1, -1, 1]

    return -minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-10}).fun


def by_qics(n: int, twisted: bool, epigraphs: int, rows: Callable, cones: list) -> float:
    """The least sum of t, over t and states of order n whose `rows(t, state)` lie in the cones."""
    import qics
    from qics.vectorize import mat_to_vec, vec_dim, vec_to_mat

    def stacked(x: np.ndarray) -> np.ndarray:
        state = vec_to_mat(x[epigraphs:, None], iscomplex=twisted, compact=True)
        parts = [[np.trace(state).real], *rows(x[:epigraphs], state)]
        return np.concatenate([mat_to_vec(p).ravel() if np.ndim(p) == 2 else p for p in parts])

    size = epigraphs + vec_dim(n, twisted, compact=True)
    h = stacked(np.zeros(size))
    G = np.column_stack([h - stacked(x) for x in np.eye(size)])
    c = 1.0 * (np.arange(size) < epigraphs)[:, None]
    model = qics.Model(c=c, A=-G[:1], b=np.ones((1, 1)), G=G[1:], h=h[1:, None], cones=cones)
    return qics.Solver(model, verbose=0, tol_gap=ACCURACY, tol_feas=ACCURACY).solve()["p_obj"]


def qics_entanglement(d: int, twisted: bool) -> float:
    from qics import cones

    def rows(t: np.ndarray, sigma: np.ndarray) -> tuple:
        return t, rho, sigma, sigma.reshape((d,) * 4).swapaxes(1, 3).reshape(d * d, d * d)

    rho = isotropic(d, twisted)
    both = [cones.QuantRelEntr(d * d, twisted), cones.PosSemidefinite(d * d, twisted)]
    return by_qics(d * d, twisted, 1, rows, both)


def qics_capacity() -> float:

    from qics import cones

    def rows(t: np.ndarray, rho: np.ndarray) -> tuple:
        both = (ISOMETRY @ rho @ ISOMETRY.T).reshape((2,) * 4)
        padded = np.kron(np.eye(2), np.einsum("ijik->jk", both))
        return t[:1], both.reshape(4, 4), padded, [t[1], 1], np.einsum("ijkj->ik", both)

    return -by_qics(2, False, 2, rows, [cones.QuantRelEntr(4), cones.QuantEntr(2)])


def timed(work: Callable[[], float], exact: float) -> tuple[float, float]:
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        return abs(work() - exact), time.perf_counter() - started


def compare(name: str, model: Callable, rival: Callable, exact: float, quadrature: bool) -> None:
    cells = {"ours": timed(lambda: ex.solve(ex.Conic(model(), accuracy=ACCURACY)).value, exact)}
    for order in ORDERS * quadrature:
        cells["cvxpy"] = timed(lambda order=order: model(order).solve("CLARABEL"), exact)
        if cells["cvxpy"][0] <= ACCURACY:
            break
    cells["QICS"] = min((timed(rival, exact) for _ in range(2)), key=lambda cell: cell[1])
    found = (f"{who} {error:.0e} in {seconds:.2f} s" for who, (error, seconds) in cells.items())
    print(f"{name:24}", "; ".join(found), flush=True)


def main() -> None:
    """cvxpy's blocks have order 2n², so it runs on the smallest cases only."""
    ex.solve(ex.Conic(capacity()))
    compare("capacity", capacity, qics_capacity, damping_capacity(), quadrature=True)
    for d, twisted in (2, False), (2, True), (3, False):
        name = f"isotropic, {d}×{d}, {'complex' if twisted else 'real'}"
        ways = partial(entanglement, d, twisted), partial(qics_entanglement, d, twisted)
        compare(name, *ways, rains(d), quadrature=(d, twisted) == (2, False))
