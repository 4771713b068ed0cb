"""The laws of oracles, at the problem's start and away from it."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from extremal.capabilities import HasHessian
from extremal.numerics.linalg import length, relative
from extremal.problems.descent.differentiable import Differentiable
from extremal.protocols import AnyResult, Array, Factory, Oracle
from extremal.registry.checked import shaped_like
from extremal.registry.records import REFERENCE
from extremal.testing.laws import Measurement, Trial

VALUE, GRADIENT, HESSIAN = 1e-10, 1e-6, 3e-5
"""The relative errors allowed. Finite differences reach them; a wrong formula does not."""

SHORTFALL = 0.25
"""How far the slope of a Taylor remainder may lie below 2. A wrong derivative gives 1."""

DISTANCES = (0.5, 2.0)
"""How far from the start the laws are tried too, both ways, in units of its length."""

STEPS = 0.5 ** np.arange(3, 30)


def oracle_laws(trial: Trial, problem: Differentiable[AnyResult]) -> Iterator[Measurement]:
    """Taylor slopes, symmetry, agreement with the reference, and no stale or changed state."""
    start = problem.start(0)
    if start is None:
        return
    oracle = cast(Factory[object, Oracle], trial.instance).bind(problem, trial.context())
    yield from _laws_at(trial, problem, oracle, np.array(start))
    for distance in DISTANCES:
        move = distance * (length(start) or 1.0) * _unit(trial.rng.normal(size=np.shape(start)))
        for x in (_towards(problem, start, move), _towards(problem, start, -move)):
            yield from _laws_at(trial, problem, oracle, x)


def _towards(problem: Differentiable[AnyResult], start: Array, move: Array) -> Array:
    """A point on the way, well inside the region where the objective is finite."""
    for share in 0.5 ** np.arange(40):
        with np.errstate(all="ignore"):
            if all(np.isfinite(problem.objective(start + k * share * move)) for k in (1, 1.25)):
                return np.asarray(start + share * move)
    return np.array(start)


def _laws_at(
    trial: Trial, problem: Differentiable[AnyResult], oracle: Oracle, x: Array
) -> Iterator[Measurement]:
    d, e = (_unit(trial.rng.normal(size=x.shape)) * (length(x) or 1.0) for _ in range(2))
    where = f"at x = {x.tolist()}, along {d.tolist()}"
    point, direction = x.copy(), d.copy()
    value, gradient, action = _derivatives(oracle, point, direction)
    changed = length(point - x) + length(direction - d)
    yield Measurement("the inputs are left unchanged", changed, 0, where)
    error = _difference(np.array(value), np.array(problem.objective(x)))
    yield Measurement("the value is the problem's objective", error, 100 * VALUE, where)

    slope = float(np.vdot(gradient, d))
    shortfall = _shortfall(
        lambda h: abs(oracle.value(x + h * d) - value - h * slope),
        lambda h: VALUE * abs(value) + GRADIENT * h * length(gradient) * length(d),
    )
    yield Measurement("the Taylor remainder of the value has slope 2", shortfall, SHORTFALL, where)

    def gradient_remainder(h: float) -> float:
        defined = np.isfinite(oracle.value(x + h * d))
        return length(oracle.gradient(x + h * d) - gradient - h * action) if defined else np.inf

    shortfall = _shortfall(
        gradient_remainder,
        lambda h: GRADIENT * length(gradient) + HESSIAN * h * length(action),
    )
    yield Measurement(
        "the Taylor remainder of the gradient has slope 2", shortfall, SHORTFALL, where
    )

    other = oracle.hessian_action(x, e)
    asymmetry = np.abs(np.vdot(action, e) - np.vdot(other, d))
    error = float(relative(asymmetry, (length(action) + length(other)) * length(d)))
    yield Measurement("the Hessian is symmetric", error, HESSIAN, where)

    for scale in (1e-6, 1e6):
        error = _difference(oracle.hessian_action(x, scale * d) / scale, action)
        yield Measurement("the Hessian action is linear", error, HESSIAN, f"{where} times {scale}")
    if isinstance(oracle, HasHessian):
        error = _difference(oracle.hessian(x) @ d.ravel(), action.ravel())
        yield Measurement("the Hessian has that action", error, HESSIAN, where)

    point += STEPS[10] * d  # An oracle that caches by identity now answers for the wrong point.
    oracle.gradient(point)
    point[...] = x
    error = _difference(oracle.gradient(point), gradient)
    yield Measurement("an answer does not depend on earlier calls", error, VALUE, where)

    if trial.has_reference("oracle", problem):
        _, *expected = _derivatives(trial.context().oracle(problem, REFERENCE), x, d)
        errors = _difference(gradient, expected[0]), _difference(action, expected[1])
        yield Measurement("the gradient agrees with the reference", errors[0], GRADIENT, where)
        yield Measurement("the Hessian agrees with the reference", errors[1], HESSIAN, where)


def _derivatives(oracle: Oracle, x: Array, d: Array) -> tuple[float, Array, Array]:
    value, gradient = oracle.value(x), shaped_like(oracle.gradient(x), x, "gradient").copy()
    return value, gradient, shaped_like(oracle.hessian_action(x, d), x, "Hessian action").copy()


def _shortfall(remainder: Callable[[float], float], noise: Callable[[float], float]) -> float:
    """2 minus the slope of log remainder against log step, at the last steps above the noise."""
    measured = np.array([remainder(h) for h in STEPS])
    if not np.isfinite(measured[-1]):
        return np.inf
    clear = np.isfinite(measured) & (measured > [noise(h) for h in STEPS])
    steps, remainders = STEPS[clear][-4:], measured[clear][-4:]
    if len(steps) < 4:
        return 0.0  # The expansion is exact, as for a quadratic's gradient.
    return 2 - float(np.median(np.diff(np.log(remainders)) / np.diff(np.log(steps))))


def _unit(x: Array) -> Array:
    return x / length(x)


def _difference(a: Array, b: Array) -> float:
    return float(relative(np.array(length(a - b)), max(length(a), length(b))))
