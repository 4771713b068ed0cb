"""Matrix inequalities that second-order cones express exactly, and a cone program for π."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.lifts.cones import places, triangle
from extremal.lifts.data import Lift
from extremal.lifts.probes import extreme
from extremal.lifts.sketch import Form, Sketch

ORTHOGONALITY = 1e-10

PI_STEPS = 8
"""Four steps exhaust double precision; more would only magnify the solver's error."""


def two_by_two() -> Lift:
    """The (a, b, c) with [[a, b], [b, c]] ⪰ 0, which is a + c ≥ ‖(a − c, 2b)‖."""
    sketch = Sketch((), (), ())
    a, b, c = sketch.arguments
    sketch.rotated(a, c, b)
    return sketch.lift()


def arrow(n: int) -> Lift:
    """The (t, x), x of length n, with [[t, xᵀ], [x, tI]] ⪰ 0, which is t ≥ ‖x‖."""
    sketch = Sketch((), (inputs.integer(n, "n"),))
    t, x = sketch.arguments
    sketch.norm(x, t)
    return sketch.lift()


def cayley() -> Lift:
    """The (a, b, c) with [[1, a, b], [a, 1, c], [b, c, 1]] ⪰ 0.

    That is (a + b)² ≤ (1 + c)u and (a − b)² ≤ (1 − c)v for some u + v = 2.
    """
    sketch = Sketch((), (), ())
    (a, b, c), one, u = sketch.arguments, sketch.one, sketch.variable()
    sketch.rotated(one + c, u, a + b)
    sketch.rotated(one - c, 2 * one - u, a - b)
    return sketch.lift()


def bordered(basis: ArrayLike) -> Lift:
    """The (α, w, M) with [[α, wᵀ], [w, M]] ⪰ 0, where the columns qᵢ of `basis` diagonalise M.

    That is (qᵢᵀw)² ≤ (qᵢᵀMqᵢ)uᵢ for some u with Σuᵢ ≤ α. The columns must be orthogonal, and may
    have any length. The lift also requires qᵢᵀMqⱼ = 0, so it never admits an indefinite matrix.
    """
    Q = inputs.square(basis, "basis")
    n, lengths = len(Q), np.linalg.norm(Q, axis=0)
    if not lengths.all():
        raise InputError("basis must have no column of zeros")
    Q = Q / lengths
    if (skew := np.abs(Q.T @ Q - np.eye(n)).max()) > ORTHOGONALITY:
        raise InputError(f"basis must have orthogonal columns; two have a cosine of {skew:.3g}")
    sketch = Sketch((), (n,), (n, n))
    (alpha, w, M), u = sketch.arguments, sketch.variable(n)
    i, j, _ = triangle(n)
    rotated = _times(np.kron(Q, Q).T[i * n + j], M[places(n).ravel()])
    sketch.rotated(rotated[np.flatnonzero(i == j)], u, _times(Q.T, w))
    sketch.nonnegative(alpha - u.sum())
    if n > 1:
        sketch.cones("zero", rotated[np.flatnonzero(i != j)])
    return sketch.lift()


def _times(matrix: ArrayLike, x: Form) -> Form:
    first, *rest = ((x * row).sum() for row in np.asarray(matrix))
    return Form.append(first, *rest)


def pi(steps: int = 3) -> float:
    """π from `steps` steps of the mean of 1 and 1/√2, by a cone program with rational data.

    Clarabel maximises a_k subject to b₀² ≤ 1/2, bᵢ² ≤ aᵢ₋₁bᵢ₋₁ and aᵢ₊₁ = (aᵢ + bᵢ)/2. That makes
    every inequality tight, and the solution gives π ≈ 2a_k²/(1/2 − Σ 2ⁱ(aᵢ₋₁ − aᵢ)²).
    """
    if inputs.integer(steps, "steps") > PI_STEPS:
        raise InputError(f"steps must be at most {PI_STEPS}; it is {steps}")
    sketch = Sketch((steps,))
    means, a = sketch.arguments[0], sketch.one
    factors = a, a / 2
    for i in range(steps):
        b = 2 * means[i] - a
        sketch.rotated(*factors, b)
        a, factors = means[i], (a, b)
    found = np.append(1, extreme(sketch.lift(), [None], np.eye(steps)[-1]))
    return float(2 * found[-1] ** 2 / (0.5 - 2.0 ** np.arange(1, steps + 1) @ np.diff(found) ** 2))
