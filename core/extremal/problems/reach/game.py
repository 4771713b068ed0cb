"""The evidence that a start wins against a disturbance, or loses.

Both speak of z, the state in which the motion would end if the control and the disturbance were
zero from now on. Only those two move z, and at the end it is the state itself.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.basics.summary import Summarised
from extremal.errors import ExtremalError, InputError
from extremal.numerics.linalg import norm
from extremal.protocols import Array

if TYPE_CHECKING:
    from extremal.problems.reach.reachable_set import ReachResult


@attrs.frozen(kw_only=True, eq=False)
class Strategy(Summarised):
    """A feedback that ends in the target at `times[-1]`, whatever the disturbance does.

    At `times[k]`, measure the state x, and hold `strategy(k, x)` until the next time. That keeps z
    in the zonotope centers[k] + Σ ξ_i·shares[k, i]·generators[i] with |ξ_i| ≤ 1, the last of which
    lies in the target. The first generators stand for the controls of each cell in turn.
    """

    times: Array
    transitions: Array = attrs.field(repr=False)
    offsets: Array = attrs.field(repr=False)
    """At `times[k]`, z = transitions[k]·x + offsets[k]."""
    centers: Array = attrs.field(repr=False)
    generators: Array = attrs.field(repr=False)
    shares: Array = attrs.field(repr=False)
    rest: Array = attrs.field(repr=False)
    moves: Array = attrs.field(repr=False)
    """The control is rest + Σ ξ_i·moves[i], with the ξ of its cell's generators."""

    def __call__(self, k: int, x: ArrayLike) -> Array:
        """The control from `times[k]` on. Off the winning set it is merely allowed."""
        if inputs.integer(k, "k", low=0) >= len(self.times) - 1:
            raise InputError(f"k must be below {len(self.times) - 1}; it is {k}")
        _, xi = self.gauge(k, inputs.shaped(x, "x", self.centers.shape[1:]))
        own = xi[k * len(self.moves) : (k + 1) * len(self.moves)]
        return np.asarray(self.rest + np.clip(own, -1, 1) @ self.moves)

    def gauge(self, k: int, x: Array) -> tuple[float, Array]:
        """The least max|ξ| that places a state at `times[k]`, and that ξ. Up to 1, it wins."""
        from scipy.optimize import linprog

        used, xi = np.flatnonzero(self.shares[k]), np.zeros(len(self.generators))
        spans = self.shares[k, used, None] * self.generators[used]
        z = self.transitions[k] @ x + self.offsets[k] - self.centers[k]
        # The target's widths are the units, so that the program's tolerance is small beside them.
        units = self.shares[-1] @ np.abs(self.generators)
        units = np.where(units > 0, units, np.abs(spans).sum(axis=0) + np.abs(z) + 1e-300)
        if not (length := float(norm(z / units))):
            return 0.0, xi
        found = linprog(
            -np.eye(1, len(used) + 1)[0],
            A_eq=np.column_stack([-z / units / length, (spans / units).T]),
            b_eq=np.zeros(len(z)),
            bounds=[(0.0, np.inf), *[(-1.0, 1.0)] * len(used)],
            method="highs-ds",
            options={"presolve": False, "primal_feasibility_tolerance": 1e-9},
        )
        if found.x is None:
            raise ExtremalError(f"the strategy's linear program failed: {found.message}")
        if found.x[0] <= 0:
            return np.inf, xi
        xi[used] = found.x[1:] * length / found.x[0]
        return float(length / found.x[0]), xi


class Planes(NamedTuple):
    """The start loses even if only the projection of z on one of some planes had to arrive.

    The disturbance is constant between `times`, and tells the control each value as it takes it.
    """

    axes: Array
    """Two vectors for each plane, of shape (planes, 2, states)."""
    times: Array
    directions: int
    """How many normals, at equal angles, the polygons of the starts that may win have."""


class Gust(NamedTuple):
    """The start loses against one constant disturbance, as the value for that alone is positive."""

    disturbance: Array
    result: ReachResult


Refutation: TypeAlias = Planes | Gust
