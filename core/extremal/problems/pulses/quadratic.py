"""The step that minimises a quadratic within the limits of a pulse.

Each limit confines a linear image of the pulse to an interval or a disc. The method of multipliers
penalises the distance from those, and Newton's method with an exact line search minimises the sum.
The penalty's Hessian is banded, so that a step costs time linear in the number of intervals.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from extremal.numerics.linalg import EPSILON
from extremal.problems.pulses.limits import Limits
from extremal.protocols import Array

COLD, WARM, STIFFEST, GROWTH = 1.0, 1e3, 1e7, 30.0
"""The penalty over the quadratic's own curvature: at first, without and with known multipliers; at
most; and its factor from one update of the multipliers to the next."""

UPDATES, NEWTON_STEPS = 25, 60

SOLVED = 1e-8
"""Newton's method ends once a step's gain is below this share of the first."""

FEASIBLE = 64 * EPSILON
"""The distance from the limits at which the method ends, relative to the pulse's height."""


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
    def size(self) -> Array:
        """About the curvature along each entry."""
        rest = np.zeros(self.diagonal.size)
        if self.rows is not None:
            rest += np.einsum("ri,ri->i", self.rows, self.rows)
        if self.matrix is not None:
            rest += np.abs(np.diagonal(self.matrix))
        return np.asarray(self.diagonal + rest.reshape(self.diagonal.shape).mean(axis=0))


class Solution(NamedTuple):
    """A minimiser, with the forces by which the limits hold it."""

    step: Array
    forces: Array
    """A row for each interval, with the columns of `split`."""
    is_exact: bool
    """False if the method ran out of iterations, as it does where the limits leave no pulse."""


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


def minimise(
    limits: Limits, u: Array, gradient: Array, H: Quadratic, forces: Array | None = None
) -> Solution | None:
    """The d that minimises ⟨gradient, d⟩ + ½⟨d, Hd⟩ with u + d within the limits.

    u must lie in the span of the basis. `forces` from a similar problem make it faster. The answer
    is None if H is not positive definite along the limits that bind.
    """
    try:
        return _Programme(limits, u, gradient, H).solve(forces)
    except np.linalg.LinAlgError:
        return None


def promise(limits: Limits, u: Array, gradient: Array, metric: Array) -> float:
    """The most that ⟨gradient, d⟩ + ½⟨d, metric·d⟩ falls, beyond what rounding in u explains."""
    found = minimise(limits, u, gradient, Quadratic(metric))
    if found is None or not found.is_exact:
        return np.inf
    fall = -np.vdot(found.step, gradient + metric * found.step / 2)
    return float(fall - FEASIBLE * np.sum(np.abs(gradient) * np.abs(u).max(axis=0)))


def nearest(limits: Limits, u: Array, units: Array) -> Array:
    """The nearest pulse within the limits, where each control is measured in its unit."""
    if limits.is_box or limits.holds(u, units):
        return limits.trimmed(u)
    u, H = limits.spanned(u), Quadratic(np.ones(u.shape) / units**2)
    for _ in range(2):  # The second pass removes the rounding that a distant start leaves.
        if found := minimise(limits, u, np.zeros(u.shape), H):
            u = limits.spanned(u + found.step)
    return limits.trimmed(u)


class _Programme:
    """Images of a step have the columns of `split`. The last row of the slews is idle."""

    def __init__(self, limits: Limits, u: Array, gradient: Array, H: Quadratic) -> None:
        self.limits, self.u, self.gradient, self.H = limits, u, gradient, H
        self.m, self.paired = u.shape[1], limits.pairs.ravel()
        values, slopes, self.centres = split(limits, self._image(u))
        jumps = np.vstack([limits.jumps, np.full(self.m, np.inf)])
        self.least = np.hstack([limits.low - values, -jumps - slopes])
        self.most = np.hstack([limits.high - values, jumps - slopes])
        self._factorised: tuple[Array, Callable[[Array], Array]] | None = None

    def solve(self, forces: Array | None) -> Solution:
        step, stiffness = np.zeros(self.u.shape), COLD if forces is None else WARM
        height = np.abs(self.u).max(axis=0)
        push = np.abs(self.gradient).mean(axis=0) / np.where(height > 0, height, np.inf)
        scale = self._for_limits(np.maximum(self.H.size, np.minimum(push, self.H.size / EPSILON)))
        forces = np.zeros(scale.shape) if forces is None else forces
        for _ in range(UPDATES):
            penalty = stiffness * scale
            shift = forces / penalty
            step, settled = self._descend(step, shift, penalty)
            excess = self._excess(self._image(step) + shift)
            forces = penalty * excess
            reach = np.maximum(height, np.abs(step).max(axis=0)) * np.ones(step.shape)
            if settled and (np.abs(excess - shift) <= FEASIBLE * self._for_limits(reach)).all():
                return Solution(step, forces, True)
            stiffness = min(GROWTH * stiffness, STIFFEST)
        return Solution(step, forces, False)

    def _descend(self, step: Array, shift: Array, penalty: Array) -> tuple[Array, bool]:
        """Minimise the quadratic plus ½·penalty·distance², and say whether that succeeded."""
        first = 0.0
        for _ in range(NEWTON_STEPS):
            image, smooth = self._image(step) + shift, self.gradient + self.H(step)
            slope = smooth + transposed(self.limits, penalty * self._excess(image))
            way = -self._solver(self._bands(image, penalty))(slope.ravel()).reshape(step.shape)
            gain = -float(np.vdot(slope, way))
            first = first or gain
            if not gain > 0:
                return step, True
            step = step + self._length(image, smooth, way, penalty) * way
            rounding = FEASIBLE * (np.abs(self.u) + np.abs(step)).max(axis=0)
            if gain <= SOLVED * first or (np.abs(way) <= rounding).all():
                return step, True
        return step, False

    def _length(self, image: Array, smooth: Array, way: Array, penalty: Array) -> float:
        """Where the penalised quadratic is least along a way, up to the whole of it."""
        from scipy.optimize import brentq

        moved, slope, bend = self._image(way), np.vdot(smooth, way), np.vdot(way, self.H(way))
        weighted = penalty * moved

        def derivative(t: float) -> float:
            return float(slope + t * bend + np.vdot(weighted, self._excess(image + t * moved)))

        start = derivative(0.0)
        if start >= 0 or derivative(1.0) <= -SOLVED * start:
            return 1.0
        return float(brentq(derivative, 0, 1, xtol=1e-300, rtol=1e-9, disp=False))

    def _image(self, step: Array) -> Array:
        image = np.concatenate([step, step, step[:, self.paired]], axis=1)
        image[:-1, self.m : 2 * self.m], image[-1, self.m : 2 * self.m] = step[1:] - step[:-1], 0
        return image

    def _for_limits(self, sizes: Array) -> Array:
        """From a size for each entry to one for each column of an image. A disc has just one."""
        discs = sizes[:, self.limits.pairs].max(axis=2).repeat(2, axis=1)
        return np.hstack([sizes, sizes, discs])

    def _excess(self, image: Array) -> Array:
        """An image minus the nearest one within the limits."""
        straight = image[:, : 2 * self.m]
        excess = straight - np.minimum(np.maximum(straight, self.least), self.most)
        if not len(self.paired):
            return excess
        points, beyond = self._on_discs(image)
        return np.hstack([excess, (points * beyond[..., None]).reshape(len(image), -1)])

    def _on_discs(self, image: Array) -> tuple[Array, Array]:
        """The points in the planes of the discs, and the share of each that lies outside."""
        points = self.centres + split(self.limits, image)[2]
        lengths = np.hypot(points[..., 0], points[..., 1])
        return points, np.maximum(lengths - self.limits.radii, 0) / np.where(lengths, lengths, 1)

    def _bands(self, image: Array, penalty: Array) -> Array:
        """The lower bands of the penalty's Hessian plus H's diagonal, as LAPACK stores them."""
        m, straight = self.m, image[:, : 2 * self.m]
        held = penalty[:, : 2 * m] * ((straight <= self.least) | (straight >= self.most))
        bands = np.zeros((m + 1, *self.u.shape))
        bands[0], bands[m] = held[:, :m] + held[:, m:], -held[:, m:]
        bands[0, 1:] += held[:-1, m:]
        points, beyond = self._on_discs(image)
        for p, (i, j) in enumerate(self.limits.pairs):
            (a, b), share = points[:, p].T, beyond[:, p]
            stiff = penalty[:, 2 * (m + p)] * (share > 0)
            radial = stiff * (1 - share) / np.where(share > 0, a * a + b * b, 1)
            bands[0, :, i] += stiff * share + radial * a * a
            bands[0, :, j] += stiff * share + radial * b * b
            bands[abs(i - j), :, min(i, j)] += radial * a * b
        # Without the margin, rounding in a stiff penalty could outweigh H.
        bands[0] = bands[0] * (1 + FEASIBLE) + self.H.diagonal
        return bands.reshape(m + 1, -1)

    def _solver(self, bands: Array) -> Callable[[Array], Array]:
        if self._factorised is None or not np.array_equal(self._factorised[0], bands):
            is_banded = self.limits.basis is None and self.H.matrix is None
            self._factorised = bands, self._banded(bands) if is_banded else self._dense(bands)
        return self._factorised[1]

    def _banded(self, bands: Array) -> Callable[[Array], Array]:
        """By Cholesky's method on the bands, and Woodbury's identity for the rows."""
        from scipy.linalg import cho_solve_banded, cholesky_banded, lu_factor, lu_solve

        factor = cholesky_banded(bands, lower=True, check_finite=False) if bands[1:].any() else None

        def solve(b: Array) -> Array:
            if factor is None:
                return np.asarray(b / bands[0])
            return np.asarray(cho_solve_banded((factor, True), b.T, check_finite=False).T)

        if (rows := self.H.rows) is None:
            return solve
        solved = solve(rows)
        core = lu_factor(np.eye(len(rows)) * self.H.signs + solved @ rows.T, check_finite=False)
        return lambda b: solve(b) - lu_solve(core, solved @ b, check_finite=False) @ solved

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
        return lambda b: self._columns @ cho_solve(factor, b @ self._columns, check_finite=False)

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
