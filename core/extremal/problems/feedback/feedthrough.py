"""What a finite H2 norm asks of a controller in continuous time.

The closed loop must have no direct term: D11 + D12·(I − D·D22)⁻¹·D·D21 = 0, where D is the
controller's. That ties some entries of D to the others, or fixes them, most often at zero.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from extremal.errors import InputError
from extremal.problems.feedback.structures import Structure, Ties
from extremal.problems.feedback.systems import System
from extremal.protocols import Array

CANCELLED = 1e-10
"""A sum that is this small a share of its terms counts as zero."""


def without_direct_term(plants: Sequence[System], structure: Structure) -> Structure:
    """The structure of those controllers that leave no direct term from w to z in any loop."""
    m, p = structure.direct.shape
    rows = np.vstack([_equations(plant, m, p) for plant in plants])
    if not len(rows):
        return structure
    low, high = (side[structure.direct].ravel() for side in (structure.low, structure.high))
    # Entries without bounds are tied first, since the bounds of a tied one are harder to keep.
    order = np.argsort(np.isfinite(low) | np.isfinite(high), kind="stable")
    pivots = _eliminate(rows, [int(j) for j in order if low[j] < high[j]])
    solved, columns = rows[list(pivots)], np.array(list(pivots.values()), np.intp)
    solved[np.arange(len(columns)), columns] = 0
    ties = Ties(columns // p, columns % p, solved[:, -1], -solved[:, :-1].reshape(-1, m, p))
    tied = attrs.evolve(structure, ties=ties)
    loose = attrs.evolve(structure, ties=ties, low=structure.low.copy(), high=structure.high.copy())
    loose.low[tied.tied], loose.high[tied.tied] = -np.inf, np.inf
    neutral, generic = (
        loose.controller(loose.clip(size * np.cos(1 + np.arange(len(loose.free)))))
        for size in (0, 1)
    )
    constant = ~ties.M.any(axis=(1, 2))
    excluded = constant & ((ties.c < low[columns]) | (ties.c > high[columns]))
    if any(_remains(plant, neutral.D) for plant in plants) or (
        excluded.any() and "D" in tied.names
    ):
        raise InputError(
            "the H2 norm is infinite for every controller of this structure: none cancels the "
            "direct feedthrough D11 + D12·D·D21 from w to z; make the weights strictly proper, "
            'or use objective="hinf"'
        )
    if any(_remains(plant, generic.D) for plant in plants):
        raise InputError(
            "the H2 norm is infinite for all but a curved set of controllers, because of the "
            "direct feedthrough from w to z; set entries of the controller's D to zero by pattern"
        )
    return tied


def _blocks(plant: System, m: int, p: int) -> tuple[Array, Array, Array, Array]:
    return plant.D[:-p, :-m], plant.D[:-p, -m:], plant.D[-p:, :-m], plant.D[-p:, -m:]


def _equations(plant: System, m: int, p: int) -> Array:
    """Rows [a, b] with a·vec(D) = b. With D22 they are those of the tangent at one solution."""
    D11, D12, D21, D22 = _blocks(plant, m, p)
    target = -D11
    if D22.any() and D11.any():
        effective = np.linalg.pinv(D12) @ target @ np.linalg.pinv(D21)
        left, right = np.eye(m) + effective @ D22, np.eye(p) + D22 @ effective
        D12, D21 = D12 @ left, right @ D21
        target = D12 @ effective @ np.linalg.pinv(right) @ D21
    i, j = np.flatnonzero(D12.any(axis=1)), np.flatnonzero(D21.any(axis=0))
    if not (len(i) and len(j)):
        return np.zeros((int(D11.any()), m * p + 1))
    return np.column_stack([np.kron(D12[i], D21[:, j].T), target[np.ix_(i, j)].ravel()])


def _eliminate(rows: Array, columns: list[int]) -> dict[int, int]:
    """Gauss-Jordan elimination in place, on these columns. It returns the column of each pivot."""
    pivots: dict[int, int] = {}
    for column in columns:
        sizes = np.abs(rows[:, column]) / (np.abs(rows[:, :-1]).max(axis=1) + np.finfo(float).tiny)
        sizes[list(pivots)] = 0
        if sizes[row := int(sizes.argmax())] > 0:
            pivot = rows[row] / rows[row, column]
            change = np.outer(rows[:, column], pivot)
            rows[:] = np.where(np.abs(rows - change) > CANCELLED * np.abs(change), rows - change, 0)
            rows[row], pivots[row] = pivot, column
    return pivots


def _remains(plant: System, D: Array) -> bool:
    D11, D12, D21, D22 = _blocks(plant, *D.shape)
    effective = np.linalg.pinv(np.eye(len(D)) - D @ D22) @ D if D22.any() else D
    terms = np.abs(D11) + np.abs(D12) @ np.abs(effective) @ np.abs(D21)
    return bool((np.abs(D11 + D12 @ effective @ D21) > 100 * CANCELLED * terms).any())
