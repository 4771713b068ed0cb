"""Descriptions of closed convex functions. Their proxes are plugins."""

from __future__ import annotations

import abc
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.capabilities import HasShape
from extremal.convex.sets import MEMBERSHIP, ConvexSet
from extremal.convex.space import Space
from extremal.errors import InputError
from extremal.numerics.linalg import Spectrum, dual_exponent, norm
from extremal.protocols import Array, Oracle


@attrs.frozen(kw_only=True)
class Traits:
    """What solvers and checks may assume of a function. The defaults suit any finite one."""

    finite: bool = True
    """It is finite everywhere."""
    homogeneous: bool = False
    """f(sx) = s·f(x) for s > 0: it is a support function, and its conjugate an indicator."""
    indicator: bool = False
    """It takes only the values 0 and infinity."""
    finite_conjugate: bool = False
    """Its conjugate is finite everywhere."""
    has_value: bool = True
    """`value` has a formula."""
    has_conjugate: bool = False
    """`conjugate` has a formula."""

    def conjugated(self) -> Traits:
        """The traits of the conjugate."""
        return Traits(
            finite=self.finite_conjugate,
            finite_conjugate=self.finite,
            homogeneous=self.indicator,
            indicator=self.homogeneous,
            has_value=self.has_conjugate,
            has_conjugate=self.has_value,
        )


_NORM = Traits(homogeneous=True, has_conjugate=True)
_SQUARE = Traits(finite_conjugate=True, has_conjugate=True)


class Function(abc.ABC):
    """A closed convex function. Call it on one point, or on a row for each point.

    A new function defines `value`. It may add `conjugate`, and say so in its `traits`.
    """

    __slots__ = ()

    @property
    def space(self) -> Space:
        """Where its arguments live."""
        return Space()

    @property
    def traits(self) -> Traits:
        """What may be assumed of it."""
        return Traits()

    @abc.abstractmethod
    def value(self, x: Array, /) -> Array:
        """f(x) for each row, without checks."""

    def conjugate(self, v: Array, /) -> Array:
        """f*(v), the supremum of ⟨v, x⟩ − f(x), for each row, without checks."""
        raise InputError(f"{type(self).__name__} has no formula for its conjugate")

    def __call__(self, x: ArrayLike, /) -> Array:
        points = self.space.points(x, "x")
        values = self.value(self.space.batch(points))
        return values if points.ndim > self.space.ndim else values[0]


def _indicator(excess: Array) -> Array:
    return np.where(excess <= MEMBERSHIP, 0.0, math.inf)


@attrs.frozen(init=False)
class _OfExponent(Function):
    p: float

    def __init__(self, p: float = 2) -> None:
        self.__attrs_init__(inputs.number(p, "p", low=1, infinite=True))


@attrs.frozen(init=False)
class Norm(_OfExponent):
    """‖x‖_p, for p from 1 to infinity."""

    @property
    def traits(self) -> Traits:
        return _NORM

    def value(self, x: Array, /) -> Array:
        return norm(x, self.p)

    def conjugate(self, v: Array, /) -> Array:
        return _indicator(norm(v, dual_exponent(self.p)) - 1)


@attrs.frozen(init=False)
class HalfSquaredNorm(_OfExponent):
    """½‖x‖_p², for p from 1 to infinity."""

    @property
    def traits(self) -> Traits:
        return _SQUARE

    def value(self, x: Array, /) -> Array:
        return norm(x, self.p) ** 2 / 2

    def conjugate(self, v: Array, /) -> Array:
        return norm(v, dual_exponent(self.p)) ** 2 / 2


@attrs.frozen(init=False, eq=False)
class _OfMatrix(Function):
    A: Array
    spectrum: Spectrum = attrs.field(init=False, repr=False)

    def __init__(self, A: ArrayLike) -> None:
        self.__attrs_init__(inputs.symmetric(A, "A"))
        object.__setattr__(self, "spectrum", Spectrum.of(self.A, "A"))

    @property
    def space(self) -> Space:
        return Space(self.A.shape[:1])


@attrs.frozen(init=False, eq=False)
class QuadraticNorm(_OfMatrix):
    """√(xᵀAx), for a positive definite A."""

    @property
    def traits(self) -> Traits:
        return _NORM

    def value(self, x: Array, /) -> Array:
        return self.spectrum.norm(x)

    def conjugate(self, v: Array, /) -> Array:
        return _indicator(self.spectrum.dual_norm(v) - 1)


@attrs.frozen(init=False, eq=False)
class Quadratic(_OfMatrix):
    """½xᵀAx, for a positive definite A."""

    @property
    def traits(self) -> Traits:
        return _SQUARE

    def value(self, x: Array, /) -> Array:
        return self.spectrum.norm(x) ** 2 / 2

    def conjugate(self, v: Array, /) -> Array:
        return self.spectrum.dual_norm(v) ** 2 / 2


@attrs.frozen
class _OfSet(Function):
    convex_set: ConvexSet

    def __attrs_post_init__(self) -> None:
        inputs.instance(self.convex_set, ConvexSet, "convex_set")

    @property
    def space(self) -> Space:
        return self.convex_set.space


@attrs.frozen
class Support(_OfSet):
    """The largest ⟨x, y⟩ over the points y of a set."""

    @property
    def traits(self) -> Traits:
        return attrs.evolve(_NORM, finite=self.convex_set.bounded)

    def value(self, x: Array, /) -> Array:
        return self.convex_set.support(x)

    def conjugate(self, v: Array, /) -> Array:
        return _indicator(self.convex_set.excess(v))


@attrs.frozen
class Indicator(_OfSet):
    """Zero on a set, and infinity off it."""

    @property
    def traits(self) -> Traits:
        return Support(self.convex_set).traits.conjugated()

    def value(self, x: Array, /) -> Array:
        return _indicator(self.convex_set.excess(x))

    def conjugate(self, v: Array, /) -> Array:
        return self.convex_set.support(v)


@attrs.frozen
class SmoothFunction(Function):
    """A convex function of vectors, finite everywhere, that an oracle gives with its derivatives.

    `size` is the length of the vectors, if the oracle takes only one.
    """

    oracle: Oracle
    size: int | None = None

    def __attrs_post_init__(self) -> None:
        inputs.instance(self.oracle, Oracle, "oracle")
        if self.size is not None:
            inputs.integer(self.size, "size")

    @property
    def space(self) -> Space:
        own = self.oracle.shape if isinstance(self.oracle, HasShape) else None
        return Space(own if self.size is None else (self.size,))

    def value(self, x: Array, /) -> Array:
        return np.array([self.oracle.value(row) if np.isfinite(row).all() else np.nan for row in x])
