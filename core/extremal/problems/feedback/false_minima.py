"""Gains at which a search ends although the cost has no minimum there."""

import math
from collections.abc import Iterator

import numpy as np

from extremal.problems.feedback.closed_loop import FLAT, ClosedLoop
from extremal.problems.feedback.modes import words
from extremal.problems.feedback.reading import is_definite
from extremal.protocols import Array

LEVEL = 1e-3
"""A curvature in the metric below which the gain may lie on a plateau."""
ENTRIES = 24
"""The most entries of a gain that are lowered singly."""
AT_THE_EDGE = 1e-6
"""The margin, relative to the speed of a typical pole, at which stability is all but lost."""
RETREAT = (0.97, *(0.5 * 0.25 ** np.arange(40)))


def refutation(loop: ClosedLoop, curvature: float, flattest: Array, tol: float) -> str:
    """Why a stationary gain is no minimum, given its least curvature; or nothing."""
    margin = max(tol, 1e-9) * loop.size
    if curvature < -FLAT:
        steps = (t * math.sqrt(loop.size) * flattest for t in (3e-2, -3e-2, 1e-3, -1e-3))
        if any(ClosedLoop(loop.plant, loop.K + step).value < loop.value - margin for step in steps):
            return "it is a saddle or a maximum; start elsewhere"
    if curvature < LEVEL and any(_falls(loop, part, margin) for part in _parts(loop.K)):
        return "the cost is level only because the gain is so high; start from a lower one"
    return ""


def escape(loop: ClosedLoop) -> str:
    """In words, how the cost falls towards a limit that no gain attains; or nothing."""
    if not loop.K.any():
        return ""
    speeds = np.abs(loop.poles - loop.plant.discrete)
    if loop.margin < AT_THE_EDGE * np.median(speeds) and not (
        loop.plant.excited and is_definite(loop.plant.Q)
    ):
        return (
            f"the cost falls as the pole {words(loop.poles[0])} reaches the edge of stability; "
            "let Sigma excite that mode and Q weight it"
        )
    if all(ClosedLoop(loop.plant, k * loop.K).value <= loop.value * (1 + 1e-12) for k in (3, 100)):
        return "the cost falls as the gain grows without bound"
    return ""


def _parts(K: Array) -> Iterator[Array]:
    """The gain, and its largest entries alone."""
    yield K
    for index in np.argsort(-np.abs(K), axis=None)[: min(np.count_nonzero(K), ENTRIES)]:
        yield K * (np.arange(K.size) == index).reshape(K.shape)


def _falls(loop: ClosedLoop, part: Array, margin: float) -> bool:
    """Whether taking this part of the gain away, little by little, leads only downhill."""
    for share in RETREAT:
        lower = ClosedLoop(loop.plant, (loop.K - part) + share * part)
        if not lower.value <= loop.value + margin:
            return False
        if lower.value < loop.value - 100 * margin:
            return True
        if lower.stride(share * part) > 1 / LEVEL:
            break  # What is left of it moves next to no input.
    return False
