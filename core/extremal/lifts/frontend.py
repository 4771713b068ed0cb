"""A lift as cvxpy constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.lifts.cones import Cone, places, spans, triangle

if TYPE_CHECKING:
    from extremal.lifts.data import Lift, Shape


def constraints(lift: Lift, arguments: Sequence[object]) -> list[cp.Constraint]:
    """One constraint for each entry of `lift.cones`, or for each matrix if it is semidefinite."""
    if len(arguments) != len(lift.shapes):
        raise InputError(f"this lift takes {len(lift.shapes)} arguments; it got {len(arguments)}")
    given = [_affine(argument, f"argument {k}") for k, argument in enumerate(arguments, 1)]
    leading = [_leading(e.shape, shape) for e, shape in zip(given, lift.shapes, strict=True)]
    try:
        batch = np.broadcast_shapes(*leading)
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in given)
        raise InputError(f"the arguments' shapes do not broadcast: {shapes}") from None
    if not (count := math.prod(batch)):
        return []
    # The columns are reordered rather than the expressions, which is cheaper for cvxpy.
    starts = np.cumsum([0, *(each.size for each in given)])
    sources = [
        np.broadcast_to(start + np.arange(each.size).reshape(*lead, -1), (*batch, math.prod(shape)))
        for start, each, lead, shape in zip(starts, given, leading, lift.shapes, strict=False)
    ]
    copies = lift.repeat(count)
    extra = copies.size.variables
    columns = np.append(np.concatenate(sources, axis=-1), starts[-1] + np.arange(extra))
    A = type(copies.A)(
        (copies.A.data, columns[copies.A.indices], copies.A.indptr),
        shape=(len(copies.b), int(starts[-1]) + extra),
    )
    A.sum_duplicates()
    parts = [cp.reshape(each, (each.size,), order="C") for each in given]
    v = cp.hstack([*parts, cp.Variable(extra)] if extra else parts)
    return [
        constraint
        for cone, rows in spans(copies.cones)
        for constraint in _membership(cone, cp.Constant(A[rows]) @ v + copies.b[rows])
    ]


def _affine(argument: object, name: str) -> cp.Expression:
    if not isinstance(argument, cp.Expression):
        return cp.Constant(inputs.array(argument, name))
    if not argument.is_affine() or argument.is_complex():
        raise InputError(f"{name} must be real and affine; bound it by a variable, and pass that")
    return argument


def _leading(given: Shape, shape: Shape) -> Shape:
    split = len(given) - len(shape)
    if split < 0 or given[split:] != shape:
        raise InputError(f"an argument's shape must end in {shape}; it is {given}")
    return given[:split]


def _membership(cone: Cone, s: cp.Expression) -> Iterator[cp.Constraint]:
    if cone.linear:
        yield s == 0 if cone.kind == "zero" else s >= 0
        return
    S = cp.reshape(s, (cone.size, cone.count), order="F")
    if cone.kind == "second-order":
        yield cp.SOC(S[0], S[1:], axis=0)
    elif cone.kind == "rotated":
        tail = cp.vstack([S[:1] - S[1:2], math.sqrt(2) * S[2:]])
        yield cp.SOC(S[0] + S[1], tail, axis=0)
    elif cone.kind == "exponential":
        yield cp.ExpCone(S[0], S[1], S[2])
    else:
        place = places(cone.order)
        for k in range(cone.count):
            entries = cp.multiply(S[:, k], 1 / triangle(cone.order)[2])[place.ravel()]
            yield cp.reshape(entries, place.shape, order="C") >> 0
