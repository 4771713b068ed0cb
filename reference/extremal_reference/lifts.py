"""Glineur's lifts and the polygon, written out in dense matrices.

An affine function of the variables is the array of its coefficients, with the constant last. A
symmetric matrix of them has shape (n, n, variables + 1), and a number is such a matrix with n = 1.
"""

import attrs
import numpy as np

import extremal as ex
from extremal import Array
from extremal.lifts import Cone, Lift, LiftRequest, LiftResult
from extremal_reference import agm


class _System:
    """Linear matrix inequalities over some arguments and `extra` symmetric variables."""

    def __init__(self, n: int, arguments: int, extra: int) -> None:
        j, i = np.tril_indices(n)
        unit = np.eye(arguments * n * n + extra * len(i) + 1)
        given = unit[: arguments * n * n].reshape(arguments, n, n, -1)
        self.arguments = (given + given.swapaxes(1, 2)) / 2
        self.extra = np.zeros((extra, n, n, len(unit)))
        triangles = unit[arguments * n * n : -1].reshape(extra, len(i), -1)
        self.extra[:, i, j] = self.extra[:, j, i] = triangles
        self.identity = np.eye(n)[:, :, None] * unit[-1]
        self.rows: list[Array] = []
        self.cones: list[Cone] = []

    def positive(self, S: Array) -> None:
        """S ⪰ 0, in the simplest cone that can say it."""
        if len(S) == 2:
            self.rows += [S[0, 0] + S[1, 1], S[0, 0] - S[1, 1], 2 * S[0, 1]]
            self.cones.append(Cone("second-order", 3))
            return
        j, i = np.tril_indices(len(S))
        self.rows += list(S[i, j] * np.where(i == j, 1, np.sqrt(2))[:, None])
        self.cones.append(Cone("semidefinite", len(i)) if len(S) > 1 else Cone("nonnegative"))

    def block(self, P: Array, Q: Array, R: Array) -> None:
        """[[P, R], [R, Q]] ⪰ 0."""
        self.positive(np.vstack([np.hstack([P, R]), np.hstack([R, Q])]))

    def mean(self, a: Array, b: Array, typical: float, steps: int) -> Array:
        """a_{k+1}, with each cone's entries divided by the iterates from (1, typical)."""
        sizes = agm.iterates(1, typical, steps)
        for k in range(steps):
            self.block(a / sizes[k][0], b / sizes[k][1], self.extra[k])
            a, b = (a + b) / 2, sizes[k + 1][1] * self.extra[k]
        return (a + b) / 2

    def lift(self, shapes: tuple[tuple[int, ...], ...], error: float) -> Lift:
        rows = np.array(self.rows)
        return Lift(rows[:, :-1], rows[:, -1], self.cones, shapes, error=error)


def _steps(ends: list[float], accuracy: float) -> int:
    """The least k with a_k/b_k − 1 ≤ accuracy at both ends. The mean lies between those two."""
    for steps, (a, b) in enumerate(agm.iterates(1, ends, agm.STEPS)):
        if steps and np.all(np.abs(a / b - 1) <= accuracy):
            return steps
    raise ex.InputError(f"accuracy is unreachable: the mean would need {accuracy:.1e}")


def _mean(request: LiftRequest, low: float, high: float) -> Lift:
    steps, typical = _steps([low, high], request.accuracy / 4), np.sqrt(low * high)
    system = _System(1, 2, steps)
    (x, t), size = system.arguments, agm.mean(1, typical)
    mean = system.mean(system.identity, x, typical, steps) / size
    if request.function == "agm":
        system.positive(mean - t / size)
    else:
        system.block(mean, t / agm.integral(1, typical), system.identity)
    return system.lift(((), ()), request.accuracy / 4)


def _logarithm(request: LiftRequest, low: float, high: float) -> Lift:
    """t ≤ log(high) + I(1, δ) − I(1, δx/high). For numbers, the tangent continues it past high."""
    cone, matrix = request.function == "exp-cone", request.function == "logm"
    delta = next(
        d for d in 0.5 ** np.arange(2, 60) if d * d * np.log(4 / d) <= request.accuracy / 4
    )
    least, typical = delta * low / high / 2, delta * np.sqrt(low / high)
    steps = _steps([least, delta], request.accuracy / 4 / float(agm.integral(1, least)))
    system = _System(request.n, 2 + cone, steps + 2 - matrix)
    t, one, x = (
        system.arguments if cone else (system.arguments[1], system.identity, system.arguments[0])
    )
    beyond = 0 * t if matrix else system.extra[-1]
    if not matrix:
        system.positive(beyond)
    mean = system.mean(one, delta * (x / high - beyond), typical, steps)
    system.block(mean / agm.mean(1, typical), system.extra[steps], one)
    integral = agm.integral(1, typical) * system.extra[steps]
    system.positive((np.log(high) + agm.integral(1, delta)) * one - integral + beyond - t)
    shape = (request.n, request.n) if matrix else ()
    return system.lift((shape,) * (2 + cone), request.accuracy * 0.4)


def _polygon(request: LiftRequest) -> Lift:
    sides = int(np.pi / np.arccos(1 / (1 + request.accuracy / 2))) + 4
    angles = 2 * np.pi * np.arange(sides) / sides
    A = np.column_stack([-np.cos(angles), -np.sin(angles), np.ones(sides)])
    error = 1 / np.cos(np.pi / sides) - 1
    return Lift(A, np.zeros(sides), [Cone("nonnegative", 1, sides)], ((2,), ()), error=error)


@attrs.frozen
class Lifts:
    """The functions that the others are made of."""

    def decline(self, request: LiftRequest) -> str | None:
        if request.function == "norm":
            small = request.n == 2 and request.accuracy >= 1e-10
            return None if small else "its only norm is the disc, to 1e-10"
        if request.function not in ("log", "exp-cone", "logm", "agm", "elliptic-integral"):
            return "it lifts only the mean, its integral and logarithms"
        return "it has no linear lift of this" if request.cones == "linear" else None

    def solve(self, request: LiftRequest, context: ex.Context) -> LiftResult:
        if request.range is None:
            return request.answer(_polygon(request))
        low, high = request.range
        build = _mean if request.function in ("agm", "elliptic-integral") else _logarithm
        # The first cone's entries differ by up to √(high/low), and that multiplies its error.
        sensitivity = 1000 + np.sqrt(high / low) + high / low / 1e4
        return request.answer(build(request, low, high), sensitivity=sensitivity)
