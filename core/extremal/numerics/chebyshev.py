"""Polynomials on [−1, 1] by their Chebyshev coefficients, and a quadrature that finds kinks."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from extremal.basics import Array

TERMS = 16
NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
FIT = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1))
"""From values at the nodes to coefficients."""
PRIMITIVE = np.asarray(chebyshev.chebint(np.eye(TERMS), lbnd=-1))
"""From coefficients to those of the integral from −1, of which there is one more."""
WEIGHTS = PRIMITIVE.sum(axis=0) @ FIT
PARTS, DEEPEST = 4, 14


def basis(s: Array, terms: int = TERMS) -> Array:
    """The polynomials at each of s, along a new last axis."""
    return np.asarray(chebyshev.chebvander(np.clip(s, -1, 1), terms - 1))


def tail(coefficients: Array, axis: int) -> Array:
    """The size of the last coefficients, which estimates the error of a fit."""
    return np.asarray(np.abs(np.take(coefficients, range(-3, 0), axis)).max(axis))


def integrals(
    function: Callable[[Array], Array], curves: Array, ends: Array, accuracy: float
) -> tuple[Array, Array]:
    """∫ function(curve(s)) ds from −1 to each end, and the same of its magnitude.

    `curves` has the shape (curves, TERMS, size), and `function` takes their values as rows.
    """
    total, magnitude = np.zeros((2, len(curves)))
    owner, start, width = np.arange(len(curves)), np.full(len(curves), -1.0), ends + 1
    for depth in range(DEEPEST):
        if not len(owner):
            break
        points = basis(start[:, None] + width[:, None] * (NODES + 1) / 2) @ curves[owner]
        values = function(points.reshape(-1, curves.shape[2])).reshape(-1, TERMS)
        if not depth:
            magnitude = np.abs(values) @ WEIGHTS * width / 2
        rough = tail(values @ FIT.T, 1) * width > accuracy * magnitude[owner]
        rough &= depth < DEEPEST - 1
        total += np.bincount(owner, np.where(rough, 0.0, values @ WEIGHTS * width / 2), len(total))
        owner, width = np.repeat(owner[rough], PARTS), np.repeat(width[rough] / PARTS, PARTS)
        start = np.repeat(start[rough], PARTS) + width * (np.arange(len(width)) % PARTS)
    return total, magnitude
