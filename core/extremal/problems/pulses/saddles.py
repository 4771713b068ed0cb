"""Tells a minimum from a saddle, using gradients alone."""

from collections.abc import Callable

import numpy as np

from extremal.protocols import Array

DIRECTIONS = 16
RESOLUTION = 1e-6
"""Differences of gradients give the curvatures to this fraction of the largest."""


def least_curvature(
    gradient: Callable[[Array], Array], x: Array, units: Array, reach: Array
) -> float:
    """The least curvature at x that Lanczos' method finds, with x measured in `units`.

    An entry whose unit is zero stays fixed, and no entry moves by more than its `reach`.
    """
    basis: list[Array] = []
    images: list[Array] = []
    vector = np.random.default_rng(0).normal(size=x.size) * (units.ravel() > 0)
    for _ in range(DIRECTIONS):
        length = np.linalg.norm(vector)
        for known in basis * 2:
            vector = vector - (known @ vector) * known
        if not np.linalg.norm(vector) > RESOLUTION * length:
            break
        basis.append(vector / np.linalg.norm(vector))
        direction = units * basis[-1].reshape(x.shape)
        step = 1 / np.max(np.abs(direction) / reach)
        change = gradient(x + step * direction) - gradient(x - step * direction)
        vector = np.nan_to_num(units * change / (2 * step)).ravel()
        images.append(vector)
    if not basis:
        return 0.0
    curvatures = np.linalg.eigvalsh(np.array(images) @ np.array(basis).T)
    return float(curvatures[0] + RESOLUTION * np.abs(curvatures).max())
