"""The control at t = 0, and at times so short that tα is lost in the rounding of x."""

import numpy as np

import extremal as ex
from extremal.kit import Kernel, chunks, norm
from extremal_plugins.hopf.state import Batch

RESOLVED = 1e-5
"""Moreau's identity gives α as a difference; where tα/λd is this small, it has 11 digits left."""

LOST = 1e-13
STEPS = 3


def resolve_controls(H: ex.Function, kernel: Kernel, batch: Batch) -> None:
    """Recompute the controls that have lost digits."""
    for rows in chunks(batch.x):
        d, alpha = batch.d[rows], batch.alpha[rows]
        with np.errstate(all="ignore"):
            share = batch.t[rows] * norm(alpha, 1) / (batch.penalty[rows] * norm(d, 1))
        vague = share < RESOLVED
        if vague.any():
            guess = np.where(share[vague, None] < LOST, 0.0, alpha[vague])
            alpha[vague] = _subgradient(H, kernel.conjugated(), d[vague], guess)


def _subgradient(f: ex.Function, conjugate: ex.Prox, x: ex.Array, guess: ex.Array) -> ex.Array:
    """The subgradient of f at each x that is nearest to `guess`, by proximal-point steps on f*."""
    length, at_zero = norm(x), f.value(np.zeros_like(x))
    rise = np.maximum(np.abs(f.value(x) - at_zero), np.abs(f.value(-x) - at_zero))
    step = np.divide(RESOLVED * length**2, rise, out=np.ones(len(x)), where=rise * length > 0)[
        :, None
    ]
    for _ in range(STEPS):
        guess = conjugate(guess + x / step, 1 / step)
    return guess
