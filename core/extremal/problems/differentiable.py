"""What a problem offers so that general descent solvers and finite differences serve it."""

from typing import Protocol, runtime_checkable

from extremal.protocols import Array, R_co
from extremal.result import Status
from extremal.sets import ConvexSet


@runtime_checkable
class Differentiable(Protocol[R_co]):
    """A problem that minimises a smooth function of one real array. Oracles give its derivatives.

    A class has only to define these methods. Implementations that are registered for
    "extremal:Differentiable" then accept it. More methods are optional:

    - `start_problem()`, where `start` gives None: a problem whose answer `x` is a start.
    - `safe_step(x, direction)`: a t below which the objective is finite at x + t·direction.
    - `stride(x, direction)`: the largest t that a search may take and still count as local.
    - `workspace()`: a context manager that the whole search runs in.

    So are two methods of its oracles, which Newton's method uses:

    - `hessian(x)`: the whole Hessian, for x flattened.
    - `scaling(x)`: a linear map S, and its transpose, such that SᵀHS is about the identity. Each
      takes and returns flattened points as rows.
    """

    def objective(self, x: Array, /) -> float:
        """The function, plainly from its definition, and infinity where it is not defined."""

    def start(self, seed: int, /) -> Array | None:
        """A point where the objective is finite, or None if finding one is the solver's job."""

    def feasible_set(self) -> ConvexSet | None:
        """The set that x is confined to, if any. A set of vectors applies to x flattened."""

    def stationarity(self, x: Array, value: float, residual: Array, /) -> float:
        """The certificate, from the gradient at x, or from x − proj(x − gradient) on a set."""

    def answer(self, x: Array, *, tol: float, otherwise: Status = Status.STALLED) -> R_co:
        """The result at x. Its status is `otherwise` unless x meets the tolerance."""
