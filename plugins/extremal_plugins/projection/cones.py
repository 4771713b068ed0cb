"""The projections on the second-order cone and on the semidefinite matrices."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Kernel, Lanes, lanes, shrinkage


def onto_cone(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """(t, u) stays if ‖u‖ ≤ t, and else goes to s·(1, u/‖u‖) with s = max(t + ‖u‖, 0)/2."""
    height = 1.0 * z[0]
    z[0] = lanes.full(z, 0.0)
    radius = shrinkage.norm_2(z, work, data)
    middle = np.maximum(0.5 * (height + radius), 0.0)
    factor = np.where(radius <= height, 1.0, middle / np.maximum(radius, shrinkage.TINY))
    for i in lanes.rows(z):
        z[i] = factor * z[i]
    z[0] = np.where(radius <= height, height, middle)


@attrs.frozen
class OntoCone:
    """Averages the height and the radius."""

    def bind(self, cone: ex.SecondOrderCone, context: ex.Context) -> Kernel:
        return Kernel(onto_cone)


@attrs.frozen
class ClipEigenvalues:
    """V·max(Λ, 0)·V* for the Hermitian part VΛV* of Z."""

    def bind(self, cone: ex.PositiveSemidefinite, context: ex.Context) -> ex.Projection:
        def project(Z: ex.Array) -> ex.Array:
            eigenvalues, V = np.linalg.eigh((Z + Z.conj().mT) / 2)
            X: ex.Array = (V * np.maximum(eigenvalues, 0.0)[:, None, :]) @ V.conj().mT
            return (X + X.conj().mT) / 2

        return project
