"""Descriptions of closed convex sets. Their projections are plugins."""

from __future__ import annotations

import abc
import math

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics import inputs
from extremal.convex.space import Space, space_of
from extremal.errors import InputError
from extremal.numerics.linalg import Spectrum, dual_exponent, norm, relative
from extremal.protocols import Array

MEMBERSHIP = 1e-9
"""How far outside a set, relative to its size, a point still counts as inside."""

FAR = 1e-4
"""The weight of a set's distance from the origin in its size, which covers rounding out there."""

SPILL = 1e-5
"""The weight of a set's whole size in that of one coordinate or face, for the same reason."""


class ConvexSet(abc.ABC):
    """A closed convex set that is not empty.

    A new set defines `excess` and `support`, which take one point or points along a first axis,
    and overrides `space` and `bounded` if the defaults are wrong for it.
    """

    __slots__ = ()

    @property
    def space(self) -> Space:
        """Where its points live."""
        return Space()

    @property
    def bounded(self) -> bool:
        """Whether it is bounded, so that its support function is finite."""
        return True

    @abc.abstractmethod
    def excess(self, x: Array, /) -> Array:
        """How far x lies outside, relative to the size of the set; zero or less inside."""

    @abc.abstractmethod
    def support(self, v: Array, /) -> Array:
        """The largest ⟨v, x⟩ over the set."""

    def contains(self, x: ArrayLike, /, tol: float = MEMBERSHIP) -> NDArray[np.bool_]:
        """Whether each point lies in the set, up to an excess of `tol`."""
        return self.excess(self.space.points(x, "x")) <= tol

    def distance_bound(self, z: Array, candidate: Array, /) -> Array:
        """A lower bound on each row's distance to the set, tight if `candidate` is its projection.

        It is the distance to the supporting half-space whose normal is z − candidate.
        """
        normal = z - candidate
        length = np.sqrt(self.space.inner(normal, normal))
        margin = self.space.inner(normal, z) - self.support(normal)
        return np.maximum(margin / np.where(length > 0, length, 1.0), 0.0)


def _center(center: ArrayLike | None) -> Array | None:
    return None if center is None else inputs.vector(center, "center")


@attrs.frozen(init=False, eq=False)
class Ball(ConvexSet):
    """‖x − center‖_p ≤ radius, for p from 1 to infinity. With radius 0 it is a point."""

    p: float
    radius: float
    center: Array | None

    def __init__(self, p: float = 2, radius: float = 1, center: ArrayLike | None = None) -> None:
        p = inputs.number(p, "p", low=1, infinite=True)
        self.__attrs_init__(p, inputs.number(radius, "radius", low=0), _center(center))

    @property
    def extension(self) -> str | None:
        """See `capabilities.Understands`."""
        return None if self.radius else "radius 0"

    @property
    def space(self) -> Space:
        return space_of(self.center)

    def excess(self, x: Array, /) -> Array:
        if self.center is None:
            return relative(norm(x, self.p) - self.radius, self.radius)
        size = self.radius + FAR * norm(np.broadcast_to(self.center, x.shape[-1:]), self.p)
        return relative(norm(x - self.center, self.p) - self.radius, size)

    def support(self, v: Array, /) -> Array:
        reach = self.radius * norm(np.asarray(v, dtype=float), dual_exponent(self.p))
        return reach if self.center is None else reach + self.space.inner(self.center, v)


@attrs.frozen(init=False, eq=False)
class Box(ConvexSet):
    """lower ≤ x ≤ upper. A bound is a vector or one number for all, and may be infinite."""

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = inputs.vector(lower, "lower", infinite=True)
        high = inputs.vector(upper, "upper", infinite=True)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise InputError(f"lower has {low.size} entries, and upper has {high.size}")
        low, high = (inputs.frozen(bound.copy()) for bound in np.broadcast_arrays(low, high))
        empty = (low > high) | (low == math.inf) | (high == -math.inf)
        if empty.any():
            raise InputError(
                f"the box is empty: of its lower bound, {inputs.first('lower', low, empty)}, "
                f"and of its upper bound, {inputs.first('upper', high, empty)}"
            )
        self.__attrs_init__(low, high)

    @property
    def space(self) -> Space:
        return space_of(self.lower)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    def excess(self, x: Array, /) -> Array:
        """Each coordinate is held to its own width, since they may differ in their units."""
        nearest, width = np.clip(x, self.lower, self.upper), self.upper - self.lower
        finite = np.where(np.isfinite(width), width, 0.0)
        own = finite + FAR * np.abs(nearest)
        # Rounding in the others reaches every coordinate, and is all the size that some have.
        whole = (finite.max() + FAR * norm(nearest, math.inf))[..., None]
        size = np.where(own > 0, np.maximum(own, SPILL * whole), whole)
        return np.asarray(relative(np.abs(x - nearest), size).max(axis=-1))

    def support(self, v: Array, /) -> Array:
        v = np.asarray(v)
        if self.bounded:
            upper, lower = (
                np.broadcast_to(b, v.shape[-1:]).copy() for b in (self.upper, self.lower)
            )
            return np.maximum(v, 0.0) @ upper + np.minimum(v, 0.0) @ lower
        return self.space.inner(v, np.where(v > 0, self.upper, np.where(v < 0, self.lower, 0.0)))


@attrs.frozen(init=False)
class Simplex(ConvexSet):
    """x ≥ 0 with Σx = total, which is positive."""

    total: float

    def __init__(self, total: float = 1) -> None:
        self.__attrs_init__(inputs.positive(total, "total"))

    @property
    def extension(self) -> str | None:
        """See `capabilities.Understands`."""
        return None if self.total == 1 else "total"

    def excess(self, x: Array, /) -> Array:
        violation: Array = np.maximum(np.abs(np.sum(x, axis=-1) - self.total), -np.min(x, axis=-1))
        return violation / self.total

    def support(self, v: Array, /) -> Array:
        largest: Array = self.total * np.max(v, axis=-1)
        return largest


@attrs.frozen(init=False, eq=False)
class Ellipsoid(ConvexSet):
    """(x − center)ᵀA⁻¹(x − center) ≤ 1. The eigenvalues of A are the squared semi-axes."""

    A: Array
    center: Array | None
    spectrum: Spectrum = attrs.field(init=False, repr=False)

    def __init__(self, A: ArrayLike, center: ArrayLike | None = None) -> None:
        self.__attrs_init__(inputs.symmetric(A, "A"), _center(center))
        if self.center is not None and self.center.ndim:
            self.space.check(self.center.shape, "center")
        object.__setattr__(self, "spectrum", Spectrum.of(self.A, "A"))

    @property
    def space(self) -> Space:
        return Space(self.A.shape[:1])

    def excess(self, x: Array, /) -> Array:
        if self.center is None:
            return self.spectrum.dual_norm(x) - 1
        size = 1 + FAR * np.abs(self.center).max() / math.sqrt(self.spectrum.values.min())
        return relative(self.spectrum.dual_norm(x - self.center) - 1, size)

    def support(self, v: Array, /) -> Array:
        reach = self.spectrum.norm(v)
        return reach if self.center is None else reach + self.space.inner(self.center, v)


@attrs.frozen
class SpectralBall(ConvexSet):
    """Real or complex matrices whose singular values are at most 1."""

    @property
    def space(self) -> Space:
        return Space(ndim=2)

    def excess(self, x: Array, /) -> Array:
        return norm(np.linalg.svdvals(x), math.inf) - 1

    def support(self, v: Array, /) -> Array:
        return norm(np.linalg.svdvals(v), 1)


@attrs.frozen
class Spectraplex(ConvexSet):
    """Symmetric, or Hermitian, positive semidefinite matrices of trace 1."""

    @property
    def space(self) -> Space:
        return Space(ndim=2, square=True)

    def excess(self, x: Array, /) -> Array:
        hermitian = hermitian_part(x)
        asymmetry = np.abs(x - hermitian).max(axis=(-2, -1))
        violation: Array = np.maximum(Simplex().excess(eigenvalues(hermitian)), asymmetry)
        return violation

    def support(self, v: Array, /) -> Array:
        return Simplex().support(eigenvalues(hermitian_part(v)))


def eigenvalues(X: Array) -> Array:
    """Those of each Hermitian matrix, ascending."""
    return np.asarray(np.linalg.eigvalsh(X))


def hermitian_part(X: Array) -> Array:
    """(X + X*)/2 for each matrix."""
    part: Array = (X + np.conj(X).mT) / 2
    return part
