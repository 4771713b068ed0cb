"""The verdict on a batch of points, for references that use none of the core's certificates."""

from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

import extremal as ex


class Outcome(TypedDict):
    """The fields of a result with a row for each point that follow from their errors."""

    point_converged: NDArray[np.bool_]
    status: ex.Status
    certificate: float
    tolerance: float


def outcome(errors: ex.Array, tol: float, otherwise: ex.Status) -> Outcome:
    """Those fields, to pass on with `**`."""
    met, worst = errors <= tol, float(np.max(np.nan_to_num(errors, nan=np.inf), initial=0))
    status = ex.Status.CONVERGED if met.all() else otherwise
    return Outcome(point_converged=met, status=status, certificate=worst, tolerance=tol)
