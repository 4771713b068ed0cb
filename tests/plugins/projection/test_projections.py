"""The faults that users of other libraries have met, and cvxpy as an outside witness."""

import cvxpy as cp
import numpy as np
import pytest

import extremal as ex
from extremal.testing import samples

SETS = samples(ex.ConvexSet)


def every(convex_set):
    names = [record.name for record in ex.implementations("projection", convex_set)]
    return [ex.projection(convex_set, name) for name in names]


@pytest.mark.parametrize("p", [1, 1.5, 2, 7, np.inf])
def test_a_point_inside_a_ball_is_not_moved_at_all(p, rng):
    center = rng.normal(size=4)
    z = center + rng.uniform(-0.5, 0.5, (20, 4))
    for project in every(ex.Ball(p, 2.3, center)):
        assert np.array_equal(project(z), z)


def test_the_simplex_projection_raises_entries_that_sum_to_less_than_one():
    for project in every(ex.Simplex()):
        expected = [[0.3, 0.4, 0.3], [0, 1, 0]]
        assert project([[0.1, 0.2, 0.1], [-5, -1, -3]]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("name", SETS)
def test_a_set_contains_its_own_projection_from_any_distance(name, rng):
    convex_set = SETS[name]
    shape = convex_set.space.shape or (3,) * convex_set.space.ndim
    z = np.array([scale * rng.normal(size=shape) for scale in np.geomspace(1e-12, 1e12, 25)])
    for project in every(convex_set):
        assert convex_set.contains(project(z)).all()


@pytest.mark.parametrize("scale", [1e-100, 1 + 1e-15, 1e8, 1e100])
def test_bisection_always_has_a_bracket(scale):
    ellipsoid = ex.Ellipsoid(np.diag([1e-12, 1, 1e12]))
    z = scale * np.array([[1e-6, 0, 0], [0, 0, 1e6], [1e-6, 1, 1e6]])
    # In units of the semi-axes, where the set is the unit ball and every coordinate matters.
    found, expected = (
        ex.projection(ellipsoid, name)(z) / [1e-6, 1, 1e6] for name in ("bisection", "newton")
    )
    assert (np.abs(found - expected).max(axis=1) <= 1e-12 * np.abs(expected).max(axis=1)).all()


def test_a_long_vector_reaches_the_l1_sphere_by_every_method(rng):
    z = rng.normal(size=100_000)
    first, *others = (project(z) for project in every(ex.Ball(1, 50)))
    assert np.abs(first).sum() == pytest.approx(50)
    assert np.abs(others - first).max() < 1e-12


def test_a_large_polyhedron_agrees_with_cvxpy(rng):
    A, b, z, x = (
        rng.normal(size=(60, 10)),
        rng.uniform(0, 1, 60),
        3 * rng.normal(size=10),
        cp.Variable(10),
    )
    cp.Problem(cp.Minimize(cp.sum_squares(x - z)), [A @ x <= b]).solve("CLARABEL")
    for project in every(ex.Polyhedron(A, b)):
        assert project(z) == pytest.approx(x.value, abs=1e-5)


def test_matrix_sets_act_on_the_spectrum():
    assert ex.projection(ex.SpectralBall())([[0, 3j], [0.5, 0]]) == pytest.approx(
        np.array([[0, 1j], [0.5, 0]])
    )
    assert ex.projection(ex.Spectraplex())(np.diag([1, 0.5, -1])) == pytest.approx(
        np.diag([0.75, 0.25, 0])
    )


def test_no_points_one_point_and_integers_keep_their_shape():
    project = ex.projection(ex.Box(0, 1))
    assert project(np.empty((0, 3))).shape == (0, 3)
    assert project([2, -1]).tolist() == [1, 0]
