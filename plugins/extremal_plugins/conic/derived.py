"""The functions that exponential cones express exactly, from any lift of that cone."""

import math
from collections.abc import Callable, Mapping
from typing import Final

import attrs
from scipy.special import lambertw

from extremal import InputError
from extremal.lifts import Form, LiftRequest, Sketch
from extremal_plugins.conic import polyhedra
from extremal_plugins.conic.piece import Logarithm, Piece, stiffness

LARGEST_EXPONENT = 300.0
"""The most that a logarithm may be in size, so that a product of two scales does not overflow."""


def logarithms(low: float, high: float) -> tuple[float, float]:
    """Bounds on a logarithm, in order, once it is clear that they can be represented."""
    if max(abs(low), abs(high)) > LARGEST_EXPONENT:
        raise InputError(
            f"range is unreachable: it needs numbers beyond exp(±{LARGEST_EXPONENT:g})"
        )
    return min(low, high), max(low, high)


class _Writer(Sketch):
    """A sketch that lifts its exponential cones, and keeps the worst of their figures."""

    def __init__(self, request: LiftRequest, logarithm: Logarithm, *shapes: tuple[int, ...]):
        super().__init__(*(shapes or ((), ())))
        self.request, self.logarithm = request, logarithm
        self.budget = request.accuracy / 2
        self.error = self.sensitivity = self.central = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        assert self.request.range is not None
        return self.request.range

    @property
    def logs(self) -> tuple[float, float]:
        return math.log(self.ends[0]), math.log(self.ends[1])

    def exponential(
        self, entries: tuple[Form, Form, Form], logs: tuple[float, float], gain: float = 1.0
    ) -> None:
        """y·exp(x/y) ≤ z for log(z/y) between `logs`. An error in x/y counts `gain` times."""
        accuracy = min(self.budget / gain, 0.1)
        low, high = logarithms(*logs)
        # The solver's point lies off the exact one by the error, so the range is that much wider.
        piece = self.logarithm(accuracy, low - self.budget, high + self.budget)
        self.cones("exponential", *entries, lift=piece.lift)
        self.error = max(self.error, gain * piece.lift.error)
        self.sensitivity = max(self.sensitivity, gain * piece.sensitivity)
        self.central = max(self.central, gain * piece.central)

    def piece(self) -> Piece:
        return Piece(self.lift(error=self.error), self.sensitivity)


def _log(w: _Writer) -> Piece:
    x, t = w.arguments
    w.exponential((t, w.one, x), w.logs)
    return w.piece()


def _exp(w: _Writer) -> Piece:
    x, t = w.arguments
    w.exponential((x, w.one, t), w.ends)
    return w.piece()


def _exp_cone(w: _Writer) -> Piece:
    x, y, z = w.arguments
    w.exponential((x, y, z), w.logs)
    return w.piece()


def _entropy(w: _Writer) -> Piece:
    (x, t), (low, high) = w.arguments, w.logs
    unit = math.exp((low + high) / 2)
    w.exponential((t / unit, x / unit, w.one / unit), (-high, -low), gain=w.ends[1])
    return w.piece()


def _relative_entropy(w: _Writer) -> Piece:
    (x, y, t), (low, high) = w.arguments, w.logs
    w.exponential((-t, x, y), (-high, -low))
    return w.piece()


def _power(w: _Writer) -> Piece:
    """rᵖ ≤ t for p > 1 is r·log(t/r) + (p − 1)·r·log(1/r) ≥ 0. All are in units of the middle."""
    p, (low, high) = w.request.p or 0.0, w.logs
    centre, radius = (low + high) / 2, (high - low) / 2
    logarithms(p * low, p * high)
    x, t = w.arguments[0] * math.exp(-centre), w.arguments[1] * math.exp(-p * centre)
    u = w.variable()
    if p < 0:
        w.exponential((u, w.one, x), (-radius, radius), gain=1 - p)
        w.exponential((p * u, w.one, t), (-p * radius, p * radius), gain=1 - p)
        return w.piece()
    r, gain = w.variable(), max(p, 1)
    if p > 1:
        w.nonnegative(r - x, r + x)
    else:  # t ≤ xᵖ holds if r^(1/p) ≤ x for some r ≥ t.
        w.nonnegative(r - t)
        w.budget = math.log1p(w.budget)
        t, radius, p = x, p * radius, 1 / p
    w.exponential((u, r, w.one), (-radius, radius), gain)
    w.exponential(((1 - p) * u, r, t), ((1 - p) * radius, (p - 1) * radius), gain)
    w.error = w.error if gain > 1 else math.expm1(w.error)
    return w.piece()


def _p_norm(w: _Writer) -> Piece:
    """Σsᵢ ≤ t and |xᵢ|ᵖ ≤ sᵢtᵖ⁻¹. Entries with |xᵢ/t|ᵖ below a threshold add little, all told."""
    (x, t), p, n = w.arguments, w.request.p or 0.0, w.request.n
    if p == 2 and w.request.cones == "linear":
        return Piece(polyhedra.norm(polyhedra.folded, w.budget, n), n)
    if p == 2:
        w.norm(x, t)
        return Piece(w.lift(), 1)
    r = t if p == math.inf else w.variable(n)
    w.nonnegative(r - x, r + x)
    if p in (1, math.inf):
        w.nonnegative(t - r.sum() if p == 1 else t)
        return Piece(w.lift(), 1)
    w.budget /= 2
    u, share, depth = w.variable(n), w.variable(n), math.log(n / w.budget) / p
    # The ranges are centred on the largest entries, which matter most.
    w.exponential((u, r, t), (-depth, depth))
    w.exponential(((1 - p) * u, r, share), ((1 - p) * depth, (p - 1) * depth))
    w.nonnegative(t - share.sum())
    return Piece(w.lift(error=w.error + w.budget), w.central)


def _below_cosh(w: _Writer, x: Form, t: Form, ends: tuple[float, float], gain: float) -> None:
    low, high = logarithms(*ends)
    # Further below zero than this, an exponential is too small a part of the sum to need accuracy.
    w.budget /= 2
    least, terms = math.log(w.budget / gain) / 2, []
    for sign in (1, -1):
        start, end = sorted((sign * low, sign * high))
        if end > least:
            start = max(start, least)
            terms.append(math.exp((start + end) / 2) * w.variable())
            w.exponential((sign * x, w.one, terms[-1]), (start, end), gain)
    w.sensitivity = max(w.sensitivity, gain * float(stiffness((high - low) / 2)))
    w.error += w.budget * (max(-low, high) > -least)
    w.nonnegative((t - Form.append(*terms).sum() / 2) / math.cosh((low + high) / 2))


def _cosh(w: _Writer) -> Piece:
    x, t = w.arguments
    _below_cosh(w, x, t, w.ends, 1)
    return w.piece()


def _arccosh(w: _Writer) -> Piece:
    """cosh v ≤ x for some v ≥ t. The slope of log cosh is tanh, least at the range's low end."""
    (x, t), v, (low, high) = w.arguments, w.variable(), map(math.acosh, w.ends)
    w.nonnegative(v - t)
    _below_cosh(w, v, x, (low, high), 1 / math.tanh(low))
    return w.piece()


def _lambert(w: _Writer) -> Piece:
    """v·eᵛ ≤ x for some v ≥ t, which is v² ≤ v·log(x/v)."""
    (x, t), (low, high) = w.arguments, (float(lambertw(end).real) for end in w.ends)
    v, square = w.variable(), w.variable()
    # v counts in units of `high`. An error ε in the logarithm moves W by less than ε·min(W, 1).
    stiffness = 2 * high**2
    w.nonnegative(high * v - t)
    if w.request.cones == "linear":
        w.budget /= 2
        disc = polyhedra.folded(min(w.budget / stiffness / 2, w.budget))
        w.cones("second-order", square + w.one, square - w.one, 2 * v, lift=disc)
    else:
        w.rotated(square, w.one, v)
    w.exponential((high * square, v, x / high), (low, high), gain=min(2 * high, 1))
    error = w.error + (w.budget if w.request.cones == "linear" else 0)
    return Piece(w.lift(error=error), w.sensitivity + stiffness)


RECIPES: Final[Mapping[str, Callable[[_Writer], Piece]]] = {
    "log": _log,
    "exp": _exp,
    "exp-cone": _exp_cone,
    "entropy": _entropy,
    "relative-entropy": _relative_entropy,
    "power": _power,
    "p-norm": _p_norm,
    "cosh": _cosh,
    "arccosh": _arccosh,
    "lambert-w": _lambert,
}


def compose(request: LiftRequest, logarithm: Logarithm) -> Piece:
    """The lift that `request` asks for, with an error of at most half its accuracy."""
    three = ((), (), ())
    shapes = {"exp-cone": three, "relative-entropy": three, "p-norm": ((request.n,), ())}
    return RECIPES[request.function](_Writer(request, logarithm, *shapes.get(request.function, ())))


def linear(accuracy: float, build: Callable[[float], Piece]) -> Piece:
    """A second-order lift with a folded polygon for each cone. Each causes half the error."""
    piece = build(accuracy / 2)
    # The sensitivity is a first-order figure, so it counts twice.
    disc = polyhedra.folded(accuracy / 4 / piece.sensitivity)
    error = piece.lift.error + 2 * piece.sensitivity * disc.error
    return piece._replace(lift=attrs.evolve(polyhedra.flattened(piece.lift, disc), error=error))
