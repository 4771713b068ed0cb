"""What drives both splitting methods: Anderson's acceleration, and the balance of their steps."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

import extremal as ex
from extremal.kit.composite import Terms, magnitude
from extremal_plugins.composite.running import Candidate

MEMORY = 10
STRIDE = 5
"""Iterations between extrapolations, which keeps their cost small and their data distinct."""

RIDGE = 1e-12
LEAP = 1e4
"""The longest extrapolation, in residuals. Without a fixed point, it would have no bound."""

FIRST_EPOCH, GROWTH = 10, 1.3
MOST_CHANGE, LEAST_CHANGE = 100.0, 2.0
"""The factors between which the penalty changes after an epoch."""

SETTLED = 1e-13


class Splitting(Protocol):
    """A fixed-point iteration that converges for any penalty: the ratio of dual to primal steps."""

    def advance(self, state: ex.Array) -> tuple[ex.Array, Candidate]:
        """The next state, in coordinates where the map lengthens no difference."""

    def halves(self) -> tuple[ex.Array, ex.Array]:
        """The latest primal and dual variables, in the natural units."""

    def restart(self, penalty: float) -> ex.Array:
        """Take this penalty, and return the state of the latest variables."""


def iterate(method: Splitting, terms: Terms) -> Iterator[Candidate]:
    """Run in epochs that grow. After each, the penalty moves towards dual over primal progress."""
    # Beside the decomposition of a matrix, an extrapolation costs nothing.
    matrices = any(term.function.space.ndim > 1 for term in (terms.g, terms.h) if term)
    stride = 1 if matrices else STRIDE
    penalty, length = 1.0, float(FIRST_EPOCH)
    state, before, anderson = method.restart(penalty), method.halves(), _Anderson()
    while True:
        for _ in range(int(length / stride)):
            start = state
            for _ in range(stride):
                state, candidate = method.advance(state)
                yield candidate
            state = anderson.extrapolate(start, state)
        after = method.halves()
        factor = _imbalance(before, after, penalty)
        if not 1 / LEAST_CHANGE < factor < LEAST_CHANGE:
            penalty *= factor
            state, anderson = method.restart(penalty), _Anderson()
        far_off = not 1 / MOST_CHANGE < factor < MOST_CHANGE and length < 4 * FIRST_EPOCH
        before, length = after, length + (1 if far_off else (GROWTH - 1) * length)


def _imbalance(before: tuple[ex.Array, ...], after: tuple[ex.Array, ...], penalty: float) -> float:
    """The factor that takes the penalty halfway, in logarithms, to the ratio of the moves."""
    primal, dual = (magnitude(new - old) for old, new in zip(before, after, strict=True))
    noise = SETTLED * (penalty * magnitude(after[0]) + magnitude(after[1]))
    if not noise < penalty * primal + dual < math.inf:
        return 1.0
    factor = math.sqrt((dual + noise) / (penalty * primal + noise or dual / MOST_CHANGE**2))
    return min(max(factor, 1 / MOST_CHANGE), MOST_CHANGE)


class _Anderson:
    """Mixes the latest images so that their residuals cancel, and undoes a mix that did harm."""

    def __init__(self) -> None:
        self.count, self.gram = 0, np.zeros((MEMORY, MEMORY))
        self.images = self.residuals = self.gram
        self.fallback: tuple[ex.Array, float] | None = None

    def extrapolate(self, state: ex.Array, image: ex.Array) -> ex.Array:
        residual = (image - state).view(float)
        size = magnitude(residual)
        if self.fallback is not None and not size <= self.fallback[1]:
            (image, _), self.fallback, self.count = self.fallback, None, 0
            return image
        if not 0 < size < math.inf:
            return image
        if self.images is self.gram:
            self.images, self.residuals = np.empty((2, MEMORY, len(residual)))
        row, self.count = self.count % MEMORY, self.count + 1
        held = min(self.count, MEMORY)
        self.images[row], self.residuals[row] = image.view(float), residual
        self.gram[row, :held] = self.gram[:held, row] = self.residuals[:held] @ residual
        gram = self.gram[:held, :held] / size / size
        weights = np.linalg.solve(gram + np.diag(RIDGE * gram.diagonal()), np.ones(held))
        mixed = ((weights / weights.sum()) @ self.images[:held]).view(image.dtype)
        if held == 1 or not magnitude(mixed - image) <= LEAP * size:
            self.fallback = None
            return image
        self.fallback = image, size
        return np.asarray(mixed)
