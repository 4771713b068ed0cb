"""What the constructions hand to each other."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from extremal import Array, InputError
from extremal.lifts import Form, Lift

Hyperbolic: TypeAlias = Callable[[Form, Form, Form], None]
"""Requires r² ≤ pq of (p, q, r), or the same of matrices."""


class Piece(NamedTuple):
    """A lift whose `error` is that of its formula, and what errors in its cones do to it."""

    lift: Lift
    sensitivity: float
    """The error in the function for each unit of relative error in the cones, over the range."""
    central: float = 1.0
    """The same in the middle of the range."""


Logarithm: TypeAlias = Callable[[float, float, float], Piece]
"""From an accuracy and bounds on log(z/y), to a lift of y·exp(x/y) ≤ z."""


BREAKDOWN = 3e3
"""Measured with Clarabel: beyond this, its errors grow with the square of the stiffness."""


def stiffness(distance: Array | float) -> Array:
    """The error in log(r²/pq) for a unit of relative error in the cone, at this |log(p/q)|.

    A cone that is too wide by ε allows r² ≤ pq + ε(p + q)²/2.
    """
    first_order = 1 + np.cosh(np.minimum(distance, 300))
    return np.asarray(first_order * (1 + first_order / BREAKDOWN))


def unreachable(accuracy: float, why: str) -> InputError:
    """The error for a construction that cannot be made fine enough."""
    return InputError(f"accuracy is unreachable: a part needs {accuracy:.1e}, and {why}")
