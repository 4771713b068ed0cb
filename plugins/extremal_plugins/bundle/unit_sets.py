"""An importance problem in the coordinates of the compiled solver, where its set is a unit one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import extremal as ex
from extremal.kit.bundle import coordinates
from extremal_plugins.bundle.geometry import BALL, CUBE, SIMPLEX, SPECTRAL_BALL, SPECTRAPLEX


class UnitFrame(NamedTuple):
    """The pieces as real rows on a unit set, and the way back for its points."""

    kind: int
    order: int
    """Of the matrices, and zero for vectors."""
    slopes: ex.Array
    offsets: ex.Array
    restore: Callable[[ex.Array], ex.Array]


def unit_frame(slopes: ex.Array, offsets: ex.Array, domain: ex.ConvexSet) -> UnitFrame | None:
    """None if the compiled solver does not know the set."""
    match domain:
        case ex.SpectralBall():
            return _of_matrices(SPECTRAL_BALL, slopes, offsets)
        case ex.Spectraplex():
            return _of_matrices(SPECTRAPLEX, (slopes + slopes.conj().mT) / 2, offsets)
        case ex.Simplex():
            return UnitFrame(SIMPLEX, 0, domain.total * slopes, offsets, lambda x: domain.total * x)
        case ex.Box():
            low, high = domain.lower, domain.upper
            frame = _of_vectors(CUBE, slopes, offsets, (high - low) / 2, (high + low) / 2)
            return frame._replace(restore=lambda x: np.clip(frame.restore(x), low, high))
        case ex.Ball(p=2 | math.inf):
            kind = BALL if domain.p == 2 else CUBE
            return _of_vectors(kind, slopes, offsets, domain.radius, domain.center)
        case ex.Ball(p=1):  # It is the image of a simplex under (u, v) ↦ u − v.
            frame, n = (
                _of_vectors(SIMPLEX, slopes, offsets, domain.radius, domain.center),
                len(slopes.T),
            )
            return frame._replace(
                slopes=np.hstack([frame.slopes, -frame.slopes]),
                restore=lambda x: frame.restore(x[:, :n] - x[:, n:]),
            )
        case ex.Ellipsoid():
            spectrum, center = domain.spectrum, 0.0 if domain.center is None else domain.center
            axes = np.sqrt(spectrum.values)
            return UnitFrame(
                BALL,
                0,
                spectrum.rotate(slopes) * axes,
                offsets + (slopes * center).sum(axis=1),
                lambda x: center + spectrum.unrotate(x * axes),
            )
    return None


def _of_vectors(
    kind: int, slopes: ex.Array, offsets: ex.Array, axes: ex.Array | float, center: ex.Array | None
) -> UnitFrame:
    middle = np.broadcast_to(0.0 if center is None else center, slopes.shape[1:])
    return UnitFrame(kind, 0, slopes * axes, offsets + slopes @ middle, lambda x: middle + x * axes)


def _of_matrices(kind: int, slopes: ex.Array, offsets: ex.Array) -> UnitFrame:
    """A rectangular contraction is a corner of a square one."""
    _, rows, columns = slopes.shape
    n = max(rows, columns)
    square = (
        slopes if rows == columns else np.pad(slopes, [(0, 0), (0, n - rows), (0, n - columns)])
    )

    def restore(x: ex.Array) -> ex.Array:
        return np.ascontiguousarray(x.view(slopes.dtype).reshape(-1, n, n)[:, :rows, :columns])

    return UnitFrame(kind, n, coordinates(square), offsets, restore)
