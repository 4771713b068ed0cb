"""The families of lifts, as solvers of a `LiftRequest`."""

import math
from collections.abc import Callable
from functools import partial

import attrs

import extremal as ex
from extremal.lifts import LiftRequest, LiftResult
from extremal_plugins.conic import agm, derived, pade, polyhedra
from extremal_plugins.conic.piece import Logarithm, Piece


def _unless(request: LiftRequest, *functions: str) -> str | None:
    return None if request.function in functions else f"it lifts only {', '.join(functions)}"


def _in_cones(request: LiftRequest, accuracy: float, build: Callable[[float], Piece]) -> Piece:
    return derived.linear(accuracy, build) if request.cones == "linear" else build(accuracy)


def _from_logarithm(
    request: LiftRequest, cone: Logarithm, matrix: Callable[[float, float, float, int], Piece]
) -> Piece:
    def logarithm(accuracy: float, low: float, high: float) -> Piece:
        return _in_cones(request, accuracy, lambda finer: cone(finer, low, high))

    if request.function == "logm" and request.range:
        logs = derived.logarithms(*map(math.log, request.range))
        return matrix(request.accuracy / 2, *logs, request.n)
    return derived.compose(request, logarithm)


def _answer(request: LiftRequest, piece: Piece) -> LiftResult:
    return request.answer(piece.lift, sensitivity=piece.sensitivity)


@attrs.frozen
class Pade:
    """Square roots, and then quadrature. It needs the fewest cones."""

    def decline(self, request: LiftRequest) -> str | None:
        return _unless(request, *derived.RECIPES, "logm")

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        return _answer(request, _from_logarithm(request, pade.cone, pade.matrix))


@attrs.frozen
class Agm:
    """The arithmetic-geometric mean. Its size grows slowest with the accuracy."""

    def decline(self, request: LiftRequest) -> str | None:
        return _unless(request, *derived.RECIPES, "logm", "agm", "elliptic-integral")

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        if request.range is None or request.function not in ("agm", "elliptic-integral"):
            return _answer(request, _from_logarithm(request, agm.cone, agm.matrix))
        low, high = request.range
        derived.logarithms(math.log(low), math.log(high))
        build = partial(agm.mean, low=low, high=high, integral=request.function != "agm")
        return _answer(request, _in_cones(request, request.accuracy / 2, build))


@attrs.frozen
class Tangents:
    """Tangent planes, with no auxiliary variables. Their number grows as 1/√accuracy."""

    def decline(self, request: LiftRequest) -> str | None:
        if request.cones != "linear":
            return "it serves cones='linear' only"
        return _unless(request, *derived.RECIPES)

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        return _answer(request, derived.compose(request, polyhedra.tangents))


def _norm(request: LiftRequest, disc: polyhedra.Disc) -> LiftResult:
    lift = polyhedra.norm(disc, request.accuracy / 2, request.n)
    return request.answer(lift, sensitivity=request.n.bit_length())


@attrs.frozen
class BenTalNemirovski:
    """A polyhedron around the second-order cone, of size n·log(1/accuracy)."""

    def decline(self, request: LiftRequest) -> str | None:
        return _unless(request, "norm")

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        return _norm(request, polyhedra.folded)


@attrs.frozen
class Polygon:
    """The same with an inequality for each side of each polygon: n/√accuracy of them."""

    def decline(self, request: LiftRequest) -> str | None:
        return _unless(request, "norm")

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        return _norm(request, polyhedra.polygon)
