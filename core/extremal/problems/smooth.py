"""The minimum of a smooth function that the user gives with its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal import inputs
from extremal.api import projection
from extremal.linalg import norm, relative
from extremal.protocols import Array
from extremal.result import Evidence, Result, Status
from extremal.sets import ConvexSet


@attrs.frozen(kw_only=True, eq=False)
class SmoothResult(Result[Array, float]):
    """A stationary point in `x`. The certificate is its stationarity relative to the start's."""


@attrs.frozen(init=False, eq=False)
class Smooth:
    """Minimise `value` from `x0`, an array of any shape, over `domain` if one is given.

    `hessian_action(x, direction)` is optional: without it, oracles take differences of gradients.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], ArrayLike]
    x0: Array
    hessian_action: Callable[[Array, Array], ArrayLike] | None
    domain: ConvexSet | None

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike],
        x0: ArrayLike,
        *,
        hessian_action: Callable[[Array, Array], ArrayLike] | None = None,
        domain: ConvexSet | None = None,
    ) -> None:
        inputs.function(value, "value")
        inputs.function(gradient, "gradient")
        start = inputs.frozen(np.atleast_1d(inputs.array(x0, "x0")))
        if hessian_action is not None:
            inputs.function(hessian_action, "hessian_action")
        if domain is not None:
            inputs.instance(domain, ConvexSet, "domain").space.check(start.shape, "x0")
        self.__attrs_init__(value, gradient, start, hessian_action, domain)

    @property
    def result_type(self) -> type[SmoothResult]:
        return SmoothResult

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a point."""
        return self.x0.shape

    def objective(self, x: Array, /) -> float:
        return float(self.value(x))

    def start(self, seed: int, /) -> Array:
        return self.x0

    def feasible_set(self) -> ConvexSet | None:
        return self.domain

    def stationarity(self, x: Array, value: float, residual: Array, /) -> float:
        """The norm of the projected gradient, relative to the gradient at the start."""
        return float(relative(norm(residual.ravel()), norm(np.ravel(self.gradient(self.x0)))))

    def answer(self, x: Array, *, tol: float, otherwise: Status = Status.STALLED) -> SmoothResult:
        gradient, value = np.asarray(self.gradient(x), dtype=float), self.objective(x)
        residual = gradient if self.domain is None else x - projection(self.domain)(x - gradient)
        certificate = self.stationarity(x, value, residual)
        status = Status.CONVERGED if certificate <= tol else otherwise
        return SmoothResult(x=x, value=value, status=status, certificate=certificate, tolerance=tol)

    def evidence(self, result: SmoothResult, tol: float, /) -> Iterator[Evidence]:
        """The stationarity of the point, and its value."""
        inputs.shaped_as(result.x, self.shape, "the result's point")
        proven = self.answer(result.x, tol=tol)
        yield Evidence("relative projected gradient", proven.certificate, tol)
        yield Evidence(
            "error in the value", abs(result.value - proven.value), tol * abs(proven.value)
        )
