"""The data that the splitting methods work on.

Between rounds, a point's whole state is a gradient d, a control α ∈ ∂H(d), and a penalty λ, and
those arrays are the result. A round loads a block of points, iterates, and stores them back.
"""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

import extremal as ex
from extremal.kit import Block, Linked

ADAPTIVE: Final = 0
PUBLISHED: Final = 1
PRIMAL_DUAL: Final = 2


class Settings(NamedTuple):
    """The equation and the method."""

    H: Linked
    J: Linked
    homogeneous: bool
    """H(d) = ⟨α, d⟩, which saves evaluating it."""
    has_conjugate: bool
    """J* is finite and can be evaluated, so d gives the lower bound. Otherwise v does."""
    at_center: float
    """J at the centre of its frame."""
    even: bool
    """J looks symmetric about that centre, which saves an evaluation in the first guess of λ."""
    direct: bool
    """J is ½‖x‖² and H is homogeneous, so one prox of H is the answer."""
    method: int
    accelerate: bool
    penalty: float
    """A fixed penalty, or zero for an adaptive one."""
    tol: float
    floor: float
    max_iter: int


class Batch(NamedTuple):
    """A row for each point. `v` and `y` have no rows where they need not be kept."""

    x: ex.Array
    t: ex.Array
    d: ex.Array
    alpha: ex.Array
    v: ex.Array
    y: ex.Array
    penalty: ex.Array
    start: ex.Array
    """J(x)."""
    value: ex.Array
    gap: ex.Array
    error: ex.Array
    """The relative gap; infinite until the method's own stopping rule holds, and NaN on failure."""
    iterations: NDArray[np.int32]


class Blocks(NamedTuple):
    """One block of points: their state, with v ∈ ∂J(y), and scratch space."""

    x: Block
    d: Block
    alpha: Block
    v: Block
    y: Block
    old_d: Block
    old_alpha: Block
    first: Block
    second: Block
    z: Block
    copy: Block
    work: Block


BLOCKS: Final = len(Blocks._fields)
