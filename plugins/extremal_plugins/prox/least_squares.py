"""The prox of ½‖Ax − b‖², which solves (I + step·A*A)x = z + step·A*b."""

import attrs
import numpy as np

import extremal as ex


@attrs.frozen
class Decomposed:
    """One singular value decomposition serves every step."""

    def decline(self, function: ex.LeastSquares) -> str | None:
        dense = isinstance(function.A.entries, np.ndarray)
        return None if dense or function.A.diagonal is not None else "A must be dense or diagonal"

    def bind(self, function: ex.LeastSquares, context: ex.Context) -> ex.Prox:
        b = function.b.T  # Below, the entries of a column of x run along the last axis.
        if (a := function.A.diagonal) is not None:
            pull, squares = a.conj() * b, np.abs(a) ** 2
            return lambda z, step: _turned((_turned(z) + step * pull) / (1 + step * squares))
        U, singular, Vh = function.A.svd
        goal, V = b @ U.conj() / singular, Vh.conj()

        def prox(z: ex.Array, step: ex.Array) -> ex.Array:
            along, stiffness = _turned(z) @ Vh.T, step * singular**2
            return z + _turned((stiffness / (1 + stiffness) * (goal - along)) @ V)

        return prox


def _turned(z: ex.Array) -> ex.Array:
    return z.swapaxes(1, -1)
