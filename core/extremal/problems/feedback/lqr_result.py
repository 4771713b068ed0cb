"""The result of `LQR`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.protocols import Array
from extremal.registry.context import active, origin
from extremal.result import Result

if TYPE_CHECKING:
    from extremal.problems.feedback.lqr import LQR


@attrs.frozen(kw_only=True, eq=False)
class LQRResult(Result[Array, float]):
    """The gain in `x`, and its cost in `value`, which is infinite unless the gain stabilises.

    The certificate is the gradient's length in a metric without units. Its square estimates the
    share of the cost that a small change of the gain could still save.
    """

    gradient_norm: float
    """The Frobenius norm of the gradient, within the pattern."""
    poles: NDArray[np.complex128]
    """The eigenvalues of A − BKC, the least stable first."""
    margin: float
    """−max Re λ, or in discrete time 1 − max |λ|. It is positive for a stabilising gain."""
    problem: LQR = attrs.field(repr=False)

    @property
    def K(self) -> Array:
        """The gain, with u = −Ky."""
        return self.x

    @property
    def cost(self) -> float:
        """tr(XΣ)."""
        return self.value

    @cached_property
    def X(self) -> Array:
        """The cost from a state x is xᵀXx. For optimal state feedback, the Riccati solution."""
        loop, units = self.problem.closed_loop(self.x), self.problem.plant.units
        if not math.isfinite(loop.value):
            return np.full(loop.A.shape, math.nan)
        with self.problem.workspace(), np.errstate(all="ignore"):
            X = loop.refined.X.rounded()
        return (X if np.isfinite(X).all() else loop.X) / units / units[:, None]

    @cached_property
    def lower_bound(self) -> float:
        """The cost of the best state feedback, which no gain beats. It is computed on first use."""
        if self.converged and self.problem.is_state_feedback and self.certificate < 1e-7:
            return self.value
        with active(origin(self.problem)):
            return min(self.problem.lower_bound(), self.value)

    def table(self) -> dict[str, NDArray[np.generic]]:
        names = ("cost", "lower_bound", "gradient_norm", "margin", "K", "poles")
        return {name: np.asarray(getattr(self, name))[None] for name in names}
