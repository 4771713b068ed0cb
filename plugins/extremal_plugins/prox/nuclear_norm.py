"""The prox of the nuclear norm: U·max(Σ − step, 0)·V* for Z = UΣV*."""

import attrs
import numpy as np

import extremal as ex

RESOLVED = 1e-3
"""Eigenvalues of Z*Z resolve singular values above this share of the largest, to 13 digits."""


@attrs.frozen
class SingularValueThreshold:
    """Where the step is not tiny, it decomposes Z*Z, which costs a third of decomposing Z."""

    def bind(self, function: ex.NuclearNorm, context: ex.Context) -> ex.Prox:
        return lambda Z, step: np.array(list(map(_threshold, Z, step.ravel())))


def _threshold(Z: ex.Array, step: float) -> ex.Array:
    if Z.shape[0] < Z.shape[1]:
        return _threshold(Z.T, step).T
    top = float(np.abs(Z).max())
    if not 0 < top < np.inf:
        return Z.copy()
    unit, level = Z / top, step / top
    if level > RESOLVED:
        squares, V = np.linalg.eigh(unit.conj().T @ unit)
        singular = np.sqrt(np.maximum(squares, 0.0))
        if level > RESOLVED * singular[-1]:
            V, singular = V[:, singular > level], singular[singular > level]
            return np.asarray((Z @ V * (1 - level / singular)) @ V.conj().T)
    U, singular, Vh = np.linalg.svd(Z, full_matrices=False)
    return np.asarray((U * np.maximum(singular - step, 0.0)) @ Vh)
