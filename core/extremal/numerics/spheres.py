"""A quadratic on the unit sphere, and where rays leave a set."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from extremal.basics import Array
from extremal.numerics.linalg import EPSILON, norm, relative

NEWTON_STEPS = 100
OCTAVES, BISECTIONS = 9, 54


def best_on_sphere(b: Array, a: Array) -> Array:
    """For each row b, the unit vector θ with the most of ⟨b, θ⟩ − ½Σ a_i·θ_i².

    It is b/(a − min a + μ) for the μ ≥ 0 that gives length 1, which Newton's method finds from
    below on 1/‖θ‖. If even μ = 0 leaves it short, the axis of the least a makes up the rest.
    """
    above = a - a.min()
    mu = np.maximum((np.abs(b) - above).max(axis=1, keepdims=True), 0.0)
    for _ in range(NEWTON_STEPS):
        theta = relative(b, above + mu)
        squares = np.sum(theta**2, axis=1, keepdims=True)
        slope = relative(theta**2, above + mu).sum(axis=1, keepdims=True)
        step = relative(np.maximum(np.sqrt(squares) - 1, 0.0) * squares, slope)
        if not (step > 2 * EPSILON * mu).any():
            break
        mu = mu + step
    theta[:, a.argmin()] += np.where(mu > 0, 0.0, np.sqrt(np.maximum(1 - squares, 0.0)))[:, 0]
    return np.asarray(theta / norm(theta)[:, None])


def threshold(holds: Callable[[Array], NDArray[np.bool_]], guess: Array) -> Array:
    """For each entry, the largest t up to which `holds(t)`, within a factor 2^±256 of its guess."""
    t = guess * 2.0 ** -(1 << OCTAVES - 1)
    with np.errstate(all="ignore"):
        for k in reversed(range(OCTAVES)):
            t = np.where(holds(trial := t * 2.0 ** (1 << k)), trial, t)
        step = t
        for _ in range(BISECTIONS - 1):
            step = step / 2
            t = np.where(holds(t + step), t + step, t)
    return np.asarray(t)
