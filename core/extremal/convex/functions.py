"""Descriptions of closed convex functions. Their proxes are plugins."""

from __future__ import annotations

import abc
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.capabilities import HasShape
from extremal.convex.sets import MEMBERSHIP, SPILL, ConvexSet
from extremal.convex.space import Space, space_of
from extremal.errors import InputError
from extremal.numerics.linalg import Spectrum, dual_exponent, norm, relative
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
    smooth: bool = False
    """It is differentiable everywhere, and `gradient` has a formula."""
    quadratic: bool = False
    """Its Hessian is the same everywhere."""
    absolute: bool = False
    """It depends on the moduli of the entries alone, so its prox serves complex vectors too."""

    def conjugated(self) -> Traits:
        """The traits of the conjugate."""
        return Traits(
            finite=self.finite_conjugate,
            finite_conjugate=self.finite,
            homogeneous=self.indicator,
            indicator=self.homogeneous,
            has_value=self.has_conjugate,
            has_conjugate=self.has_value,
            absolute=self.absolute,
        )


NORM = Traits(homogeneous=True, has_conjugate=True)
_SQUARE = Traits(finite_conjugate=True, has_conjugate=True)
_ABSOLUTE_NORM = attrs.evolve(NORM, absolute=True)
_MODULI = Space(complex_ok=True)

DIFFERENCE = 1e-6
"""The step of a difference of gradients, relative to the point."""


class Function(abc.ABC):
    """A closed convex function. Call it on one point, or on a row for each point.

    A new function defines `value`. It may add `conjugate` and `gradient`, and say so in its
    `traits`.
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

    def gradient(self, x: Array, /) -> Array:
        """∇f(x) for each row, without checks."""
        raise InputError(f"{type(self).__name__} has no formula for its gradient")

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        """∇²f(x)·direction for each row. By default, a central difference of gradients."""
        axes = tuple(range(1, x.ndim))
        size, way = (np.abs(each).max(axis=axes, keepdims=True) for each in (x, direction))
        h = DIFFERENCE * np.where(size > 0, size, 1.0) / np.where(way > 0, way, 1.0)
        ahead, behind = self.gradient(x + h * direction), self.gradient(x - h * direction)
        return np.asarray((ahead - behind) / (2 * h))

    def __call__(self, x: ArrayLike, /) -> Array:
        points = self.space.points(x, "x")
        values = self.value(self.space.batch(points))
        return values if points.ndim > self.space.ndim else values[0]


def indicator_of(excess: Array) -> Array:
    """Zero where a relative excess is within `MEMBERSHIP`, and infinity elsewhere."""
    return np.where(excess <= MEMBERSHIP, 0.0, math.inf)


def _bytes(weights: Array | None) -> bytes | None:
    return None if weights is None else weights.tobytes()


def _divided(v: Array, weights: Array, p: float) -> tuple[Array, Array]:
    """‖v/weights‖_p over the positive weights, and the size of the other entries of v."""
    free = weights == 0
    stray = norm(np.where(free, v, 0.0), math.inf)
    return norm(v / np.where(free, math.inf, weights), p), stray


@attrs.frozen(init=False)
class Norm(Function):
    """‖x‖_p for p from 1 to infinity, of a real or complex vector.

    With `weights` it is ‖(w₁x₁, w₂x₂, …)‖_p. A weight of zero leaves its entry unpenalised.

    >>> float(Norm(1, weights=[2, 0])([-3, 7]))
    6.0
    """

    p: float
    weights: Array | None = attrs.field(eq=_bytes)

    def __init__(self, p: float = 2, weights: ArrayLike | None = None) -> None:
        own = None if weights is None else inputs.vector(weights, "weights")
        if own is not None and (own < 0).any():
            raise InputError(
                f"weights must not be negative; {inputs.first('weights', own, own < 0)}"
            )
        self.__attrs_init__(inputs.number(p, "p", low=1, infinite=True), own)

    @property
    def space(self) -> Space:
        return attrs.evolve(space_of(self.weights), complex_ok=True)

    @property
    def traits(self) -> Traits:
        return _ABSOLUTE_NORM

    @property
    def extension(self) -> str | None:
        """See `capabilities.Understands`."""
        return None if self.weights is None else "weights"

    def value(self, x: Array, /) -> Array:
        return norm(x if self.weights is None else self.weights * x, self.p)

    def conjugate(self, v: Array, /) -> Array:
        if self.weights is None:
            return indicator_of(norm(v, dual_exponent(self.p)) - 1)
        length, stray = _divided(v, self.weights, dual_exponent(self.p))
        return indicator_of(np.maximum(length - 1, relative(stray, self.weights.max())))


@attrs.frozen(init=False)
class HalfSquaredNorm(Function):
    """½‖x‖_p² for p from 1 to infinity, of a real or complex vector."""

    p: float

    def __init__(self, p: float = 2) -> None:
        self.__attrs_init__(inputs.number(p, "p", low=1, infinite=True))

    @property
    def space(self) -> Space:
        return _MODULI

    @property
    def traits(self) -> Traits:
        return attrs.evolve(_SQUARE, absolute=True, smooth=self.p == 2, quadratic=self.p == 2)

    def value(self, x: Array, /) -> Array:
        return norm(x, self.p) ** 2 / 2

    def conjugate(self, v: Array, /) -> Array:
        return norm(v, dual_exponent(self.p)) ** 2 / 2

    def gradient(self, x: Array, /) -> Array:
        return x.copy() if self.p == 2 else Function.gradient(self, x)

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        return self.gradient(direction)


@attrs.frozen(init=False, eq=False)
class _OfMatrix(Function):
    A: Array
    spectrum: Spectrum = attrs.field(init=False, repr=False)

    def __init__(self, A: inputs.Matrix) -> None:
        self.__attrs_init__(inputs.symmetric(A, "A"))
        object.__setattr__(self, "spectrum", Spectrum.of(self.A, "A", semidefinite=True))

    @property
    def space(self) -> Space:
        return Space(self.A.shape[:1])

    @property
    def extension(self) -> str | None:
        """See `capabilities.Understands`."""
        return None if self.spectrum.values.all() else "semidefinite"

    def _dual_length(self, v: Array) -> Array:
        """√(vᵀA⁺v) in the range of A, and infinity off it."""
        if not self.extension:
            return self.spectrum.dual_norm(v)
        roots = np.sqrt(self.spectrum.values)
        length, stray = _divided(self.spectrum.rotate(v), roots, 2)
        return length + indicator_of(relative(stray, norm(v) + SPILL * roots.max()))


@attrs.frozen(init=False, eq=False)
class QuadraticNorm(_OfMatrix):
    """√(xᵀAx), for a positive semidefinite A."""

    @property
    def traits(self) -> Traits:
        return NORM

    def value(self, x: Array, /) -> Array:
        return self.spectrum.norm(x)

    def conjugate(self, v: Array, /) -> Array:
        return indicator_of(self._dual_length(v) - 1)


@attrs.frozen(init=False, eq=False)
class Quadratic(_OfMatrix):
    """½xᵀAx, for a positive semidefinite A."""

    @property
    def traits(self) -> Traits:
        definite = not self.extension
        return Traits(finite_conjugate=definite, has_conjugate=True, smooth=True, quadratic=True)

    def value(self, x: Array, /) -> Array:
        # Eigenvalues are known only to the rounding of the largest, and the entries exactly.
        return np.asarray(np.maximum(np.sum(x * (x @ self.A), axis=-1), 0.0) / 2)

    def conjugate(self, v: Array, /) -> Array:
        return self._dual_length(v) ** 2 / 2

    def gradient(self, x: Array, /) -> Array:
        return x @ self.A

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        return direction @ self.A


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
        return attrs.evolve(NORM, finite=self.convex_set.bounded)

    def value(self, x: Array, /) -> Array:
        return self.convex_set.support(x)

    def conjugate(self, v: Array, /) -> Array:
        return indicator_of(self.convex_set.excess(v))


@attrs.frozen
class Indicator(_OfSet):
    """Zero on a set, and infinity off it."""

    @property
    def traits(self) -> Traits:
        return Support(self.convex_set).traits.conjugated()

    def value(self, x: Array, /) -> Array:
        return indicator_of(self.convex_set.excess(x))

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
        shape = own if self.size is None else (self.size,)
        return Space(shape, 2 if shape and len(shape) == 2 else 1)

    @property
    def traits(self) -> Traits:
        return Traits(smooth=True)

    def value(self, x: Array, /) -> Array:
        return np.array([self.oracle.value(row) if np.isfinite(row).all() else np.nan for row in x])

    def gradient(self, x: Array, /) -> Array:
        return np.array([self.oracle.gradient(r) if np.isfinite(r).all() else r for r in x])

    def hessian_action(self, x: Array, direction: Array, /) -> Array:
        return np.array(list(map(self.oracle.hessian_action, x, direction)))
