"""The norm that a `ClosestPoint` measures in, with its dual."""

import numbers

import attrs
import numpy as np

from extremal.basics import inputs
from extremal.convex.functions import Function, Norm, QuadraticNorm
from extremal.convex.gauges import Gauge
from extremal.convex.sets import MEMBERSHIP
from extremal.errors import InputError
from extremal.numerics.linalg import dual_exponent, norm, relative
from extremal.numerics.spheres import threshold
from extremal.problems.evidence import numbers_in
from extremal.protocols import Array


def read_norm(given: object) -> Function | None:
    """A function that may be a norm. A number is the exponent of one."""
    if given is None or isinstance(given, numbers.Real):
        return None if given is None else Norm(inputs.number(given, "norm", low=1, infinite=True))
    inputs.instance(given, Function, "norm")
    assert isinstance(given, Function)
    traits = given.traits
    if not (traits.homogeneous and traits.finite and traits.has_value and traits.has_conjugate):
        raise InputError(f"norm must be a norm or a gauge, and this {type(given).__name__} is not")
    return given


@attrs.frozen(eq=False)
class Metric:
    """A norm N in n dimensions, which need not be symmetric."""

    function: Function
    n: int

    @property
    def exponent(self) -> float | None:
        """p, if N is the plain p-norm, which holds no other numbers."""
        N = self.function
        return N.p if isinstance(N, Norm) and len(list(numbers_in(N))) == 1 else None

    def dual(self, v: Array) -> Array:
        """The most of ⟨v, x⟩ with N(x) ≤ 1, for each row. If anything, it is too large."""
        N = self.function
        if (p := self.exponent) is not None:
            return norm(v, dual_exponent(p))
        if isinstance(N, QuadraticNorm):
            return N.spectrum.dual_norm(v)
        if isinstance(N, Gauge):
            return N.convex_set.support(v)
        rays = np.nan_to_num(relative(v, norm(v)[:, None]))
        reach = threshold(lambda t: N.conjugate(t[:, None] * rays) == 0, N.value(rays))
        return relative(norm(v), reach) * (1 + 2 * MEMBERSHIP)

    def check(self) -> None:
        """Refuse a function that vanishes or is negative away from the origin."""
        axes = np.vstack([np.eye(self.n), -np.eye(self.n)])
        reach = self.function.value(axes)
        inner = 1e3 * MEMBERSHIP * reach[:, None] * axes
        if not (reach.min() > 0 and (self.function.conjugate(inner) == 0).all()):
            raise InputError("norm must be positive away from the origin")
