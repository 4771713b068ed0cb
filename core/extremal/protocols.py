"""The five protocols, and how an implementation provides one.

A plugin inherits from nothing. An implementation is a frozen attrs class whose fields are its
options, all with defaults. It is either a `Solver`, or a `Factory` of a `Prox`, a `Projection`
or an `Oracle`. `extremal.capabilities` has what each may offer besides.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard, TypeVar, runtime_checkable

from extremal.basics import Array as Array
from extremal.result import Evidence, Result

if TYPE_CHECKING:
    from extremal.registry.context import Context


AnyResult: TypeAlias = Result[object, object]

R = TypeVar("R", bound=AnyResult)
R_co = TypeVar("R_co", bound=AnyResult, covariant=True)
Subject_contra = TypeVar("Subject_contra", contravariant=True)
Part_co = TypeVar("Part_co", covariant=True)


@runtime_checkable
class Problem(Protocol[R]):
    """Validated, immutable data that can judge an answer. It is generic in its result."""

    @property
    def result_type(self) -> type[R]:
        """The class that every solver of this problem returns."""

    def evidence(self, result: R, tol: float, /) -> Iterable[Evidence]:
        """Recompute, from the data and the answer alone, what shows `result` right to `tol`."""


class Solver(Protocol[Subject_contra, R_co]):
    """An algorithm for one kind of problem."""

    def solve(self, problem: Subject_contra, context: Context, /) -> R_co:
        """Solve `problem`, asking `context` for any part that a user may want to swap."""


@runtime_checkable
class Oracle(Protocol):
    """A smooth function and its derivatives at one point, which is an array of any shape."""

    def value(self, x: Array, /) -> float:
        """f(x), or infinity where f is not defined."""

    def gradient(self, x: Array, /) -> Array:
        """∇f(x), shaped like x."""

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        """∇²f(x) applied to `direction`, shaped like x."""


class Prox(Protocol):
    """The map from z to the minimiser of step·f(x) + ½‖x − z‖²."""

    def __call__(self, z: Array, step: Array, /) -> Array:
        """Map each row of z, shape (m, n), with its own positive step, shape (m, 1).

        For a function of matrices the shapes are (m, rows, columns) and (m, 1, 1).
        """


class Projection(Protocol):
    """The map from z to the nearest point of a convex set."""

    def __call__(self, z: Array, /) -> Array:
        """Map each row of z, shape (m, n); for a set of matrices, (m, rows, columns)."""


class Factory(Protocol[Subject_contra, Part_co]):
    """An implementation of a prox, a projection or an oracle: options that await their subject."""

    def bind(self, subject: Subject_contra, context: Context, /) -> Part_co:
        """Do the work that depends on `subject` alone, and return the part."""


def is_problem(value: object) -> TypeGuard[Problem[AnyResult]]:
    """Whether it is a problem, rather than a class of them or anything else."""
    return hasattr(value, "evidence") and not isinstance(value, type)
