"""Polyhedra around the second-order and exponential cones."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TypeAlias

import attrs
import numpy as np

from extremal.kit import EPSILON
from extremal.lifts import Cone, Form, Lift, Sketch
from extremal_plugins.conic.matrices import diagonals, triangle
from extremal_plugins.conic.piece import Piece, stiffness, unreachable

Disc: TypeAlias = Callable[[float], Lift]
"""From an accuracy to a lift of the (t, x, y) with ‖(x, y)‖ ≤ t."""

MOST_PLANES = 1_000_000


def _overshoot(sides: int) -> float:
    """1/cos(π/sides) − 1: by how much a polygon's corners lie outside its circle."""
    return 2 * math.sin(math.pi / sides / 2) ** 2 / math.cos(math.pi / sides)


def _sides(accuracy: float) -> int:
    if accuracy < 4 * EPSILON:
        raise unreachable(accuracy, "rounding allows no polygon that")
    return max(4, math.ceil(math.pi / math.atan(math.sqrt(accuracy * (2 + accuracy)))))


def folded(accuracy: float) -> Lift:
    """Ben-Tal and Nemirovski's polygon of 2^q sides, from 2q + 1 inequalities.

    Each step turns the sector that holds the point by half its angle, and folds it on the axis.
    """
    q, sketch = (_sides(accuracy) - 1).bit_length(), Sketch((), (), ())
    (t, x, y), along, across = sketch.arguments, sketch.variable(), sketch.variable()
    sketch.nonnegative(along - x, along + x, across - y, across + y)
    for level in range(2, q + 1):
        cos, sin = math.cos(math.pi / 2**level), math.sin(math.pi / 2**level)
        along, turned = cos * along + sin * across, cos * across - sin * along
        if level < q:
            across = sketch.variable()
            sketch.nonnegative(across - turned, across + turned)
    sketch.nonnegative(t - along)
    return _merged(sketch.lift(error=_overshoot(2**q)))


def polygon(accuracy: float) -> Lift:
    """The polygon with an inequality for each side."""
    if (sides := _sides(accuracy)) > MOST_PLANES:
        raise unreachable(accuracy, f"that takes a polygon of {sides} sides")
    sketch, angles = Sketch((), (), ()), np.arange(sides) * 2 * math.pi / sides
    t, x, y = sketch.arguments
    sketch.nonnegative(t - np.cos(angles) * x - np.sin(angles) * y)
    return sketch.lift(error=_overshoot(sides))


def _merged(lift: Lift) -> Lift:
    """A lift of inequalities alone, with one entry in its list of cones."""
    return attrs.evolve(lift, cones=(Cone("nonnegative", 1, len(lift.b)),))


def _norm_of(sketch: Sketch, x: Form, pair: Callable[[Form, Form, Form], None]) -> Form:
    """A form above ‖x‖, from norms of pairs, of pairs of those, …. Of one entry, that entry."""
    while pairs := len(x) // 2:
        norms = sketch.variable(pairs)
        pair(norms, x[:pairs], x[pairs : 2 * pairs])
        x = norms.append(x[-1]) if len(x) % 2 else norms
    return x


@lru_cache(maxsize=64)
def tower(size: int) -> Lift:
    """A rotated cone exactly, by rotated cones of three entries."""
    sketch = Sketch((size,))
    (s,), half = sketch.arguments, math.sqrt(0.5)

    def pair(t: Form, x: Form, y: Form) -> None:
        sketch.cones("rotated", half * (t + x), half * (t - x), y)

    if size == 2:
        sketch.nonnegative(s)
    else:
        sketch.cones("rotated", s[0], s[1], _norm_of(sketch, s[2:], pair))
    return sketch.lift()


@lru_cache(maxsize=64)
def separated(size: int) -> Lift:
    """The same with a cone r_i² ≤ 2p·q_i for each entry, and Σq_i ≤ q. A search cuts these best."""
    if size == 2:
        return tower(size)
    sketch = Sketch((size,))
    (s,), shares = sketch.arguments, sketch.variable(size - 2)
    sketch.cones("rotated", s[0], shares, s[2:])
    sketch.nonnegative(s[1] - shares.sum())
    return sketch.lift()


@lru_cache(maxsize=64)
def around_semidefinite(order: int) -> Lift:
    """The polyhedron of vᵀSv ≥ 0 for the v with one or two entries of ±1."""
    (i, j, _), (one, other) = triangle(order), diagonals(order)
    sketch, off = Sketch((len(i),)), np.flatnonzero(i != j)
    (s,) = sketch.arguments
    sketch.nonnegative(s[np.flatnonzero(i == j)])
    for sign in (1, -1) if len(off) else ():
        sketch.nonnegative(s[one[off]] + s[other[off]] + sign * math.sqrt(2) * s[off])
    return _merged(sketch.lift())


def flattened(lift: Lift, disc: Lift) -> Lift:
    """With `disc` in the place of each second-order cone, all of which have three entries."""
    return _merged(lift.replace(lambda cone: None if cone.linear else disc))


def norm(disc: Disc, accuracy: float, n: int) -> Lift:
    """The (x, t) with ‖x‖ ≤ t. The errors of the tower's levels multiply."""
    sketch, depth = Sketch((n,), ()), (n - 1).bit_length()
    (x, t), level = sketch.arguments, disc(math.expm1(math.log1p(accuracy) / max(depth, 1)))
    if n == 1:
        sketch.nonnegative(t - x, t + x)
    else:
        pair, middle = partial(sketch.cones, "second-order", lift=level), 2 ** (depth - 1)
        pair(t, _norm_of(sketch, x[:middle], pair), _norm_of(sketch, x[middle:], pair))
    return _merged(sketch.lift(error=math.expm1(depth * math.log1p(level.error))))


def tangents(accuracy: float, low: float, high: float) -> Piece:
    """y·exp(x/y) ≤ z by the planes x ≤ (s − 1)y + e⁻ˢz, for s from low to high.

    Planes that are h apart in s meet less than h²/8 above the logarithm.
    """
    gaps = math.ceil((high - low) / math.sqrt(8 * accuracy))
    if gaps > MOST_PLANES:
        raise unreachable(accuracy, f"that takes {gaps} tangent planes")
    sketch, s = Sketch((), (), ()), np.linspace(low, high, gaps + 1)
    x, y, z = sketch.arguments
    sketch.nonnegative((s - 1) * y + np.exp(-s) * z - x, y, math.exp(-(low + high) / 2) * z)
    spacing = (high - low) / max(gaps, 1)
    return Piece(sketch.lift(error=spacing**2 / 8), float(stiffness((high - low) / 2)))
