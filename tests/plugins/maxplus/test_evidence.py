"""A value function does not depend on the units of the states."""

import attrs
import numpy as np
import pytest

import extremal as ex

A = np.array([[[-1, 0.7], [0.1, -0.8]], [[-0.9, -0.2], [0.6, -1]]])
D = np.array([np.diag([1.4, 0.3]), np.diag([0.4, 1.2])])
X = np.array([[1, 0], [0, 1], [1, -1.0]])


def in_units(unit, **settings):
    T, inverse = np.diag([1, unit]), np.diag([1, 1 / unit])
    data = T @ A @ inverse, inverse @ D @ inverse, 0.2 * T @ T
    return ex.SwitchedLQ(*data, step=0.3, steps=5, points=X @ T, **settings)


@pytest.mark.parametrize("unit", [1e-7, 3e5])
def test_lossless_pruning_keeps_what_matters_to_a_state_in_any_unit(unit):
    every = ex.solve(in_units(1), "reference")
    problem = in_units(unit)
    result = ex.solve(problem)
    assert result.x(problem.states) == pytest.approx(every.x(X), rel=1e-8)
    assert ex.verify(problem, result).ok


@pytest.mark.filterwarnings("ignore:.*pruning may have lost")
@pytest.mark.parametrize("share", [0, 1e-30])
def test_verify_sees_a_loss_that_is_understated(share):
    problem = in_units(1 if share else 1e6, keep=1)
    result = ex.solve(problem)
    forged = attrs.evolve(result.x, losses=share * result.x.losses)
    assert ex.verify(problem, result).ok
    assert not ex.verify(problem, attrs.evolve(result, x=forged)).ok
