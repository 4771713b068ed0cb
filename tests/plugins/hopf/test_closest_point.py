import attrs
import numpy as np
import pytest

import extremal as ex

SOLVERS = ["projection", "level-set", "reference"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1e-7, 1, 1e7])
def test_the_nearest_of_two_balls(solver, scale, rng):
    centers, z = scale * np.array([[-3, 0, 0], [3, 1, 0]]), 3 * scale * rng.normal(size=(40, 3))
    z[0] = centers[1]
    problem = ex.ClosestPoint([ex.Ball(2, scale, center) for center in centers], z)
    result = ex.solve(problem, solver)
    apart = np.linalg.norm(z - centers[:, None], axis=2)
    assert result.value / scale == pytest.approx(np.maximum(apart.min(axis=0) / scale - 1, 0))
    assert result.nearest.tolist() == apart.argmin(axis=0).tolist()
    assert np.array_equal(result.x[0], z[0])
    assert ex.verify(problem, result).ok
    assert not ex.verify(problem, attrs.evolve(result, value=result.value * 0.99)).ok


@pytest.mark.parametrize("p", [1, 1.2, 4, np.inf])
def test_the_level_set_method_finds_the_projection(p, rng):
    sets = [ex.Ball(p, 2), ex.Ellipsoid(np.diag(np.geomspace(0.1, 30, 8)), 4.0)]
    problem = ex.ClosestPoint(sets, 5 * rng.normal(size=(60, 8)) + 2)
    front, direct = ex.solve(problem, "level-set"), ex.solve(problem, "projection")
    assert front.used["front"] == "split-bregman"
    assert front.value == pytest.approx(direct.value, rel=1e-8)
    assert front.x == pytest.approx(direct.x, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_points_and_only_inner_points(solver):
    assert ex.solve(ex.ClosestPoint(ex.Ball(), np.empty((0, 2))), solver).x.shape == (0, 2)
    assert ex.solve(ex.ClosestPoint(ex.Ball(), [0, 0.5]), solver).value.tolist() == [0]


def test_an_empty_union_is_refused():
    with pytest.raises(ex.InputError, match="at least one"):
        ex.ClosestPoint([], [1, 2])
