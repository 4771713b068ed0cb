"""Sets given by linear inequalities. SciPy is imported only where a linear program is solved."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal import inputs
from extremal.errors import ExtremalError, InputError
from extremal.linalg import norm, relative
from extremal.protocols import Array
from extremal.sets import MEMBERSHIP, ConvexSet
from extremal.space import Space

LP_TOLERANCE = 1e-10
"""The tightest feasibility tolerance that HiGHS takes; the programs are scaled to size 1."""

ACTIVE = 1e-7
"""The slack, relative to the points' size, below which a constraint may carry a multiplier."""

SOLVED, INFEASIBLE, UNBOUNDED = 0, 2, 3


def _excess(normals: Array, offsets: Array, x: Array) -> Array:
    size = norm(x)[..., None] + np.abs(offsets)
    worst: Array = relative(x @ normals.T - offsets, size).max(axis=-1)
    return worst


@attrs.frozen(init=False, eq=False)
class HalfSpace(ConvexSet):
    """⟨normal, x⟩ ≤ offset."""

    normal: Array
    offset: float

    def __init__(self, normal: ArrayLike, offset: float = 0.0) -> None:
        direction = np.atleast_1d(inputs.vector(normal, "normal"))
        if not direction.any():
            raise InputError("normal must not be zero")
        self.__attrs_init__(direction, inputs.number(offset, "offset"))

    @property
    def space(self) -> Space:
        return Space(self.normal.shape)

    @property
    def bounded(self) -> bool:
        return False

    def _unit(self) -> tuple[Array, float]:
        length = float(norm(self.normal))
        return self.normal / length, self.offset / length

    def excess(self, x: Array, /) -> Array:
        normal, offset = self._unit()
        return _excess(normal[None], np.array([offset]), x)

    def support(self, v: Array, /) -> Array:
        normal, offset = self._unit()
        along = np.maximum(v @ normal, 0.0)
        aligned = norm(v - along[..., None] * normal) <= MEMBERSHIP * along
        return np.where(aligned, along * offset, math.inf)

    def distance_bound(self, z: Array, candidate: Array, /) -> Array:
        normal, offset = self._unit()
        return np.maximum(z @ normal - offset, 0.0)


@attrs.frozen(init=False, eq=False)
class Polyhedron(ConvexSet):
    """Ax ≤ b. Its support function solves a linear program at each point."""

    A: Array
    b: Array
    _bounded: bool = attrs.field(init=False, repr=False)

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        rows = inputs.matrix(A, "A")
        self.__attrs_init__(rows, inputs.frozen(inputs.shaped(b, "b", rows.shape[:1])))
        if not rows.any(axis=1).all():
            raise InputError(f"row {np.argmin(rows.any(axis=1))} of A must not be zero")
        if self._maximise(np.zeros(rows.shape[1])) == -math.inf:
            raise InputError("the polyhedron is empty: no x has Ax ≤ b")
        object.__setattr__(self, "_bounded", self._spans())

    @property
    def space(self) -> Space:
        return Space(self.A.shape[1:])

    @property
    def bounded(self) -> bool:
        return self._bounded

    def normalised(self) -> tuple[Array, Array]:
        """The same inequalities with rows of length 1."""
        lengths = norm(self.A)
        return self.A / lengths[:, None], self.b / lengths

    def excess(self, x: Array, /) -> Array:
        normals, offsets = self.normalised()
        if not self.bounded:
            return _excess(normals, offsets, x)
        # The farthest face may be a "big M", so the typical face gives the size.
        size = norm(x)[..., None] + np.abs(offsets) + np.median(np.abs(offsets))
        worst: Array = relative(x @ normals.T - offsets, size).max(axis=-1)
        return worst

    def support(self, v: Array, /) -> Array:
        rows = np.reshape(v, (-1, self.A.shape[1]))
        return np.reshape([self._maximise(row) for row in rows], np.shape(v)[:-1])

    def distance_bound(self, z: Array, candidate: Array, /) -> Array:
        """Any multipliers y ≥ 0 give the bound yᵀ(Az − b)/‖Aᵀy‖. These fit z − candidate."""
        from scipy.optimize import nnls

        normals, offsets = self.normalised()
        bounds = np.zeros(len(z))
        for row, (point, near) in enumerate(zip(z, candidate, strict=True)):
            active = offsets - normals @ near <= ACTIVE * (norm(point) + norm(near))
            if active.any() and (length := norm(point - near)) > 0:
                y, _ = nnls(normals[active].T, (point - near) / length)
                margin = y @ (normals[active] @ point - offsets[active])
                bounds[row] = margin / norm(y @ normals[active]) if margin > 0 else 0.0
        return bounds

    def _spans(self) -> bool:
        """Whether every direction is a positive combination of the normals."""
        from scipy.optimize import nnls

        normals, _ = self.normalised()
        if np.linalg.matrix_rank(normals) < normals.shape[1]:
            return False
        _, residual = nnls(normals.T, -normals.sum(axis=0))
        return bool(residual <= MEMBERSHIP * 1e-3 * len(normals))

    def _maximise(self, v: Array) -> float:
        from scipy.optimize import linprog

        if not np.isfinite(v).all():
            return math.nan
        normals, offsets = self.normalised()
        size = float(np.median(np.abs(offsets[offsets != 0]))) if offsets.any() else 1.0
        length = float(norm(v)) or 1.0
        solution = linprog(
            -v / length,
            A_ub=normals,
            b_ub=offsets / size,
            bounds=(None, None),
            method="highs-ds",
            options={
                "presolve": False,  # It cannot tell unbounded from infeasible.
                "primal_feasibility_tolerance": LP_TOLERANCE,
                "dual_feasibility_tolerance": LP_TOLERANCE,
            },
        )
        if solution.status == SOLVED and solution.x is not None:
            return float(v @ solution.x) * size
        if solution.status in (INFEASIBLE, UNBOUNDED):
            return math.inf if solution.status == UNBOUNDED else -math.inf
        raise ExtremalError(f"the polyhedron's linear program failed: {solution.message}")
