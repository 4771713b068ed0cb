"""Pulse design against qutip-qtrl and krotov: python -m benchmarks.pulses [PART ...]

The parts are qtrl, krotov, solvers and scale. Rivals start from the same guess and stop at the same
infidelity, which our simulation confirms. Each run of a peer lies between two timings of ours.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from benchmarks.pulses import peers, tasks
from benchmarks.timing import machine, race

import extremal as ex


def duel(name: str, problem, goal: float, peer: Callable[[], peers.Outcome]) -> None:
    ours = partial(ex.solve, problem, infidelity=goal)
    result = ours()
    before, outcome, after = race(ours, rounds=3), peer(), race(ours, rounds=3)
    assert ex.verify(problem, result).ok
    assert problem.infidelity(outcome.pulse) <= goal
    own = np.median([before, after])
    print(
        f"{name:34} peer {outcome.seconds:6.2f} s, {outcome.iterations:3} iterations   "
        f"ours {own:6.3f} s, {result.iterations:2} iterations {outcome.seconds / own:8.1f}x",
        flush=True,
    )


def qtrl() -> None:
    """A memory of 10 is the peer's default, and a long one serves it better."""
    guesses = {
        "smooth": tasks.fourier().start(0),
        "uniform": np.random.default_rng(0).uniform(-1, 1, (300, 6)),
    }
    for name, guess in guesses.items():
        problem = tasks.fourier(guess=guess)
        for memory in (10, 60, 200):
            peer = partial(peers.qtrl, problem, 1e-6, memory)
            duel(f"{name} guess, memory {memory}", problem, 1e-6, peer)


def krotov() -> None:
    """λ = 5 is that of the package's own example, and 0.5 takes the fewest iterations."""
    problem = tasks.qubit()
    for step_weight, form in ((5, "qutip"), (0.5, "qutip"), (0.5, "numpy")):
        peer = partial(peers.krotov, problem, 1e-3, step_weight, form)
        duel(f"λ = {step_weight}, {form} propagator", problem, 1e-3, peer)


def solvers() -> None:
    """The paper's comparison, among our own solvers."""
    problem = tasks.qubit()
    for choice in (
        {"name": "pronto"},
        {"name": "pronto", "published": True},
        {"name": "krotov", "step_weight": 5},
        {"name": "krotov"},
    ):
        solve = partial(ex.solve, problem, choice, infidelity=1e-3)
        seconds = np.median(race(solve, rounds=5))
        print(f"{choice!s:42}{solve().iterations:4} iterations {seconds:7.3f} s", flush=True)


def measure(name: str, problem) -> None:
    started = time.perf_counter()
    result = ex.solve(problem, infidelity=1e-6)
    seconds = time.perf_counter() - started
    assert ex.verify(problem, result).ok
    tracemalloc.start()
    ex.solve(problem, infidelity=max(result.history[2].certificate * 1.01, 1e-6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    intervals = problem.shape[0]
    print(
        f"{name:14}{intervals:6} intervals {result.iterations:3} iterations {seconds:6.2f} s  "
        f"{seconds / result.iterations / intervals * 1e6:6.1f} µs an iteration and interval  "
        f"{peak / 2**20:6.1f} MiB, {peak / intervals / 1024:5.1f} KiB an interval",
        flush=True,
    )


def scale() -> None:
    ex.solve(tasks.qubit())
    for intervals in (500, 5000, 10_000):
        measure("qubit", tasks.qubit(intervals, factor=1e-4))
    for intervals in (300, 3000, 10_000):
        measure("Fourier gate", tasks.fourier(intervals))
    measure("64, a chain", tasks.chain())
    measure("64, dense", tasks.dense())


if __name__ == "__main__":
    print(machine())
    PARTS = {part.__name__: part for part in (qtrl, krotov, solvers, scale)}
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}")
        PARTS[part]()
