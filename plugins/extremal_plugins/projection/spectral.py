"""Projections that act on the spectrum of a real or complex matrix."""

import attrs
import numpy as np

import extremal as ex


@attrs.frozen
class ClipSingularValues:
    """U·min(Σ, 1)·V* for Z = UΣV*."""

    def bind(self, ball: ex.SpectralBall, context: ex.Context) -> ex.Projection:
        def project(Z: ex.Array) -> ex.Array:
            U, singular, Vh = np.linalg.svd(Z, full_matrices=False)
            clipped = (U * np.minimum(singular, 1)[:, None, :]) @ Vh
            return np.where(singular[:, :1, None] <= 1, Z, clipped)

        return project


@attrs.frozen
class ProjectEigenvalues:
    """V·P(Λ)·V* for the Hermitian part VΛV* of Z, where P projects on the simplex."""

    def bind(self, spectraplex: ex.Spectraplex, context: ex.Context) -> ex.Projection:
        on_simplex = context.projection(ex.Simplex())

        def project(Z: ex.Array) -> ex.Array:
            eigenvalues, V = np.linalg.eigh((Z + Z.conj().mT) / 2)
            X: ex.Array = (V * on_simplex(eigenvalues)[:, None, :]) @ V.conj().mT
            return (X + X.conj().mT) / 2

        return project
