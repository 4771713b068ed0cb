"""Gates for given targets, against Cartan's coupling time and Dijkstra's search."""

import heapq
import time

import numpy as np
from benchmarks.maxplus.problems import two_qubits
from scipy.stats import unitary_group

import extremal as ex

SWAP = np.eye(4)[[0, 2, 1, 3]]
NAMED = {
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
    "iSWAP": SWAP * [1, 1j, 1j, 1],
    "√SWAP": ((1 + 1j) * np.eye(4) + (1 - 1j) * SWAP) / 2,
    "SWAP": SWAP,
}
MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / np.sqrt(2)
CHEAP = [0.01] * 4 + [1]


def cartan(U: np.ndarray) -> float:
    """a + b + |c|, for a gate that is locally exp(i(a·XX + b·YY + c·ZZ)) up to a phase."""
    M = MAGIC.conj().T @ U @ MAGIC / np.linalg.det(U + 0j) ** 0.25
    angles = np.angle(np.linalg.eigvals(M.T @ M))[:3] / 2
    coordinates = (angles + np.roll(angles, 1)) / 2
    return float(np.abs((coordinates + np.pi / 4) % (np.pi / 2) - np.pi / 4).sum())


def dijkstra(problem: ex.GateSynthesis, target: np.ndarray) -> float:
    """The least cost of a gate of a finite set, in any number of steps."""
    pulses, prices = problem.system.pulses[1:], np.repeat(problem.step * problem.costs, 2).tolist()
    weights = np.random.default_rng(0).normal(size=2 * target.size)

    def keys(gates: np.ndarray) -> list[float]:
        return np.rint(1e8 * gates.reshape(len(gates), -1).view(float) @ weights).tolist()

    first = np.eye(len(target), dtype=complex)
    start, goal = keys(np.array([first, target]))
    queue, best = [(0.0, start, first)], {start: 0.0}
    while True:
        cost, key, gate = heapq.heappop(queue)
        if key == goal:
            return cost
        if cost <= best[key]:
            for new, price, moved in zip(keys(gates := pulses @ gate), prices, gates, strict=True):
                if cost + price < best.get(new, np.inf) - 1e-12:
                    best[new] = cost + price
                    heapq.heappush(queue, (cost + price, new, moved))


def gates() -> None:
    """Each time is that of `solve` for the one target, and of its refinement."""
    generators = two_qubits(0).generators
    random = unitary_group.rvs(4, 20, random_state=0)
    targets = {**NAMED, **{f"random {k}": U for k, U in enumerate(random)}}
    for name, given in targets.items():
        U, started = given / np.linalg.det(given + 0j) ** 0.25, time.perf_counter()
        problem = ex.GateSynthesis(generators, CHEAP, np.pi / 4, 8, 20, keep=200, targets=[U])
        found = ex.solve(problem).x.synthesize(U, up_to_phase=True, refine=True)
        seconds, coupled = time.perf_counter() - started, np.abs(found.controls) == 5
        print(
            f"{name:10} coupling {found.durations[coupled].sum() / cartan(U):.4f} of Cartan's, "
            f"cost {found.cost:.4f} ≥ {found.lower:.4f}, {len(coupled)} steps, "
            f"error {found.error:.0e}, {seconds:.1f} s",
            flush=True,
        )


def swap() -> None:
    generators, target = two_qubits(0).generators, np.exp(1j * np.pi / 4) * SWAP
    for keep in (200, None):
        problem = ex.GateSynthesis(
            generators, CHEAP, np.pi / 4, 16, 20, keep=keep, targets=[target]
        )
        started = time.perf_counter()
        value = ex.solve(problem).value
        print(f"quarter turns, keep={keep}: {value:.4f} in {time.perf_counter() - started:.1f} s")
    started = time.perf_counter()
    print(f"Dijkstra: {dijkstra(problem, target):.4f} in {time.perf_counter() - started:.1f} s")
