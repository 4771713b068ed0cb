"""The best sequences of modes for given states, by passes back and forth in time.

A piece is worth to a start what it is worth where that start's trajectory has got to. So a pass
backwards keeps the pieces that are best along the trajectories, and a pass forwards moves those.
"""

import numpy as np

import extremal as ex
from extremal.kit.bundle import Indices, coordinates
from extremal_plugins.maxplus.candidates import Candidates

PASSES = 8
"""The most passes. They end sooner, once no start gains."""
NARROWEST = 64
"""The least number of pieces that a pass holds."""
GAIN = 1e-12
"""The share of a value that counts as a gain."""


def best_sequences(problem: ex.SwitchedLQ, starts: ex.Array, context: ex.Context) -> Indices:
    """A row of modes for each start; or one alone, if it leads to a blow-up."""
    width = max(problem.keep or 0, NARROWEST, len(starts))
    paths = np.repeat(starts[None], problem.steps + 1, axis=0)
    best, values = np.zeros((0, problem.steps), np.intp), np.full(len(starts), -np.inf)
    for _ in range(PASSES):
        beam = Candidates.replayed(problem, np.zeros((1, 0), np.intp))
        for step in range(1, problem.steps + 1):
            beam = beam.successors(problem)
            if not np.isfinite(beam.costs).all() or context.halted:
                return np.pad(beam.sequences[:1], [(0, 0), (0, problem.steps - step)])
            here = ranked(_worth(beam.matrices, paths[-1 - step]), width // 2 + len(starts))
            # A better law leads elsewhere, so the pieces that win at other times stay too.
            others = paths.reshape(-1, starts.shape[1])[
                :: 1 + paths.size // (width * starts.shape[1])
            ]
            beam = beam.take(np.union1d(here, _worth(beam.matrices, others).argmax(axis=1)))
        worth = _worth(beam.matrices, starts)
        if (worth.max(axis=1) - values <= GAIN * np.abs(worth).max(axis=1)).all():
            break
        best, values = beam.sequences[worth.argmax(axis=1)], worth.max(axis=1)
        paths = _paths(problem, best, starts)
    return best


def ranked(worth: ex.Array, count: int) -> Indices:
    """Columns: the best of each row, then the second best of each, and so on, without repeats."""
    order = np.argsort(-worth, axis=1, kind="stable")[:, :count].T.ravel()
    return order[np.sort(np.unique(order, return_index=True)[1])[:count]]


def _worth(P: ex.Array, x: ex.Array) -> ex.Array:
    """xᵀPx, with a row for each x."""
    return np.asarray(coordinates(x[:, :, None] * x[:, None]) @ coordinates(P).T)


def _paths(problem: ex.SwitchedLQ, sequences: Indices, starts: ex.Array) -> ex.Array:
    """The directions of the states at the ends of the steps, from each start under its modes."""
    system, count = problem.system, len(starts)
    P, carriers = np.zeros((count, *system.A.shape[1:])), []
    for modes in sequences.T:
        carriers.append(np.empty_like(P))
        for mode in np.unique(modes).tolist():
            rows = modes == mode
            P[rows], carriers[-1][rows] = system.flows[mode].carrying(P[rows])
    paths = [starts]
    for carrier in reversed(carriers):
        x = np.einsum("kij,kj->ki", carrier, paths[-1])
        sizes = np.abs(x).max(axis=1, keepdims=True)
        paths.append(x / np.where(sizes > 0, sizes, 1.0))
    return np.array(paths)
