"""What a problem, an implementation or a part may offer beyond the five protocols.

A class offers a capability by having its members, and inherits from nothing. To have a type checker
say what is missing or misspelt, assign an instance to a variable of that type:

    _: capabilities.Declines[ex.Norm] = SoftThreshold()

A solver asks with `isinstance`, which looks at names alone.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence, Sized
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Protocol, TypeVar, TypeVarTuple, runtime_checkable

from numpy.typing import ArrayLike

from extremal.protocols import AnyResult, Array, Problem, R, R_co, Subject_contra
from extremal.result import Result, Status

if TYPE_CHECKING:
    from extremal.kit.kernels import Kernel

__all__ = ["Declines", "HasHessian", "HasKernel", "HasScaling", "HasShape", "Understands"]
__all__ += ["Answers", "Compares", "Divisible", "HasFingerprint", "HasRows"]
__all__ += ["HasSafeStep", "HasStartProblem", "HasStride", "HasWorkspace"]

Candidate = TypeVarTuple("Candidate")
R_contra = TypeVar("R_contra", bound=AnyResult, contravariant=True)
Start = TypeVar("Start", bound=Result[Array, object])

# Of implementations and their parts


@runtime_checkable
class Declines(Protocol[Subject_contra]):
    """An implementation that handles only some subjects of the class that it is registered for."""

    def decline(self, subject: Subject_contra, /) -> str | None:
        """Why it does not handle this subject, or None if it does."""


@runtime_checkable
class Understands(Protocol):
    """A prox or projection that also handles the later extensions of its subject's class.

    One that was written before `Norm` had weights would ignore them. So a subject whose `extension`
    is "weights", "total", "radius 0" or "semidefinite" is offered only to those that name it.
    """

    @property
    def understands(self) -> Collection[str]:
        """The extensions that it handles."""


@runtime_checkable
class HasKernel(Protocol):
    """A prox or a projection that solvers can compile into their loops."""

    @property
    def kernel(self) -> Kernel | None:
        """The same map, as routines on lanes."""


@runtime_checkable
class HasHessian(Protocol):
    """An oracle that has the whole Hessian for less than an action for each variable."""

    def hessian(self, x: Array, /) -> Array:
        """∇²f(x), for x flattened."""


@runtime_checkable
class HasScaling(Protocol):
    """An oracle that knows a preconditioner."""

    def scaling(self, x: Array, /) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """A linear map S with SᵀHS near the identity, and Sᵀ. Each maps flat points as rows."""


@runtime_checkable
class HasShape(Protocol):
    """An oracle, or a problem that has oracles, whose points have one shape."""

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of a point, which arguments are checked against."""


# Of problems


@runtime_checkable
class Answers(Protocol[R_co, *Candidate]):
    """A problem that builds its solvers' results. Every built-in one does.

    The candidate is what a solver found, and differs by family: a gain, or gradients and controls.
    """

    def answer(self, *candidate: *Candidate, tol: float, otherwise: Status = ...) -> R_co:
        """The result that the candidate proves, with its value and certificate computed here.

        Its status is CONVERGED if the certificate meets `tol`. If not, it is `otherwise`, the
        solver's reason to stop, unless the problem sees a more telling one.
        """


@runtime_checkable
class Compares(Protocol[R_contra]):
    """A problem for which the relative difference of two values is no measure of agreement."""

    def disagreement(self, result: R_contra, reference: R_contra, /) -> float:
        """How far apart two results are, on the scale of the tolerance."""


@runtime_checkable
class HasRows(Protocol[R]):
    """A batch: a problem whose result has a `value` for each of some independent rows."""

    def take(self, rows: ArrayLike, /) -> Problem[R]:
        """The problem on some of its rows."""


@runtime_checkable
class Divisible(Problem[R], HasRows[R], Protocol[R]):
    """A batch that `extremal.study.spread` can solve in pieces."""

    @property
    def points(self) -> Sized:
        """An entry for each row."""

    def join(self, results: Sequence[R], /) -> R:
        """The result, from those of consecutive pieces."""


@runtime_checkable
class HasFingerprint(Protocol):
    """Data that a study cannot recognise by their fields, such as a model of another library."""

    def fingerprint(self) -> object:
        """Plain data that are equal in every process, and change when the object does."""


# Of `Differentiable` problems


@runtime_checkable
class HasStartProblem(Protocol[Start]):
    """A problem whose `start` may give None, since a start takes a search."""

    def start_problem(self) -> Problem[Start]:
        """A problem whose answer `x` is a start."""


@runtime_checkable
class HasSafeStep(Protocol):
    """A problem that knows how far its objective stays finite."""

    def safe_step(self, x: Array, direction: Array, /) -> float:
        """A t below which the objective is finite at x + t·direction."""


@runtime_checkable
class HasStride(Protocol):
    """A problem with several valleys, between which a local search should not leap."""

    def stride(self, x: Array, direction: Array, /) -> float:
        """The largest t for which x + t·direction still counts as nearby."""


@runtime_checkable
class HasWorkspace(Protocol):
    """A problem that needs a setting for as long as it is worked on, such as one BLAS thread."""

    def workspace(self) -> AbstractContextManager[object]:
        """The block that the whole search runs in."""
