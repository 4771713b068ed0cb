"""One step of ẋ = Ax + Bu for a constant u, as the matrix [Φ Γ] with x⁺ = Φx + Γu.

A generator [A B] and a step are both the top n rows of a square matrix, whose other rows are zero
for the generator and those of the identity for the step.
"""

from collections.abc import Callable

import numpy as np

from extremal.protocols import Array

SHORT, TERMS = 0.25, 12
"""At this norm, these terms of the series reach rounding."""
ACCURACY = 1e-9
"""The relative difference between a step and its two halves that ends the halving."""
SPLIT = 0.4812118250596034
"""Where a step is divided. Exact halves would all meet a periodic function in the same phase."""
DEEPEST = 32
MOST_STEPS = 1 << 18


def exponential(generators: Array) -> Array:
    """The steps for a stack of constant generators, each multiplied by its duration already."""
    return np.asarray(increments(generators) + np.eye(*generators.shape[-2:]))


def doubled(change: Array) -> Array:
    """The increments over twice the duration."""
    return np.asarray(2 * change + change[..., : change.shape[-2]] @ change)


def increments(generators: Array) -> Array:
    """The same steps less the identity.

    Taylor's series gives exp − I on a short step, which is then doubled; without the I, slow modes
    keep their digits beside fast ones. SciPy's `expm` takes a stack one matrix at a time.
    """
    n = generators.shape[-2]
    norms = np.abs(generators[..., :n]).sum(axis=2).max(axis=1)
    doublings = np.maximum(np.frexp(norms / SHORT)[1], 0)
    X = np.ldexp(generators, -doublings[:, None, None])
    change = X / TERMS
    for term in range(TERMS - 1, 0, -1):
        change = (X + X[..., :n] @ change) / term
    for done in range(doublings.max(initial=0)):
        change[doublings > done] = doubled(change[doublings > done])
    return np.asarray(change)


def magnus(generator: Callable[[Array], Array], starts: Array, widths: Array, rate: float) -> Array:
    """The steps of a system that varies, by Magnus's series of order four on divided cells.

    No cell is trusted that is longer than 1/rate. A step that cannot be resolved is NaN.
    """
    start, width = starts.ravel(), widths.ravel()
    steps = _refined(generator, start, width, _step(generator, start, width), rate, DEEPEST)
    return steps.reshape(*starts.shape, *steps.shape[1:])


def _refined(
    generator: Callable[[Array], Array],
    start: Array,
    width: Array,
    whole: Array,
    rate: float,
    depth: int,
) -> Array:
    first = SPLIT * width
    starts, widths = np.concatenate([start, start + first]), np.concatenate([first, width - first])
    halves = _step(generator, starts, widths)
    steps, n = _composed(*np.split(halves, 2)), whole.shape[1]
    rough = width * rate > 1
    for part in (np.s_[..., :n], np.s_[..., n:]):
        error, size = (np.abs(a[part]).max(axis=(1, 2)) for a in (steps - whole, steps))
        # Where the coefficients jump, the error falls only as fast as the width.
        rough |= ~(error <= ACCURACY * 2 ** (DEEPEST - depth) * size)
    if not depth or 2 * np.count_nonzero(rough) > MOST_STEPS:
        steps[rough] = np.nan
    elif rough.any():
        both = np.tile(rough, 2)
        finer = _refined(generator, starts[both], widths[both], halves[both], rate, depth - 1)
        steps[rough] = _composed(*np.split(finer, 2))
    return steps


def _step(generator: Callable[[Array], Array], start: Array, width: Array) -> Array:
    first, middle, last = generator(start + np.array([[0], [0.5], [1]]) * width)
    n, h = first.shape[1], width[:, None, None]
    commutator = first[..., :n] @ last - last[..., :n] @ first
    return exponential(h / 6 * (first + 4 * middle + last) - h * h / 12 * commutator)


def _composed(earlier: Array, later: Array) -> Array:
    n = earlier.shape[1]
    steps: Array = later[..., :n] @ earlier
    steps[..., n:] += later[..., n:]
    return steps
