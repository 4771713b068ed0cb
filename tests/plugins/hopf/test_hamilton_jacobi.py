"""Every solver against closed forms, and on the inputs at the edges."""

import attrs
import numpy as np
import pytest

import extremal as ex
from extremal.testing import samples

N = 5
AXES = np.linspace(1, 2, N)
ELLIPSOID = ex.Shifted(ex.Quadratic(np.diag(AXES**-2)), offset=-0.5)
SPHERE = ex.Shifted(ex.HalfSquaredNorm(), offset=-0.5)
CONVEX = ["split-bregman", "pdhg", "cvxpy", "reference"]
SAMPLES = samples(ex.HamiltonJacobi)


def length(x):
    return np.linalg.norm(x, axis=1, keepdims=True)


@pytest.fixture
def points(rng):
    return rng.uniform(-10, 10, (24, N)), rng.uniform(0, 10, (24, 1))


def solved(H, J, x, t, *solver, **options):
    problem = ex.HamiltonJacobi(H, J, x, t)
    result = ex.solve(problem, *solver, **options)
    assert result.converged
    assert ex.verify(problem, result).ok
    return result


@pytest.mark.parametrize("solver", CONVEX)
def test_the_1_norm_soft_thresholds(solver, points):
    x, t = points
    end = np.sign(x) * np.maximum(np.abs(x) - t, 0)
    result = solved(ex.Norm(1), ELLIPSOID, x, t, solver)
    assert result.value == pytest.approx(np.sum((end / AXES) ** 2, axis=1) / 2 - 0.5, rel=1e-6)
    assert result.x == pytest.approx(end / AXES**2, abs=5e-3)
    assert result.terminal == pytest.approx(end, abs=5e-3)
    assert x - t * result.control == pytest.approx(result.terminal)


@pytest.mark.parametrize("solver", CONVEX)
def test_the_2_norm_moves_a_sphere_at_unit_speed(solver, points):
    x, t = points
    exact = np.maximum(length(x) - t, 0) ** 2 / 2 - 0.5
    assert solved(ex.Norm(2), SPHERE, x, t, solver).value == pytest.approx(exact[:, 0], rel=1e-6)


@pytest.mark.parametrize("solver", CONVEX)
def test_a_quadratic_hamiltonian_gives_the_moreau_envelope(solver, points):
    x, t = points
    huber = np.where(np.abs(x) > t, np.abs(x) - t / 2, x**2 / (2 * t)).sum(axis=1)
    result = solved(ex.HalfSquaredNorm(), ex.Norm(1), x, t, solver)
    assert result.value == pytest.approx(huber, rel=1e-6)


@pytest.mark.parametrize("solver", ["stretch", "reference"])
def test_inward_fronts_match_their_closed_forms(solver, points):
    x, t = points
    x[0], t[1] = 0, 0
    box = solved(ex.Negated(ex.Norm(1)), ELLIPSOID, x, t, solver)
    assert box.value == pytest.approx(np.sum(((np.abs(x) + t) / AXES) ** 2, axis=1) / 2 - 0.5)
    ball = solved(ex.Negated(ex.Norm(2)), SPHERE, x, t, solver)
    assert ball.value == pytest.approx((length(x) + t)[:, 0] ** 2 / 2 - 0.5)


@pytest.mark.parametrize("solver", ["stretch", "reference"])
def test_an_inward_ellipse_takes_the_maximum_over_a_circle_also_on_its_axes(solver):
    J, x = ex.Quadratic(np.diag([4, 1])), np.array([[0, 0], [0, 1], [0, 9], [1, 0], [-2, 3]])
    angles = np.linspace(0, 2 * np.pi, 100_001)
    circle = 2 * np.c_[np.cos(angles), np.sin(angles)]
    result = solved(ex.Negated(ex.Norm(2)), J, x, 2, solver)
    assert result.value == pytest.approx([J(point + circle).max() for point in x], rel=1e-8)


def test_an_inward_front_without_an_exact_solution_is_declined():
    problem = ex.HamiltonJacobi(ex.Negated(ex.Norm(2)), ex.HalfSquaredNorm(1), [1, 2], 1)
    with pytest.raises(ex.DeclinedError, match="it needs H"):
        ex.solve(problem)


def test_minima_of_initial_data_and_of_hamiltonians(points):
    x, t = points
    data = [SPHERE, ex.Shifted(SPHERE, 3.0)]
    parts = [solved(ex.Norm(1), J, x, t).value for J in data]
    union = solved(ex.Norm(1), ex.Minimum(data), x, t)
    assert union.value.tolist() == np.min(parts, axis=0).tolist()
    assert union.branch.tolist() == np.argmin(parts, axis=0).tolist()
    speeds = [ex.Norm(1), ex.Scaled(ex.Norm(2), 1.9), ex.Negated(ex.Scaled(ex.Norm(2), 0.1))]
    for some in (speeds[:2], speeds):
        parts = [solved(H, SPHERE, x, t).value for H in some]
        assert solved(ex.Minimum(some), SPHERE, x, t).value == pytest.approx(np.max(parts, axis=0))


def test_the_solution_satisfies_the_equation(points):
    x, t = points
    H, J, h = ex.QuadraticNorm(np.eye(N) + 1), ex.HalfSquaredNorm(3), 1e-4
    later, earlier = (solved(H, J, x, t + step, tol=1e-12).value for step in (h, -h))
    gradient = solved(H, J, x, t, tol=1e-12).x
    assert (later - earlier) / (2 * h) == pytest.approx(-H(gradient), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("solver", CONVEX)
@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_scaling_x_and_t_scales_the_answer(solver, scale, points):
    x, t = points
    H, J = ex.Norm(np.inf), ex.HalfSquaredNorm(1)
    scaled = solved(H, J, scale * x, scale * t, solver).value / scale**2
    assert scaled == pytest.approx(solved(H, J, x, t).value, rel=2e-6, abs=1e-9)


@pytest.mark.parametrize("solver", CONVEX)
def test_no_time_no_displacement_one_point_no_points_lists_and_integers(solver):
    H, J = ex.Norm(2), ex.HalfSquaredNorm()
    result = solved(H, J, [[3, 4], [0, 0], [0, 0]], [0, 0, 2], solver)
    assert result.value == pytest.approx([12.5, 0, 0])
    assert result.control[0] == pytest.approx([0.6, 0.8], abs=1e-4)
    assert solved(H, J, [3, 4], 1, solver).value == pytest.approx([8])
    assert solved(H, J, np.empty((0, 2)), 1, solver).x.shape == (0, 2)
    assert solved(H, J, [], [], solver).value.shape == (0,)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"points": [[1, np.nan]]}, r"points\[0, 1\] is NaN"),
        ({"times": [-1]}, "times must not be negative"),
        ({"times": np.inf}, "times must be finite"),
        ({"times": [1, 2]}, "one for each of the 1 points"),
        ({"points": np.ones((2, 2, 2))}, "a row for each point"),
        ({"initial": ex.Quadratic(np.eye(3))}, "points must have dimension 3"),
        ({"hamiltonian": ex.Support(ex.Box(0, np.inf))}, "hamiltonian must be finite"),
        ({"hamiltonian": abs}, "hamiltonian must be of type"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    good = {"hamiltonian": ex.Norm(), "initial": SPHERE, "points": [[1, 2]], "times": 1}
    with pytest.raises(ex.InputError, match=cause):
        ex.HamiltonJacobi(**good | change)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("field", ["value", "x", "control"])
def test_verify_rejects_a_spoilt_answer(name, field):
    result = ex.solve(SAMPLES[name])
    spoilt = attrs.evolve(result, **{field: getattr(result, field) + 0.01})
    assert not ex.verify(SAMPLES[name], spoilt).ok


@pytest.mark.parametrize("solver", CONVEX)
def test_the_support_of_any_bounded_set_is_a_hamiltonian(solver, points):
    x, t = (part[:4] for part in points)
    cube = ex.Polyhedron(np.vstack([np.eye(N), -np.eye(N)]), np.ones(2 * N))
    for convex_set in (cube, ex.Ball(3, 2, 0.5), ex.Simplex(), ex.Ellipsoid(np.diag(AXES), AXES)):
        end = x - t * ex.projection(convex_set)(x / t)
        result = solved(ex.Support(convex_set), SPHERE, x, t, solver)
        assert result.value == pytest.approx(SPHERE(end), rel=1e-6)
