"""Verifies an answer to a cvxpy problem, and a verdict that it has none.

The point is judged by the user's own expressions, evaluated exactly. The bound is judged by weak
duality on the exact cones, and where there are integers, by a search of our own for a better point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from extremal.basics import inputs
from extremal.lifts.cones import Cone, places, triangle
from extremal.lifts.program import ConeProgram
from extremal.numerics.linalg import length
from extremal.problems.batch import SLACK
from extremal.problems.conic.measure import measure
from extremal.problems.conic.model import Model
from extremal.problems.conic.rivals import points_below
from extremal.problems.evidence import DOUBT, at_most, claims
from extremal.protocols import Array
from extremal.result import Evidence, Status

if TYPE_CHECKING:
    from extremal.problems.conic.problem import Conic
    from extremal.problems.conic.result import ConicResult

ROUNDING = 1e-12
CANCELLED = 1e-6
"""A verdict is exact for data that differ by this share of each entry; if linear, by `LINEAR`."""
LINEAR = 1e-11
FAR, LOOSE = 1e150, 20
"""How far a variable that no multiplier holds back is moved, and how many such are tried."""


def of_model(
    problem: Conic, model: Model, values: list[Array], result: ConicResult, tol: float
) -> Iterator[Evidence]:
    """The evidence for an optimum, or for the verdict that the status states."""
    if result.multipliers is not None:
        inputs.shaped_as(result.multipliers, model.program.b.shape, "the result's multipliers")
    inputs.shaped_as(result.point, model.program.c.shape, "the result's point")
    with np.errstate(all="ignore"):
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            found = list(_of_verdict(problem, model, result, tol))
        else:
            found = list(_of_optimum(problem, model, values, result, tol))
    yield from found


def _of_optimum(
    problem: Conic, model: Model, values: list[Array], result: ConicResult, tol: float
) -> Iterator[Evidence]:
    program, y, x = model.program, result.multipliers, result.point
    value, violation, absolute, quadrature = measure(problem.problem, values, model.geometric)
    level, bound = model.level(value), model.level(result.bound)
    largest = float(np.abs(program.c).max()) or 1.0
    scale = 1.0 if model.geometric else max(abs(level), min(largest, 1.0))
    gap = abs(level - bound) / scale
    yield from claims(result)
    yield Evidence("violation of the original constraints", violation, tol)
    yield Evidence(
        "relative error in the value", abs(model.level(result.value) - level) / scale, tol
    )
    yield Evidence("error of the atoms that are only approximated", quadrature, tol)
    if not (math.isfinite(level) and np.isfinite(x).all()):
        yield Evidence("relative gap", math.inf, tol)
        return
    pairs = zip(values, model.values(x), strict=True)
    apart = [length(a - b) / max(length(a), 1.0) for a, b in pairs if a.size]
    yield Evidence("relative distance of the point from the values", max(apart), math.sqrt(tol))
    if y is not None:
        left = np.abs(program.c - program.A.T @ y)
        terms = np.maximum(abs(program.A).T @ np.abs(y), largest)
        gap += float(left @ np.abs(x)) / scale
        yield at_most(
            "multipliers' excess over the dual cone", _outside_dual(program, y), 1.0, 1e3 * ROUNDING
        )
        yield at_most("relative residual of the multipliers", left, terms, SLACK * tol)
        found = _slides(problem, model, result, bound - SLACK * tol * scale, max(absolute, tol))
        yield Evidence("variables that lead past the bound when moved far", found, 0)
        error = abs(program.offset - program.b @ y - bound) - ROUNDING * np.abs(program.b) @ np.abs(
            y
        )
        yield at_most("relative error in the bound", error, scale, DOUBT * tol)
    elif _has_integers(program):
        cutoff = bound - SLACK * tol * scale
        yield Evidence(
            "points beyond the bound that a search finds",
            _has_rival(problem, model, cutoff, tol),
            0,
        )
    else:
        gap = math.inf
    yield Evidence("relative gap", gap, SLACK * tol)
    yield Evidence("stated gap", abs(result.gap), SLACK * tol)
    yield Evidence("part of the gap beyond the stated one", gap - result.gap, DOUBT * tol)
    errors = (
        abs(result.violation - violation),
        abs(result.absolute_violation - absolute) / max(absolute, 1),
    )
    yield at_most("error in the stated violations", errors, 1.0, DOUBT * tol)


def _slides(
    problem: Conic, model: Model, result: ConicResult, cutoff: float, allowed: float
) -> int:
    """A slope that is small beside the other costs, as that of log x far out, can add up."""
    program, x, y = model.program, result.point, np.asarray(result.multipliers)
    left = program.c - program.A.T @ y
    loose = np.abs(left) > 0.1 * (np.abs(program.c) + abs(program.A).T @ np.abs(y))
    count = 0
    for j in np.argsort(-np.abs(left * x) * loose)[: min(int(loose.sum()), LOOSE)]:
        moved = np.where(np.arange(len(x)) == j, -np.sign(left) * FAR, x)
        found = measure(problem.problem, model.values(moved), model.geometric)
        count += found.absolute <= allowed and model.level(found.value) < cutoff
    return count


def _curved(program: ConeProgram) -> Array:
    """1 for each row of a cone that is not linear."""
    return np.concatenate([[], *(np.full(c.size * c.count, not c.linear) for c in program.cones)])


def _of_verdict(
    problem: Conic, model: Model, result: ConicResult, tol: float
) -> Iterator[Evidence]:
    program, infeasible = model.program, result.status is Status.INFEASIBLE
    infinite = model.value(math.inf if infeasible else -math.inf)
    yield Evidence(
        "errors in the value and the bound", (result.value, result.bound) != (infinite,) * 2, 0
    )
    if infeasible and result.multipliers is None and _has_integers(program):
        yield Evidence(
            "feasible points that a search finds", _has_rival(problem, model, math.inf, tol), 0
        )
    elif infeasible:
        y = 0 * program.b if result.multipliers is None else result.multipliers
        left = at_most(
            "relative residual of Farkas' certificate",
            np.abs(np.asarray(program.A.T @ y)),
            abs(program.A).T @ np.abs(y),
            CANCELLED,
        )
        yield left
        plain = abs(program.A).T @ (np.abs(y) * _curved(program)) == 0
        sums, terms = np.abs(np.asarray(program.A.T @ y)) * plain, abs(program.A).T @ np.abs(y)
        yield at_most("the same in its linear part", sums, terms, LINEAR)
        yield at_most(
            "multipliers' excess over the dual cone", _outside_dual(program, y), 1.0, 1e3 * ROUNDING
        )
        margin = program.b @ y / (np.abs(program.b) @ np.abs(y) or 1.0)
        yield Evidence("relative bᵀy", margin, -max(left.measured, ROUNDING / 10))
    elif result.escape is None or len(result.escape) < 2 or not np.isfinite(result.escape).all():
        yield Evidence("missing proofs of the verdict", 1, 0)
    else:
        inputs.shaped_as(result.escape[0], program.c.shape, "a row of the result's escape")
        start, *directions = result.escape
        found = measure(problem.problem, model.values(start), model.geometric)
        yield Evidence("violation at the start of the escape", found.violation, tol)
        endless = _is_ray(program, directions[0]) or _is_curve(program, start, directions)
        yield Evidence("signs that the objective does not fall without end", not endless, 0)
        relaxed = model.moves_entropies(start, result.escape[1:])
        yield Evidence("directions that only the lift of an entropy allows", relaxed, 0)


def _has_integers(program: ConeProgram) -> bool:
    return bool(len(program.integers) or len(program.logarithms))


def _has_rival(problem: Conic, model: Model, cutoff: float, tol: float) -> bool:
    """Whether a point turns up that the user's expressions show feasible and below `cutoff`."""
    for x in points_below(model.program, cutoff):
        found = measure(problem.problem, model.values(x), model.geometric)
        if found.violation <= min(tol, 1e-7) / 2 and model.level(found.value) < cutoff:
            return True
    return False


def _outside_dual(program: ConeProgram, y: Array) -> Array:
    """For each cone, how far its multipliers lie outside the dual one, relative to their size."""
    found = [np.zeros(1)]
    for cone, (part,) in program.blocks(y):
        if cone.kind == "exponential":  # (u, v, w) is dual if (−v, −u, e·w) is primal.
            part = np.column_stack([-part[:, 1], -part[:, 0], math.e * part[:, 2]])
        if cone.kind != "zero":
            found.append(_outside(cone, part, np.abs(part).max(axis=1, keepdims=True) + 0 * part))
    return np.concatenate(found)


def _outside(cone: Cone, s: Array, terms: Array) -> Array:
    """For each row of s, about the share of its terms by which it must move to lie in the cone."""
    size = np.where(terms.max(axis=1) > 0, terms.max(axis=1), 1.0)
    if cone.linear:
        return np.asarray((np.abs(s) if cone.kind == "zero" else -s)[:, 0] / size)
    if cone.kind == "semidefinite":
        matrices = (s / triangle(cone.order)[2])[:, places(cone.order)]
        return np.asarray(-np.linalg.eigvalsh(matrices)[:, 0] / size)
    # The least of a few shares at which the best such move leads inside.
    shares = np.append(0.0, 10.0 ** np.arange(-15, 1))[:, None, None]
    up, down = s + shares * terms, s - shares * terms
    if cone.kind == "exponential":
        x, z = down[..., 0], up[..., 2]
        curved = [
            (y > 0) & (z > 0) & (x <= y * (np.log(z) - np.log(y)))
            for y in (s[:, 1], up[..., 1], down[..., 1])
        ]
        inside = np.any(curved, axis=0) | (
            (x <= 0) & (z >= 0) & (down[..., 1] <= 0) & (up[..., 1] >= 0)
        )
    else:
        head = 1 if cone.kind == "second-order" else 2
        room = up[..., 0] if head == 1 else np.sqrt(2 * up[..., 0]) * np.sqrt(up[..., 1])
        rest = np.maximum(np.abs(s) - shares * terms, 0.0)[..., head:]
        inside = np.linalg.norm(rest, axis=-1) <= room
    return np.asarray(np.where(inside, shares[..., 0], np.inf).min(axis=0))


def _is_ray(program: ConeProgram, d: Array) -> bool:
    blocks = program.blocks(np.asarray(program.A @ d), abs(program.A) @ np.abs(d))
    inside = all(
        (_outside(cone, s, terms) <= (LINEAR if cone.linear else CANCELLED)).all()
        for cone, (s, terms) in blocks
    )
    return inside and bool(program.c @ d < -CANCELLED / 2 * np.abs(program.c) @ np.abs(d))


def _is_curve(program: ConeProgram, start: Array, directions: list[Array]) -> bool:
    """Whether the directions, each taken far more boldly than the next, lower the objective.

    An entry that one of them raises has any slack to spare for the later ones. So has the x of
    y·exp(x/y) ≤ z once z has, if y > 0; and the r of ‖r‖² ≤ 2pq once p has, if q > 0.
    """
    A, m = program.A, len(program.b)
    sign, spare = np.zeros(m), np.zeros(m)  # The way in which a row may move; and if in any.
    for cone, (way,) in program.blocks(sign):
        ways = {"nonnegative": [1], "exponential": [-1, 0, 1], "rotated": [1, 1]}.get(cone.kind, [])
        way[:, : len(ways)] = ways
    positive = 1.0 * (A @ start + program.b > 1e-6 * np.maximum(abs(A) @ np.abs(start), 1))
    for d in directions:
        change = np.asarray(A @ d)
        noise = np.where(_curved(program), CANCELLED, LINEAR) * (abs(A) @ np.abs(d))
        slope, slack = program.c @ d, CANCELLED * np.abs(program.c) @ np.abs(d)
        wrong = np.where(sign == 0, np.abs(change), -sign * change) > noise
        if (wrong & (spare == 0)).any() or slope > slack:
            return False
        if slope < -slack:
            return True
        spare[sign * change > noise] = 1
        for cone, (way, free, sure) in program.blocks(sign, spare, np.maximum(positive, spare)):
            if cone.kind == "exponential":
                paid = free[:, 2] * sure[:, 1] > 0
                free[paid, 0], way[paid, 1] = 1, 1
            elif cone.kind == "rotated":
                free[(free[:, :2] * sure[:, 1::-1]).any(axis=1), 2:] = 1
    return False
