"""The logarithm by square roots and quadrature, after Fawzi, Saunderson and Parrilo.

With d = x^(1/2ᵏ) − 1, log x = 2ᵏ·(d − ∫₀¹ t·d²/(1 + td) dt). Gauss's rule for the weight t has m
nodes, and makes this the Padé approximant of degrees (m + 1, m). It lies above the logarithm for
every x > 0, so the lift is a relaxation outside its range too. It takes k + m cones.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_jacobi

from extremal import Array
from extremal.kit import EPSILON
from extremal.lifts import Form, Sketch
from extremal_plugins.conic.piece import Hyperbolic, Piece, stiffness, unreachable

MOST_CONES = 30


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    return roots_sh_jacobi(nodes, 2, 2)


class Order(NamedTuple):
    """k and m, for |log x| ≤ `radius`."""

    roots: int
    nodes: int
    radius: float

    @property
    def _ends(self) -> Array:
        return np.asarray(np.expm1(np.array([-self.radius, self.radius]) / 2**self.roots))

    @property
    def unit(self) -> float:
        """A typical |d|, in which the quadrature's cones measure it."""
        return float(np.clip(self._ends[1], 2.0**-self.roots / 4, 1))

    @property
    def error(self) -> float:
        """It grows with |log x|, so it is largest at an end of the range."""
        (t, w), d = _rule(self.nodes), self._ends
        if not -1 < d[0] <= d[1] < 1 / EPSILON:
            return math.inf
        excess = d - d**2 * (w @ (1 / (1 + np.outer(t, d)))) - np.log1p(d)
        return float(2**self.roots * np.max(excess + 4 * EPSILON * np.abs(d)))

    def sensitivity(self, distance: float) -> float:
        """What a unit of relative error in every cone does to the logarithm, at this |log x|."""
        levels = 2.0 ** np.arange(self.roots)
        (t, w), d = _rule(self.nodes), np.expm1(np.array([-1, 1]) * distance / 2**self.roots)
        p = 1 + np.outer(t, d)
        quadrature = np.max(w @ ((p + (d / self.unit) ** 2 / p) ** 2 / (2 * p)))
        roots = levels @ stiffness(distance / levels)
        return float(roots + 2**self.roots * self.unit**2 * quadrature)


def order(accuracy: float, radius: float) -> Order:
    """The fewest cones that meet the accuracy, and of those the best split."""
    for cones in range(2, MOST_CONES + 1):
        best = min((Order(k, cones - k, radius) for k in range(1, cones)), key=lambda o: o.error)
        if best.error <= accuracy:
            return best
    raise unreachable(accuracy, "rounding allows no Padé lift that")


def _ceiling(sketch: Sketch, hyperbolic: Hyperbolic, y: Form, z: Form, chosen: Order) -> Form:
    """A form whose largest value is about y·log(z/y)."""
    for _ in range(chosen.roots):
        root = sketch.variable(len(z))
        hyperbolic(y, z, root)
        z = root
    ceiling = d = z - y
    for t, w in zip(*_rule(chosen.nodes), strict=True):
        quotient = sketch.variable(len(z))
        hyperbolic(y + t * d, quotient, d / chosen.unit)
        ceiling = ceiling - w * chosen.unit**2 * quotient
    return ceiling * math.ldexp(1, chosen.roots)


def _piece(sketch: Sketch, chosen: Order) -> Piece:
    lift = sketch.lift(error=chosen.error)
    return Piece(lift, chosen.sensitivity(chosen.radius), chosen.sensitivity(0))


def cone(accuracy: float, low: float, high: float) -> Piece:
    """y·exp(x/y) ≤ z, for log(z/y) in [low, high]."""
    sketch, centre = Sketch((), (), ()), (low + high) / 2
    (x, y, z), chosen = sketch.arguments, order(accuracy, high - centre)
    ceiling = _ceiling(sketch, sketch.rotated, y, math.exp(-centre) * z, chosen)
    sketch.nonnegative(ceiling + centre * y - x)
    return _piece(sketch, chosen)


def matrix(accuracy: float, low: float, high: float, n: int) -> Piece:
    """T ⪯ log X, for the eigenvalues of log X in [low, high]."""
    sketch, centre = Sketch((n, n), (n, n)), (low + high) / 2
    (X, T), identity, chosen = sketch.arguments, sketch.identity(n), order(accuracy, high - centre)
    ceiling = _ceiling(sketch, sketch.block, identity, math.exp(-centre) * X, chosen)
    sketch.semidefinite(ceiling + centre * identity - T)
    return _piece(sketch, chosen)
