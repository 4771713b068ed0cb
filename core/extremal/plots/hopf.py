"""A slice of a Hamilton-Jacobi solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from extremal.api import solve
from extremal.basics import inputs
from extremal.errors import InputError
from extremal.plots.canvas import Plane, axes_or_new
from extremal.problems.hopf.hamilton_jacobi import HamiltonJacobi
from extremal.registry.discovery import Registry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 1e-6


def level_sets(
    problem: HamiltonJacobi,
    time: float | None = None,
    *,
    limits: ArrayLike = (-10, 10),
    plane: tuple[int, int] = (0, 1),
    through: ArrayLike = 0.0,
    levels: int | ArrayLike = 12,
    resolution: int = 200,
    ax: Axes | None = None,
    using: Mapping[str, object] | None = None,
    registry: Registry | None = None,
) -> Axes:
    """Solve the problem's equation on a plane, and draw φ(·, time) with its level sets.

    The coordinates `plane` vary within `limits`, and the others are those of `through`. `time` may
    be left out if the problem has only one. A point that does not converge stays blank.
    """
    inputs.instance(problem, HamiltonJacobi, "problem")
    if time is None and len(np.unique(problem.times)) != 1:
        raise InputError("time must be given, since the problem has no single one")
    time = inputs.number(problem.times[0] if time is None else time, "time", low=0)
    grid = Plane(problem.points.shape[1], plane, limits, through, resolution)
    ax = axes_or_new(ax)
    on_grid = HamiltonJacobi(problem.hamiltonian, problem.initial, grid.points, time)
    result = solve(on_grid, tol=TOLERANCE, using=using, registry=registry)
    grid.draw(ax, np.where(result.point_converged, result.value, np.nan), "φ", levels)
    ax.set(title=f"t = {time:g}", aspect="equal")
    return ax
