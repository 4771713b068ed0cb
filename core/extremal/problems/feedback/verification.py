"""Verifies a gain by its poles, and by probing its cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from extremal.basics import inputs
from extremal.numerics.linalg import EPSILON, length
from extremal.problems.batch import SLACK
from extremal.problems.evidence import at_most, claims, same_problem
from extremal.problems.feedback.probing import (
    Cost,
    cost,
    effective,
    margin,
    pole_error,
    poles,
    signs,
)
from extremal.problems.feedback.reading import is_definite
from extremal.protocols import Array
from extremal.result import Evidence, Status

if TYPE_CHECKING:
    from extremal.problems.feedback.lqr import LQR, LQRResult
    from extremal.problems.feedback.stabilising import StabilisingGain, StabilisingGainResult

SAVING = 100
"""A nearby gain may be cheaper by this many tolerances: the most that the certificate allows."""
NEARBY = 1e-2
"""The longest probe: this share of an entry, or inputs that cost the square of it."""
WHOLE = 24
"""The most entries of a gain that are probed singly, and for which the curvature is found."""
FALLEN = 1e29


def of_stabilising_gain(
    task: StabilisingGain, result: StabilisingGainResult, tol: float
) -> Iterator[Evidence]:
    """The gain stabilises, keeps to the pattern, and has the stated margin."""
    inputs.shaped_as(result.x, task.problem.shape, "the result's gain")
    yield from claims(result)
    with np.errstate(all="ignore"):
        found = list(_of_loop(task.problem, np.asarray(result.x, float), -result.value))
    yield from found


def of_regulator(problem: LQR, result: LQRResult, tol: float) -> Iterator[Evidence]:
    """The same; and it has the stated poles, cost and gradient, and none nearby is cheaper."""
    inputs.shaped_as(result.x, problem.shape, "the result's gain")
    inputs.shaped_as(result.poles.real, problem.A.shape[:1], "the result's poles")
    # Multistart's result may hold a copy of the problem with another start.
    yield same_problem(result.problem.starting_at(0 * result.x), problem.starting_at(0 * result.x))
    with problem.workspace(), np.errstate(all="ignore"):
        found = list(_of_cost(problem, result, tol))
    yield from found


def _of_cost(problem: LQR, result: LQRResult, tol: float) -> Iterator[Evidence]:
    K = np.asarray(result.x, float)
    yield from _of_loop(problem, K, result.margin, result.poles)
    here = cost(problem, K)
    if result.status is Status.UNBOUNDED:
        yield Evidence("cost", here.value, -FALLEN)
        return
    yield from claims(result)
    if not math.isfinite(here.value):
        yield Evidence("cost", math.inf, 0)
        return
    g, size = here.gradient * problem.pattern, here.size
    if not (problem.Q.any() or problem.N.any()):
        size = max(size, 1e-200)  # Only the inputs cost anything, and none may be left.
    yield Evidence("error in the cost", abs(result.value - here.value), tol * size + here.error)
    shaken = cost(problem, K * (1 + 8 * EPSILON * signs(K.shape))).gradient * problem.pattern
    doubt = 30 * length(shaken - g) + 1e-3 * length(g) + _gradient_rounding(problem, K, here)
    yield Evidence("error in the gradient's norm", abs(result.gradient_norm - length(g)), doubt)
    yield at_most(
        "relative slope of the cost", _slope(problem, K, here), math.sqrt(size), SLACK * tol
    )
    saving = max(
        (_saving(problem, K, here, step) for step in _steps(problem, K, here)), default=0.0
    )
    yield at_most("relative saving of a nearby gain", saving, size, SAVING * tol)
    yield at_most("relative saving of a lower gain", _retreat(problem, K, here), size, SAVING * tol)


def _of_loop(
    problem: LQR, K: Array, stated: float, listed: NDArray[np.complex128] | None = None
) -> Iterator[Evidence]:
    """The stated margin and poles may differ from ours by as much as rounding moves these."""
    acting = effective(problem, K)
    A = problem.A - problem.B @ acting @ problem.C
    terms = np.abs(problem.A) + np.abs(problem.B) @ np.abs(acting) @ np.abs(problem.C)
    ours, *shaken = (poles(A + k * EPSILON * terms * signs(A.shape, k)) for k in (0, 16, 17))
    least, floor = margin(problem, ours), 64 * EPSILON * float(np.abs(ours).max())
    yield Evidence("instability of the poles", -least, -math.ulp(0))
    yield Evidence("entries outside the pattern", np.count_nonzero(K[~problem.pattern]), 0)
    doubt = 30 * max(abs(margin(problem, each) - least) for each in shaken) + floor
    yield Evidence("error in the margin", abs(stated - least), doubt + 1e-7 * abs(least))
    if listed is not None and least > 0:
        yield pole_error(listed, ours, shaken, floor, bool(problem.dt))
        error = abs(margin(problem, listed[:1]) - least)
        yield Evidence("error in the least stable pole", error, doubt + 1e-7 * abs(least))


def _gradient_rounding(problem: LQR, K: Array, here: Cost) -> float:
    """What a solver's own rounding may add to the gradient: a small share of its terms."""
    p, F = problem, np.abs(effective(problem, K)) @ np.abs(problem.C)
    pull = np.abs(p.B.T) @ np.abs(here.X)
    M = np.abs(p.R) @ F + np.abs(p.N.T) + (pull @ (np.abs(p.A) + np.abs(p.B) @ F) if p.dt else pull)
    whole = (
        length(p.B) * length(here.X) * (length(p.A) if p.dt else 1.0) * length(here.Y) * length(p.C)
    )
    through = length(here.sides[0]) * length(here.sides[1]) if here.sides else 1.0
    return through * (1e-7 * length(M @ np.abs(here.Y) @ np.abs(p.C.T)) + 1e3 * EPSILON * whole)


def _prices(problem: LQR, here: Cost) -> tuple[Array, Array]:
    """W and Z, such that the inputs which a change E of the gain adds cost about ⟨E, WEZ⟩."""
    p, harm = problem, problem.B.T @ here.X @ problem.B
    if p.dt:
        W = p.R + harm
    elif is_definite(p.R):
        W = p.R
    else:  # A free input still disturbs the states, for about as long as their cost lasts.
        W = p.R + harm * abs(np.vdot(here.X, here.Y) / (here.value or 1.0))
    Z = p.C @ here.Y @ p.C.T
    if here.sides is None:
        return W, Z
    return here.sides[0].T @ W @ here.sides[0], here.sides[1] @ Z @ here.sides[1].T


def _effort(problem: LQR, here: Cost, step: Array) -> float:
    """What the inputs that a change of the gain adds would cost by themselves."""
    W, Z = _prices(problem, here)
    return abs(float(np.vdot(W @ step, step @ Z)))


def _natural(problem: LQR, here: Cost) -> Array:
    """The step that would be best if the trajectories did not respond to it, row by row."""
    p, step = problem, np.zeros(problem.shape)
    W, Z = _prices(problem, here)
    if p.pattern.all():
        return np.asarray(-_inverse(W) @ here.gradient @ _inverse(Z) / 2)
    for i, free in enumerate(p.pattern):
        if free.any() and W[i, i] > 0:
            step[i, free] = -_inverse(Z[np.ix_(free, free)]) @ here.gradient[i, free] / W[i, i] / 2
    return step


def _inverse(W: Array) -> Array:
    """A pseudo-inverse in the units of the diagonal."""
    roots = np.sqrt(np.where(np.diag(W) > 1e-26 * np.diag(W).max(), np.diag(W), np.inf))
    both = roots * roots[:, None]
    return np.asarray(np.linalg.pinv(np.nan_to_num(W / both), 1e-11, hermitian=True) / both)


def _slope(problem: LQR, K: Array, here: Cost) -> float:
    """The root of the saving that costs on a short line through K promise, beyond their doubt.

    The gradient only chooses the line. Its slope and its curvature come from the costs alone.
    """
    step = _natural(problem, here)
    effort = _effort(problem, here, step)
    if not (0 < effort < math.inf and here.size):
        return 0.0
    for share in 1e-3 * 0.1 ** np.arange(8):
        h = share * math.sqrt(here.size / effort)
        line = [cost(problem, K + t * h * step) for t in (-2, -1, 1, 2)]
        a, b, c, d = (each.value - here.value for each in line)
        # Shorten the line until it is stable, and the cost on it is nearly a parabola.
        bend, cubic = b + c, abs(d - 2 * c + 2 * b - a) / 12
        noise = 2 * max(each.error for each in (here, *line))
        if math.isfinite(bend + cubic) and cubic <= max(1e-3 * abs(bend), noise):
            slope = abs(8 * (c - b) - (d - a)) / 12 - noise - 1e-2 * cubic
            return slope / math.sqrt(2 * max(bend, 2 * h * h * effort))
    return 0.0


def _steps(problem: LQR, K: Array, here: Cost) -> Iterator[Array]:
    """Changes of the gain of size 1: of its entries, of all at once, and along flat directions."""
    yield K
    if problem.is_state_feedback and problem.plant.excited:
        return  # Every stationary gain is then the best of all.
    free = np.flatnonzero(problem.pattern)
    axes = np.zeros((min(len(free), WHOLE), K.size))
    axes[:, free] = np.eye(len(free)) if len(free) <= WHOLE else signs((WHOLE, len(free)))
    steps = []
    for axis in axes.reshape(-1, *K.shape):
        yield K * axis
        if effort := _effort(problem, here, axis):
            steps.append(axis * math.sqrt(here.size / effort))
    ends = ([cost(problem, K + t * step).gradient for t in (1e-5, -1e-5)] for step in steps)
    H = np.array([[np.vdot(a - b, step) for step in steps] for a, b in ends]) / 2e-5
    if steps and np.isfinite(H).all():
        curvatures, vectors = np.linalg.eigh(H + H.T)
        slopes = vectors.T @ [np.vdot(here.gradient, step) for step in steps]
        newton = vectors @ (
            slopes / np.maximum(np.abs(curvatures), 1e-9 * np.abs(curvatures).max())
        )
        for weights in (vectors[:, 0], newton / (length(newton) or 1.0)):
            yield np.tensordot(weights, steps, 1)


def _saving(problem: LQR, K: Array, here: Cost, step: Array) -> float:
    """The most that a short move either way saves, if half of that move saves too."""
    best = 0.0
    for t in NEARBY * np.array([1, -1, 0.03, -0.03]) if step.any() else ():
        there = cost(problem, K + t * step)
        saved = here.value - there.value - here.error - there.error
        if saved > best and cost(problem, K + t / 2 * step).value < here.value:
            best = saved
    return best


def _retreat(problem: LQR, K: Array, here: Cost) -> float:
    """The most that shrinking the gain, or one entry, saves before the cost first rises.

    At a very high gain the cost is so level that no short move shows its slope.
    """
    best, largest = 0.0, np.argsort(-np.abs(K), axis=None)[:WHOLE]
    if problem.is_state_feedback and problem.plant.excited:
        return best
    for chosen in (True, *(np.arange(K.size).reshape(K.shape) == k for k in largest)):
        for share in np.append(1 - NEARBY, 0.3 ** np.arange(1, 46)):
            there = cost(problem, np.where(chosen, share * K, K))
            doubt = here.error + there.error + 1e-12 * here.size
            if not there.value <= here.value - best + 2 * doubt < math.inf:
                break
            best = max(best, here.value - there.value - doubt)
            if _effort(problem, there, share * K * chosen) <= 1e-8 * here.size:
                break
    return best
