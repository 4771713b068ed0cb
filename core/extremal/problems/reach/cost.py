"""A convex function as the terminal cost J, with what `Target` has for a set."""

import math

import attrs
import numpy as np

from extremal.convex.calculus import Minimum
from extremal.convex.functions import Function
from extremal.errors import InputError
from extremal.numerics.linalg import norm
from extremal.protocols import Array
from extremal.registry.context import trusted

NEARBY = 1e-4
"""The weight of the changes of J around a point in its scale, which lets J = 0 converge."""
STEPS = 10.0 ** np.arange(-3, 7)
"""The proximal steps that seek a conjugate, relative to the one that suits the slope."""


@attrs.frozen(eq=False)
class Cost:
    """`stride` is about how far the controls move a state."""

    function: Function
    stride: float
    depth = math.inf

    def level(self, y: Array) -> Array:
        """J for each row, or infinity where a row is not finite."""
        finite = np.asarray(np.isfinite(y).all(axis=1))
        return np.where(finite, self.function.value(np.where(finite[:, None], y, 0.0)), np.inf)

    def slopes(self, v: Array) -> Array:
        """The rows of v that give a bound: any do."""
        return v

    def conjugate(self, v: Array) -> Array:
        """J*(v). Without a formula, ever longer proximal steps climb ⟨v, y⟩ − J(y)."""
        if self.function.traits.has_conjugate:
            return self.function.conjugate(v)
        prox = trusted(lambda context: context.prox(self.function, role="target"))
        v, y = np.nan_to_num(v, posinf=0.0, neginf=0.0), np.zeros_like(v)
        length, rise = self.stride or 1.0, np.ptp(self._around(y[:1], self.stride or 1.0))
        unit = length / (norm(v)[:, None] + (rise / length or 1.0))
        for step in STEPS:
            y = prox(y + step * unit * v, step * unit)
        # Where the supremum is not attained, the slope that is left shows it.
        left = norm(prox(y + unit * v, unit) - y) / unit[:, 0]
        return np.asarray(
            np.sum(v * y, axis=1) - self.function.value(y) + left * (norm(y) + length)
        )

    def scale(self, x: Array) -> Array:
        """What tolerances refer to: |J| at each row, and a little of its changes nearby."""
        own = self.function.value(x)
        changes = self._around(x, norm(x)[:, None] + self.stride) - own
        return np.asarray(np.abs(own) + NEARBY * np.abs(changes).max(axis=0))

    def _around(self, x: Array, radius: Array | float) -> Array:
        axes = np.eye(x.shape[1])
        return np.array([self.function.value(x + radius * e) for e in (0 * axes[0], *axes, *-axes)])


def read_costs(target: Function | Minimum, n: int) -> tuple[Function, ...]:
    """The convex functions whose least is the terminal cost."""
    costs = []
    for each in target.functions if isinstance(target, Minimum) else [target]:
        if not isinstance(each, Function):
            raise InputError("target must be convex, or a Minimum of convex functions")
        if not (each.traits.finite and each.traits.has_value):
            raise InputError(
                "a function as the target must have a finite value everywhere; "
                "in place of an indicator, pass its set"
            )
        each.space.check((n,), "a state of the target")
        costs.append(each)
    return tuple(costs)
