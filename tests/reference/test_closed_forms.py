"""The references judge every other implementation, so formulas judge them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import ellipk

import extremal as ex
from extremal_reference import agm

CART = [[0, 1], [0, 0]]
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def solved(problem, **options):
    return ex.solve(problem, "reference", **options)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (ex.Norm(1), [2, -3]),
        (ex.Norm(2), [2.4, -3.2]),
        (ex.Norm(np.inf), [3, -3]),
        (ex.HalfSquaredNorm(2), [1.5, -2]),
        (ex.HalfSquaredNorm(1), [2 / 3, -5 / 3]),
        (ex.Quadratic(np.diag([2, 3])), [1, -1]),
        (ex.QuadraticNorm(4 * np.eye(2)), [1.8, -2.4]),
        (ex.Support(ex.Box(0, 2)), [1, -4]),
        (ex.Indicator(ex.Box(0, 2)), [2, 0]),
        (ex.Conjugate(ex.Norm(2)), [0.6, -0.8]),
        (ex.Scaled(ex.Norm(1), 3.5), [0, -0.5]),
        (ex.Shifted(ex.Norm(1), [2.5, 1]), [2.5, -3]),
    ],
    ids=repr,
)
def test_a_prox(function, expected):
    assert ex.prox(function, "reference")([3, -4], 1) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("convex_set", "point", "expected"),
    [
        (ex.Ball(2, 2, [1, 1]), [4, 5], [2.2, 2.6]),
        (ex.Ball(1), [1.5, -1], [0.75, -0.25]),
        (ex.Ball(3), [2, 2], [2 ** (-1 / 3)] * 2),
        (ex.Box([0, -np.inf], 1), [-2, -7], [0, -7]),
        (ex.Simplex(), [1, 0.5, -3], [0.75, 0.25, 0]),
        (ex.Ellipsoid(np.diag([25, 25 / 4])), [3 + 3, 2 + 8], [3, 2]),
        (ex.HalfSpace([1, 1], 1), [2, 1], [1, 0]),
        (ex.Polyhedron([[1, 1], [1, -1]], [1, 1]), [5, 1], [1, 0]),
        (ex.SpectralBall(), [[0, 3], [0.5, 0]], [[0, 1], [0.5, 0]]),
        (ex.Spectraplex(), [[1, 2], [2, 1]], [[0.5, 0.5], [0.5, 0.5]]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_projection(convex_set, point, expected):
    np.testing.assert_allclose(ex.projection(convex_set, "reference")(point), expected, atol=1e-9)


@pytest.mark.parametrize("p", [1, 2])
def test_a_front_that_moves_at_unit_speed(p, rng):
    x, t = rng.normal(size=(6, 3)) * 2, rng.uniform(0, 2, 6)
    radii = np.abs(x) if p == 1 else np.linalg.norm(x, axis=1, keepdims=True)
    expected = np.sum(np.maximum(radii - t[:, None], 0) ** 2, axis=1) / 2
    result = solved(ex.HamiltonJacobi(ex.Norm(p), ex.HalfSquaredNorm(2), x, t))
    assert result.value == pytest.approx(expected, abs=1e-6)


def test_the_distance_to_the_nearer_of_two_sets():
    sets = [ex.Ball(center=[10, 0]), ex.Box(-1, 1)]
    assert solved(ex.ClosestPoint(sets, [[4, 5], [7, 0]])).value == pytest.approx([5, 2])


def test_the_reach_of_a_system_that_decays_or_varies():
    push, target = ex.Box(-1, 1), ex.Ball(radius=0.5)
    decaying = solved(ex.Reach([[-1]], [1], push, target, [[9]], 1))
    assert decaying.value == pytest.approx(9 / np.e - (1 - 1 / np.e) - 0.5, rel=1e-4)
    swaying = solved(ex.Reach([[0]], lambda t: [[np.cos(t)]], push, target, [[9]], np.pi))
    assert swaying.value == pytest.approx(9 - 2 - 0.5, rel=1e-4)


def test_the_time_to_park_a_cart():
    parking = ex.MinimumTime(CART, [0, 1], ex.Box(-1, 1), ex.Ball(radius=1e-6), [[4, 0]], 6)
    assert solved(parking).value == pytest.approx(4, rel=1e-3)


def test_the_regulators_of_a_cart_and_of_a_scalar_recursion():
    cart = solved(ex.LQR(CART, [0, 1], 1, 1))
    assert (*cart.K[0], cart.cost) == pytest.approx([1, 3**0.5, 2 * 3**0.5])
    assert solved(ex.LQR([[1]], [1], 1, 1, dt=1)).cost == pytest.approx((1 + 5**0.5) / 2)


def test_the_damping_of_an_oscillator_from_its_speed():
    """With u = −k·v and Q = R = Σ = I, the cost is 2/k + 3k/2."""
    result = solved(ex.LQR([[0, 1], [-1, 0]], [0, 1], 1, 1, C=[[0, 1]], K0=[3]))
    assert (result.K.item(), result.cost) == pytest.approx([(4 / 3) ** 0.5, 12**0.5])


def test_the_cheapest_flip_of_a_qubit_is_a_constant_pulse():
    """The cost of a turn by θ = uT is cos²θ/2 + wθ²/(2T), which is least where sin 2θ = 2wθ/T."""
    turn, times = 1.4, np.linspace(0, 2, 9)
    weight = np.sin(2 * turn) / turn
    flip = ex.StateTransfer(0, [X], [1, 0], [0, 1], times, weight=weight, guess=0.5)
    result = solved(flip)
    np.testing.assert_allclose(result.x, turn / 2, rtol=1e-5)
    assert result.infidelity == pytest.approx(np.cos(turn) ** 2, rel=1e-4)


def test_the_cost_of_a_gate_that_takes_three_steps():
    V = solved(ex.GateSynthesis([X, Z], [1, 0.5], np.pi / 4, 3, penalty=100)).x
    assert V(-1j * (X + Z) / 2**0.5) == pytest.approx(2 * np.pi / 4)


def test_a_scalar_riccati_flow():
    """Ṗ = 1 + P² from zero is the tangent."""
    V = solved(ex.SwitchedLQ([[[0]]], [[1]], [[1]], step=0.25, steps=4)).x
    assert V([2]) == pytest.approx(2 * np.tan(1))


def test_the_importance_of_three_lines():
    lines = ex.Importance([[1], [-1], [0]], [0, 0, -0.25], ex.Box(-1, 1))
    assert solved(lines).value == pytest.approx([0.75, 0.75, 0.25], abs=1e-6)


def test_a_median_and_a_master_problem():
    data = np.array([1.0, 4, 9])
    median = solved(
        ex.Nonsmooth(lambda x: (np.abs(x - data).sum(), [np.sign(x - data).sum()]), [0])
    )
    assert (median.x.item(), median.value) == pytest.approx([4, 8], abs=1e-5)
    master = solved(ex.BundleMaster([[2], [-1]], [3, 0], [0], step=1))
    assert (master.x.item(), master.value) == pytest.approx([-1, 1.5], abs=1e-6)


def test_a_smooth_minimum_in_a_box():
    problem = ex.Smooth(
        lambda x: np.sum(np.exp(x) - 3 * x),
        lambda x: np.exp(x) - 3,
        [0, 0],
        domain=ex.Box(-5, [5, 1]),
    )
    assert solved(problem).x == pytest.approx([np.log(3), 1], abs=1e-6)


def test_the_distribution_of_most_entropy_with_a_given_mean():
    p, expected = cp.Variable(3), np.array([1, 2, 4]) / 7
    model = cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, p[1] + 2 * p[2] == 10 / 7])
    assert solved(ex.Conic(model)).value == pytest.approx(-expected @ np.log(expected), abs=1e-6)


def test_the_arithmetic_geometric_mean_gives_an_elliptic_integral():
    assert np.pi / (2 * agm.mean(1, 0.3)) == pytest.approx(ellipk(1 - 0.3**2))
