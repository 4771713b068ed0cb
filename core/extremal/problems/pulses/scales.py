"""The natural sizes of a task, from which the default guess and weight follow.

They are taken in the states that the task starts and ends in, so that they do not grow with the
number of levels at which an oscillator is cut off. A mixture ρ of states is given as F, with
ρ = F·F†.
"""

import numpy as np

from extremal.basics import inputs
from extremal.problems.pulses.hamiltonians import Hamiltonians
from extremal.problems.pulses.matrices import (
    DIAGONALISED,
    Complex,
    Matrix,
    extremes,
    identity_like,
    largest,
)
from extremal.protocols import Array

FAINT = 1e-2
"""A control that acts on the ends with less than this share of its strength acts elsewhere."""


def mixture(*states: Complex) -> Complex:
    """F for equal shares of some kets or density matrices."""
    columns = []
    for state in states:
        weights, vectors = np.linalg.eigh(state) if state.ndim > 1 else (1.0, state[:, None])
        columns.append(vectors * np.sqrt(np.maximum(weights, 0) / len(states)))
    return np.hstack(columns)


def strengths(H: Hamiltonians, ends: Complex) -> Array:
    """For each control, the rate at which it moves a mixture of the ends; or else any state."""
    found = [
        [(_spread(C, ends), _spread(C, identity_like(C)), largest(C)) for C in controls]
        for controls in (H.of_member(i)[1 : 1 + H.controls] for i in range(H.members))
    ]
    local, overall, size = np.max(found, axis=0).T
    overall = np.where(overall > inputs.SYMMETRY * size, overall, size)
    return np.asarray(np.where(local > FAINT * overall, local, overall))


def bandwidth(H: Hamiltonians, ends: Complex) -> float:
    """The range of energies among the ends, and the states that the controls couple them to."""
    members, reached = [H.of_member(i) for i in range(H.members)], [ends]
    for j in range(1, 1 + H.controls):
        coupled = np.hstack([terms[j] @ ends for terms in members])
        reached.append(coupled / (np.linalg.norm(coupled) or 1.0) / np.sqrt(H.controls))
    F, heights = np.hstack(reached), np.r_[1, np.abs(H.sweep).max(axis=(0, 1))]
    widths = [[_width(D, F) for D in (each[0], *each[1 + H.controls :])] for each in members]
    return float(np.max(widths @ heights))


def _width(drift: Matrix, F: Complex) -> float:
    energy = drift / 2 + drift.conj().T / 2
    whole = np.ptp(extremes(energy)) if len(F) <= DIAGONALISED else np.inf
    return min(4 * _spread(energy, F), float(whole))


def _spread(H: Matrix, F: Matrix) -> float:
    """The standard deviation of a Hermitian matrix, in the state F·F† of any trace."""
    moved, trace = H @ F, (abs(F) ** 2).sum()
    centred = moved - (F.conj() * moved).sum() / trace * F
    return float(np.sqrt((abs(centred) ** 2).sum() / trace))
