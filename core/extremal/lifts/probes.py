"""What a real solver makes of a lift."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics.quiet import silenced
from extremal.lifts.data import Lift
from extremal.protocols import Array
from extremal.registry.selection import require

TOLERANCES = (1e-13, 1e-10, 1e-8)
"""Clarabel ends at its best when the first is out of reach; the others are for when it fails."""

STEP = 0.85
"""Shorter steps than Clarabel's own keep it central, and so gain the last digits."""


def extreme(lift: Lift, arguments: Sequence[ArrayLike | None], direction: Array) -> Array:
    """The argument that is None, as far along `direction` as the others allow; NaN on failure."""
    require("cvxpy", "solving a lift")
    import cvxpy as cp

    # The solver's variable counts in the units of the error.
    unit = 1 / np.max(np.abs(direction))
    free = cp.Variable(direction.shape, symmetric=direction.ndim == 2)
    constraints = lift.constraints(*(unit * free if each is None else each for each in arguments))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(unit * direction, free))), constraints)
    for tol in TOLERANCES:
        with suppress(cp.SolverError), silenced():
            tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
            problem.solve("CLARABEL", warm_start=False, max_step_fraction=STEP, **tolerances)
            if free.value is not None:
                return np.asarray(unit * free.value)
    return np.full(direction.shape, np.nan)
