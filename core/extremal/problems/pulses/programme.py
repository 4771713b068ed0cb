"""A quadratic within the limits of a pulse, and the linear systems that its solvers meet.

Each limit confines a linear *image* of the step to an interval or a disc. An image has a row for
each interval, and the columns of `split`; the last row of the slews is idle. The Hessian of any
penalty on the image is banded, so that a system costs time linear in the number of intervals.
"""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from extremal.numerics.linalg import EPSILON
from extremal.problems.pulses.limits import Limits
from extremal.problems.pulses.matrices import Complex
from extremal.protocols import Array

ROUNDING = 64 * EPSILON
"""The distance from the limits that is put down to rounding, relative to the pulse's height."""

STIFFEST = 1e7
"""The largest penalty, relative to the quadratic's own curvature."""


@attrs.frozen(eq=False, slots=False)
class Quadratic:
    """The Hessian diag(diagonal) + rowsᵀ·diag(signs)·rows + matrix, on flattened pulses."""

    diagonal: Array
    """Positive, and shaped like a pulse."""
    rows: Array | None = None
    signs: Array | float = 1.0
    matrix: Array | None = None

    def __call__(self, step: Array) -> Array:
        """Its product with a change of the pulse."""
        image, flat = np.ravel(self.diagonal * step), step.ravel()
        if self.rows is not None:
            image += (self.signs * (self.rows @ flat)) @ self.rows
        if self.matrix is not None:
            image += self.matrix @ flat
        return image.reshape(step.shape)

    @cached_property
    def factorised(self) -> list[tuple[Limits, Array, Callable[[Array], Array]]]:
        """The last limits and bands that it was factorised with, and the solver for those."""
        return []

    @cached_property
    def size(self) -> Array:
        """About the curvature along each entry."""
        rest = np.zeros(self.diagonal.size)
        if self.rows is not None:
            rest += np.einsum("ri,ri->i", self.rows, self.rows)
        if self.matrix is not None:
            rest += np.abs(np.diagonal(self.matrix))
        return np.asarray(self.diagonal + rest.reshape(self.diagonal.shape).mean(axis=0))


def split(limits: Limits, columns: Array) -> tuple[Array, Array, Array]:
    """The columns of the bounds, of the slews, and as (intervals, pairs, 2) of the discs."""
    intervals, m = limits.low.shape
    discs = columns[:, 2 * m :].reshape(intervals, len(limits.pairs), 2)
    return columns[:, :m], columns[:, m : 2 * m], discs


def transposed(limits: Limits, forces: Array) -> Array:
    """What the forces add to a gradient."""
    (bounds, slews, _), m = split(limits, forces), limits.low.shape[1]
    total = bounds - slews + forces[:, 2 * m :] @ np.eye(m)[limits.pairs.ravel()]
    total[1:] += slews[:-1]
    return np.asarray(total)


class Programme:
    """Minimise ⟨gradient, d⟩ + ½⟨d, Hd⟩ with u + d within the limits."""

    def __init__(self, limits: Limits, u: Array, gradient: Array, H: Quadratic) -> None:
        self.limits, self.u, self.gradient, self.H = limits, u, gradient, H
        self.m, self.paired = u.shape[1], limits.pairs.ravel()
        values, slopes, _ = split(limits, self.image(u))
        self.centres = np.ascontiguousarray(u[:, self.paired])
        jumps = np.vstack([limits.jumps, np.full(self.m, np.inf)])
        self.least = np.hstack([limits.low - values, -jumps - slopes, self.centres - np.inf])
        self.most = np.hstack([limits.high - values, jumps - slopes, self.centres + np.inf])
        self.can_bind = bool(len(self.paired) or np.isfinite([self.least, self.most]).any())
        self.height = np.abs(u).max(axis=0)

    @cached_property
    def scale(self) -> Array:
        """For each entry of an image, the curvature that a penalty has to outweigh."""
        push = np.abs(self.gradient).mean(axis=0) / np.where(self.height > 0, self.height, np.inf)
        return self.widened(np.maximum(self.H.size, np.minimum(push, self.H.size / EPSILON)))

    def image(self, step: Array) -> Array:
        """Of a step."""
        m, image = self.m, np.zeros((len(step), 2 * self.m + len(self.paired)))
        image[:, :m], image[:, 2 * m :] = step, step[:, self.paired]
        image[:-1, m : 2 * m] = step[1:] - step[:-1]
        return image

    def widened(self, sizes: Array) -> Array:
        """From a size for each entry of a step to one for each of an image. A disc has just one."""
        discs = sizes[:, self.limits.pairs].max(axis=2).repeat(2, axis=1)
        return np.hstack([sizes, sizes, discs])

    def points(self, image: Array) -> Complex:
        """Where the pulse then lies in the plane of each disc."""
        return np.ascontiguousarray(self.centres + image[:, 2 * self.m :]).view(complex)

    def bands(self, held: Array, points: Complex, even: Array, radial: Array) -> Array:
        """The lower bands of H's diagonal plus a penalty's Hessian, as LAPACK stores them.

        `held` is its curvature for the bounds and the slews. For a disc it is even·I + radial·ppᵀ.
        """
        m = self.m
        bands = np.zeros((m + 1, *self.u.shape))
        bands[0], bands[m] = held[:, :m] + held[:, m : 2 * m], -held[:, m : 2 * m]
        bands[0, 1:] += held[:-1, m : 2 * m]
        for p, (i, j) in enumerate(self.limits.pairs):
            a, b = points[:, p].real, points[:, p].imag
            bands[0, :, i] += even[:, p] + radial[:, p] * a * a
            bands[0, :, j] += even[:, p] + radial[:, p] * b * b
            bands[abs(i - j), :, min(i, j)] += radial[:, p] * a * b
        # Without the margin, rounding in a stiff penalty could outweigh H.
        bands[0] = bands[0] * (1 + ROUNDING) + self.H.diagonal
        return bands.reshape(m + 1, -1)

    def solve(self, bands: Array, slope: Array) -> Array:
        """Newton's step for this slope, if H's diagonal is replaced by the bands."""
        last = self.H.factorised
        if not (last and last[0][0] is self.limits and np.array_equal(last[0][1], bands)):
            is_banded = self.limits.basis is None and self.H.matrix is None
            last[:] = [(self.limits, bands, (self._banded if is_banded else self._dense)(bands))]
        return -last[0][2](slope.ravel()).reshape(slope.shape)

    def _banded(self, bands: Array) -> Callable[[Array], Array]:
        """By Cholesky's method on the bands, and Woodbury's identity for the rows."""
        from scipy.linalg.lapack import dgetrf, dgetrs, dpbtrf, dpbtrs

        factor, failed = dpbtrf(bands, lower=1) if bands[1:].any() else (None, 0)
        if failed:
            raise np.linalg.LinAlgError("the bands are not positive definite")

        inverse = 1 / bands[0]

        def solve(b: Array) -> Array:
            return np.asarray(b * inverse if factor is None else dpbtrs(factor, b.T, lower=1)[0].T)

        if (rows := self.H.rows) is None or not len(rows):
            return solve
        solved = solve(rows)
        core, pivots, _ = dgetrf(np.eye(len(rows)) * self.H.signs + solved @ rows.T)
        return lambda b: solve(b) - dgetrs(core, pivots, solved @ b)[0] @ solved

    def _dense(self, bands: Array) -> Callable[[Array], Array]:
        from scipy.linalg import cho_factor, cho_solve
        from scipy.sparse import dia_array

        size = bands.shape[1]
        lower = dia_array((bands, -np.arange(len(bands))), shape=(size, size))
        if self.limits.basis is None:
            M = lower.toarray()
        else:
            half = self._reduced(lower @ self._columns)
            M = half + half.T - self._reduced(bands[0][:, None] * self._columns)
        factor = cho_factor(M + self._rest, lower=True, overwrite_a=True, check_finite=False)
        if self.limits.basis is None:
            return lambda b: cho_solve(factor, b, check_finite=False)
        columns = self._columns
        return lambda b: columns @ cho_solve(factor, b @ columns, check_finite=False)

    @cached_property
    def _columns(self) -> Array:
        """The basis, for flattened pulses."""
        assert self.limits.basis is not None
        return np.asarray(np.kron(self.limits.basis, np.eye(self.m)), float)

    def _reduced(self, columns: Array) -> Array:
        """The coefficients of flattened pulses in the basis."""
        if (basis := self.limits.basis) is None:
            return columns
        return (basis.T @ columns.reshape(len(basis), -1)).reshape(-1, columns.shape[1])

    @cached_property
    def _rest(self) -> Array | float:
        """H without its diagonal part, in the basis."""
        rest: Array | float = 0.0
        if self.H.rows is not None:
            columns = self._reduced(self.H.rows.T)
            rest += columns * self.H.signs @ columns.T
        if self.H.matrix is not None:
            rest += self._reduced(self._reduced(self.H.matrix).T)
        return rest
