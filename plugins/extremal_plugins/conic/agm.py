"""The arithmetic-geometric mean, its elliptic integral and the logarithm, after Glineur.

k cones bᵢ² ≤ aᵢ₋₁bᵢ₋₁ bound a_{k+1} ≥ AG(a₀, b₀) from above, and one more gives I = π/(2·AG).
For small β, I(1, β) = log(4/β) + e(β) with 0 < e(β) < β²·log(4/β)/(4 − 4β²), which grows with β.
So I(1, δ) − I(1, δx) lies above log x for x ≤ 1, by less than e(δ).

The iterates span many orders of magnitude, so each is measured in units of its value at the
middle of the range. Without that, solvers return wrong answers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import agm

from extremal.kit import EPSILON
from extremal.lifts import Form, Sketch
from extremal_plugins.conic.piece import Hyperbolic, Piece, stiffness, unreachable

MOST_STEPS = 30


def _iterates(beta: float, steps: int) -> list[tuple[float, float]]:
    pairs = [(1.0, beta)]
    for _ in range(steps):
        a, b = pairs[-1]
        pairs.append(((a + b) / 2, math.sqrt(a) * math.sqrt(b)))
    return pairs


def _excess(beta: float, steps: int) -> float:
    """a_{k+1}/AG(1, β) − 1, which grows with |log β|."""
    return float(sum(_iterates(beta, steps)[-1]) / 2 / agm(1, beta) - 1) + 4 * EPSILON


def _integral(beta: float) -> float:
    return math.pi / 2 / float(agm(1, beta))


def _fewest(error: Callable[[int], float], accuracy: float) -> int:
    for steps in range(1, MOST_STEPS):
        if error(steps) <= accuracy:
            return steps
    raise unreachable(accuracy, "rounding allows no lift by the mean that")


class Chain(NamedTuple):
    """k steps, scaled for the argument β."""

    steps: int
    beta: float

    def mean(self, sketch: Sketch, hyperbolic: Hyperbolic, a: Form, b: Form) -> Form:
        """A form whose largest value is a_{k+1}/AG(1, β), from a₀ = a and b₀ = βb."""
        for typical_a, typical_b in _iterates(self.beta, self.steps)[:-1]:
            root = sketch.variable(len(b))
            hyperbolic(a, b, root)
            a, b = (typical_a * a + typical_b * b) / (typical_a + typical_b), root
        typical_a, typical_b = _iterates(self.beta, self.steps)[-1]
        return (typical_a * a + typical_b * b) / (2 * agm(1, self.beta))

    def integral(self, sketch: Sketch, hyperbolic: Hyperbolic, a: Form, b: Form) -> Form:
        """A form whose least value is about a·I(1, βb/a)/I(1, β)."""
        reciprocal = sketch.variable(len(b))
        hyperbolic(self.mean(sketch, hyperbolic, a, b), reciprocal, a)
        return reciprocal

    def sensitivity(self, distance: float, ceiling: float) -> float:
        """Of log(bᵢ), weighted by min(2ⁱ, ceiling), at `distance` from log β."""
        levels = 2.0 ** np.arange(self.steps)
        return float(np.minimum(levels, ceiling) @ stiffness(distance / levels) + 4 * ceiling)


def mean(accuracy: float, low: float, high: float, *, integral: bool) -> Piece:
    """t ≤ AG(1, x), or t ≥ I(1, x), for x in [low, high]."""

    def error(steps: int) -> float:
        return max(_excess(low, steps), _excess(high, steps))

    chain = Chain(_fewest(error, accuracy), math.sqrt(low) * math.sqrt(high))
    sketch = Sketch((), ())
    x, t = sketch.arguments
    start = sketch, sketch.rotated, sketch.one, x / chain.beta
    if integral:
        sketch.nonnegative(t / _integral(chain.beta) - chain.integral(*start))
    else:
        sketch.nonnegative(chain.mean(*start) - t / agm(1, chain.beta))
    radius = math.log(high / chain.beta)
    spread = float(agm(1, high) / agm(1, chain.beta))
    last = float(stiffness(2 * math.log(spread))) if integral else spread
    return Piece(sketch.lift(error=error(chain.steps)), chain.sensitivity(radius, 1) + last)


class _Logarithm(NamedTuple):
    """log x ≈ I(1, δ) − I(1, δx), for log x in [−2·radius, 0]."""

    chain: Chain
    delta: float
    radius: float
    error: float

    def ceiling(self, sketch: Sketch, hyperbolic: Hyperbolic, y: Form, z: Form) -> Form:
        """A form whose largest value is about y·log(z/y), with z/y = 1 at the top of the range."""
        integral = self.chain.integral(sketch, hyperbolic, y, math.exp(self.radius) * z)
        return _integral(self.delta) * y - _integral(self.chain.beta) * integral

    def piece(self, sketch: Sketch) -> Piece:
        largest = _integral(self.delta * math.exp(-2 * self.radius))
        worst, central = (self.chain.sensitivity(at, largest) for at in (self.radius, 0))
        return Piece(sketch.lift(error=self.error), worst, central)


def _logarithm(accuracy: float, radius: float) -> _Logarithm:
    def formula(delta: float) -> float:
        return delta**2 * math.log(4 / delta) / (4 - 4 * delta**2)

    delta = 0.25
    while formula(delta) > accuracy / 2:
        delta /= 1.25
    # Half the least argument leaves room for the tangent that `cone` adds.
    least = delta * math.exp(-2 * radius) / 2

    def error(steps: int) -> float:
        return formula(delta) + _integral(least) * _excess(least, steps)

    steps = _fewest(error, accuracy)
    return _Logarithm(Chain(steps, delta * math.exp(-radius)), delta, radius, error(steps))


def cone(accuracy: float, low: float, high: float) -> Piece:
    """y·exp(x/y) ≤ z, for log(z/y) in [low, high].

    Above the range the formula falls below the logarithm, so there the tangent takes over.
    """
    sketch, chosen = Sketch((), (), ()), _logarithm(accuracy, (high - low) / 2)
    (x, y, z), surplus = sketch.arguments, math.exp(-chosen.radius) * sketch.variable()
    ceiling = chosen.ceiling(sketch, sketch.rotated, y, math.exp(-high) * z - surplus)
    sketch.nonnegative(ceiling + surplus + high * y - x, math.exp(chosen.radius) * surplus)
    return chosen.piece(sketch)


def matrix(accuracy: float, low: float, high: float, n: int) -> Piece:
    """T ⪯ log X, for the eigenvalues of log X in [low, high]. Above that it is too small a set."""
    sketch, chosen = Sketch((n, n), (n, n)), _logarithm(accuracy, (high - low) / 2)
    (X, T), identity = sketch.arguments, sketch.identity(n)
    ceiling = chosen.ceiling(sketch, sketch.block, identity, math.exp(-high) * X)
    sketch.semidefinite(ceiling + high * identity - T)
    return chosen.piece(sketch)
