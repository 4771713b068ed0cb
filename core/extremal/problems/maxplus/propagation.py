"""The problem of propagating a value function, which both max-plus families pose."""

from __future__ import annotations

import abc
import itertools
from collections.abc import Iterator
from typing import Generic, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.basics.summary import Summarised
from extremal.numerics.linalg import relative
from extremal.problems.batch import worst
from extremal.problems.bundle.pieces import Indices, Pieces
from extremal.problems.maxplus import verification
from extremal.problems.maxplus.value_function import System, ValueFunction
from extremal.protocols import Array
from extremal.result import Evidence, Result, Status

V = TypeVar("V", bound=ValueFunction)
V_co = TypeVar("V_co", bound=ValueFunction, covariant=True)

RIVALS = 2048
"""The most pieces of one value function that are tried against another."""


@attrs.frozen(kw_only=True, eq=False)
class MaxPlusResult(Result[V_co, float]):
    """The value function in `x`, and in `value` its mean over the problem's states."""

    states: Array | None = attrs.field(default=None, repr=False)
    """The problem's targets or points, if it has any."""
    lower: Array | None = attrs.field(default=None, repr=False)
    """For each target of a `GateSynthesis`: no sequence of its steps has a smaller value."""

    @property
    def loss(self) -> float:
        """The sum over the steps of the bounds on what pruning lost."""
        return float(self.x.losses.sum())

    def table(self) -> dict[str, NDArray[np.generic]]:
        table = self.x.table(self.states)
        return table if self.lower is None else {**table, "lower": self.lower}

    def _facts(self) -> dict[str, object]:
        return {**super()._facts(), "loss": self.loss}


@attrs.frozen(eq=False)
class MaxPlus(Summarised, abc.ABC, Generic[V]):
    """Take `steps` steps of a system, and keep at most `keep` pieces after each."""

    system: System = attrs.field(repr=False)
    steps: int
    keep: int | None
    states: Array | None = attrs.field(repr=False)

    @property
    def result_type(self) -> type[MaxPlusResult[V]]:
        return MaxPlusResult

    @abc.abstractmethod
    def function(self, matrices: Array, costs: Array, sequences: Indices, losses: Array) -> V:
        """For solvers: the value function of these pieces."""

    def summary(self, function: V) -> float:
        """The mean value over the problem's states, or over fixed ones."""
        return float(
            np.mean(function(self.system.states() if self.states is None else self.states))
        )

    def answer(
        self,
        function: V,
        *,
        tol: float,
        otherwise: Status = Status.STALLED,
        detail: str = "",
        lower: Array | None = None,
    ) -> MaxPlusResult[V]:
        """For solvers: the result. Its certificate is the error of the pieces against a replay.

        `lower` has bounds on the targets' values, if the solver knows more than its losses show.
        """
        lower = self._lower(function, lower)
        certificate = function.replay_error() if function.steps == self.steps else np.inf
        return MaxPlusResult(
            x=function,
            value=self.summary(function),
            states=self.states,
            lower=lower,
            status=Status.CONVERGED if certificate <= tol else otherwise,
            detail=detail,
            caveat=self._caveat(function, lower),
            certificate=certificate,
            tolerance=tol,
            iterations=function.steps,
        )

    def evidence(self, result: MaxPlusResult[V], tol: float, /) -> Iterator[Evidence]:
        """Each piece is what its sequence leads to, and other sequences do no better."""
        return verification.of_value_function(self, result, tol)

    def disagreement(self, result: MaxPlusResult[V], reference: MaxPlusResult[V]) -> float:
        """By how much more than its stated loss either function lies short of the other."""
        pairs = itertools.permutations((result.x, reference.x))
        return max(self._shortfall(a, (b.matrices, b.costs), self._allowance(a)) for a, b in pairs)

    def _lower(self, function: V, proven: Array | None) -> Array | None:
        """A bound from below on the true value of each state, where the function lies above it."""
        return None

    def _missed(self, function: V, lower: Array | None) -> str:
        """Why a pruned function is of no use at the problem's own states, if that shows."""
        return ""

    def _caveat(self, function: V, lower: Array | None) -> str:
        """A bound on the loss says nothing once it is more than the function varies."""
        if not (loss := float(function.losses.sum())):
            return ""
        if self.states is not None:
            return self._missed(function, lower)
        states = self.system.states()
        span = float(np.max(function(states)) - min(np.min(function(states)), 0.0))
        lost = f"pruning may have lost {loss:.3g}, more than the function's range of {span:.3g}"
        return f"{lost}; raise keep" if loss > span else ""

    def _facts(self) -> dict[str, object]:
        return {**self.system.data(), **super()._facts()}

    def _allowance(self, function: ValueFunction) -> float:
        """A bound on the error that pruning has caused, and infinity if none is known."""
        loss = float(function.losses.sum())
        return loss if self.system.losses_add_up or not loss else np.inf

    def _shortfall(
        self, function: ValueFunction, others: tuple[Array, Array], allowed: float
    ) -> float:
        """How far other pieces undercut the function at their favourite states, past `allowed`."""
        matrices, costs = (part[:: 1 + len(part) // RIVALS] for part in others)
        if not (np.isfinite(costs).all() and np.isfinite(matrices).all()):
            return np.inf
        own, points = function.pieces(), self.system.favourites(matrices)
        rivals = Pieces.of(self.system.slopes(matrices), costs, self.system.domain)
        ours, theirs = (p.lowest(points, np.arange(len(p)))[1] for p in (own, rivals))
        size = 2 * float(np.linalg.norm(rivals.slopes, axis=(1, 2)).max()) + costs.max()
        return worst(relative(np.maximum(ours - theirs - allowed, 0.0), size))
