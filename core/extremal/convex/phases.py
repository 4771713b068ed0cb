"""Complex vectors, for functions that see only the modulus of each entry."""

import numpy as np

from extremal.protocols import Array, Prox


def keeping_phases(prox: Prox) -> Prox:
    """Such a function's prox changes the moduli as it would real entries, and keeps the phases."""

    def apply(z: Array, step: Array) -> Array:
        if z.dtype.kind != "c":
            return prox(z, step)
        moduli = np.abs(z)
        return z * (prox(moduli, step) / np.where(moduli > 0, moduli, 1.0))

    return apply
