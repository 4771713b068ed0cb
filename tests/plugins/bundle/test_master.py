import attrs
import numpy as np
import pytest

import extremal as ex
from extremal_plugins.bundle import quadratic


@pytest.mark.parametrize("solver", ["active-set", "cvxpy", "reference"])
def test_the_step_for_the_absolute_value_is_soft_thresholding(solver):
    for center, expected in (3, 1), (1.5, 0):
        problem = ex.BundleMaster([1, -1], [center, -center], center, step=2)
        assert ex.solve(problem, solver).x == pytest.approx([expected], abs=1e-7)


@pytest.mark.parametrize("solver", ["active-set", "cvxpy", "reference"])
def test_one_cut_leads_to_the_edge_of_the_trust_region(solver):
    result = ex.solve(ex.BundleMaster([[3, 4]], [1], [1, 1], radius=5), solver)
    assert result.value == pytest.approx(-24)
    assert result.x == pytest.approx([-2, -3], abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_duplicate_and_dependent_cuts_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    mixtures = rng.integers(-1, 2, (30, 3))
    slopes = mixtures @ rng.normal(size=(3, 6)) * 10.0 ** rng.integers(-8, 9)
    size = np.abs(slopes).max()
    offsets, step = size * rng.integers(-2, 1, 30), 10.0 ** rng.integers(-3, 7) / size
    start = rng.uniform(size=30) if seed % 2 else None
    problem = ex.BundleMaster(slopes, offsets, np.zeros(6), step=step, start=start)
    result = ex.solve(problem)
    values = offsets + slopes @ result.x
    assert result.weights @ (values.max() - values) <= 1e-12 * size
    assert np.abs(result.x / step + result.weights @ slopes).max() <= 1e-12 * size
    assert np.count_nonzero(result.weights) <= 4


def test_a_warm_start_at_the_solution_takes_one_pivot(rng):
    slopes, offsets, weights = rng.normal(size=(40, 8)), -rng.uniform(size=40), np.eye(40)[0]
    arguments = slopes, offsets, 3.0, weights, quadratic.workspace(40, 8)
    assert quadratic.maximise(*arguments) > 5
    assert quadratic.maximise(*arguments) == 1


def test_verify_rejects_another_point(rng):
    problem = ex.BundleMaster(rng.normal(size=(5, 3)), np.zeros(5), np.zeros(3), step=1)
    result = ex.solve(problem)
    assert not ex.verify(problem, attrs.evolve(result, x=result.x + 0.01)).ok


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either step or radius"),
        ({"step": 1, "radius": 1}, "either step or radius"),
        ({"step": 0}, "step must be positive"),
        ({"step": 1, "start": [1, 2, 3]}, "start must have shape"),
        ({"radius": 1, "domain": ex.Box(1, 2)}, "center must lie in domain"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ex.InputError, match=message):
        ex.BundleMaster(np.eye(2), [0, 0], [0, 0], **keywords)
