import pickle

import attrs
import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special

import extremal as ex
from extremal import lifts
from extremal_reference import agm

FAMILIES = ["pade", "agm"]
PI_TABLE = [3.1876726427, 3.1416802933, 3.1415926539]
SLIDES = np.array(
    [
        [5.4548, -0.3147, -0.4327, 1.9221, -0.0614],
        [-0.3147, 0.7643, 1.0283, -1.1224, 0.0496],
        [-0.4327, 1.0283, 3.5340, 0.0114, -3.0764],
        [1.9221, -1.1224, 0.0114, 7.0892, -1.9941],
        [-0.0614, 0.0496, -3.0764, -1.9941, 5.4030],
    ]
)
# The function, range and exponent, its values, 1 for a hypograph, and whether errors are relative.
CURVES = [
    ("log", (0.01, 1), None, np.log, 1, False),
    ("log", (1e-9, 1e-7), None, np.log, 1, False),
    ("log", (1e7, 1e9), None, np.log, 1, False),
    ("exp", (-2, 3), None, np.exp, -1, True),
    ("entropy", (0.01, 2), None, special.entr, 1, False),
    ("power", (0.3, 3), 2.5, lambda x: x**2.5, -1, True),
    ("power", (0.1, 10), 0.3, lambda x: x**0.3, 1, True),
    ("power", (0.3, 3), -1.5, lambda x: x**-1.5, -1, True),
    ("cosh", (-3, 2), None, np.cosh, -1, True),
    ("arccosh", (1.1, 10), None, np.arccosh, 1, False),
    ("lambert-w", (0.05, 20), None, lambda x: special.lambertw(x).real, 1, False),
]


def excess(lift, x, exact, sign=1, relative=False, solver="CLARABEL", **settings):
    """How far the lift's boundary lies outside the graph, as a solver finds it."""
    t, unit = cp.Variable(len(x)), exact if relative else np.ones(len(x))
    model = cp.Problem(cp.Maximize(sign * cp.sum(t)), lift.constraints(x, cp.multiply(unit, t)))
    model.solve(solver, **settings)
    return sign * (t.value - exact / unit)


def grid(ends):
    return (np.geomspace if ends[0] > 0 else np.linspace)(*ends, 25)


def test_the_reference_agrees_with_scipy():
    x = np.geomspace(1e-200, 1e200, 41)
    np.testing.assert_allclose(agm.mean(1, x), special.agm(1, x), rtol=1e-14)
    np.testing.assert_allclose(agm.log(x), np.log(x), rtol=1e-14, atol=1e-13)
    np.testing.assert_allclose(agm.logm(SLIDES), linalg.logm(SLIDES), atol=1e-12)
    area = integrate.quad(lambda s: ((s * s + 4) * (s * s + 0.09)) ** -0.5, 0, np.inf)[0]
    assert agm.integral(2, 0.3) == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize("pi", [agm.pi, lifts.pi])
def test_the_table_of_pi_is_reproduced_to_its_last_digit(pi):
    assert [round(pi(k), 10) for k in (1, 2, 3)] == PI_TABLE


@pytest.mark.parametrize("family", [*FAMILIES, "reference"])
def test_the_matrix_logarithm_of_the_slides_is_right_to_a_millionth(family):
    lift = lifts.lift("logm", 1e-6, (0.05, 10), n=5, family=family)
    T = cp.Variable((5, 5), symmetric=True)
    cp.Problem(cp.Maximize(cp.trace(T)), lift.constraints(SLIDES, T)).solve("CLARABEL")
    assert np.linalg.norm(T.value - linalg.logm(SLIDES), 2) <= lift.error <= 1e-6


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("accuracy", "tol"), [(1e-2, 1e-8), (1e-5, 1e-8), (1e-6, 1e-10)])
@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: str(curve[:3]))
def test_the_stated_error_holds_over_the_range_when_clarabel_solves(curve, accuracy, tol, family):
    function, ends, p, exact, sign, relative = curve
    lift, x = lifts.lift(function, accuracy, ends, p=p, family=family), grid(ends)
    assert {cone.kind for cone in lift.cones} == {"second-order", "nonnegative"}
    settings = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tol)
    errors = excess(lift, x, exact(x), sign, relative, **settings)
    assert np.abs(errors).max() <= lift.error <= accuracy
    assert errors.max() <= lift.truncation + 1e4 * tol


@pytest.mark.parametrize("family", FAMILIES)
def test_the_bound_on_the_truncation_is_nearly_reached(family):
    lift, x = lifts.lift("log", 1e-3, (0.01, 1), family=family), grid((0.01, 1))
    assert lift.truncation / 4 <= excess(lift, x, np.log(x)).max() <= lift.truncation + 1e-6


@pytest.mark.parametrize("family", [*FAMILIES, "tangents"])
@pytest.mark.parametrize("curve", [CURVES[k] for k in (0, 5, 10)], ids=lambda curve: curve[0])
def test_the_stated_error_of_a_polyhedron_holds_when_highs_solves(curve, family):
    function, ends, p, exact, sign, relative = curve
    lift, x = lifts.lift(function, 1e-3, ends, p=p, family=family, cones="linear"), grid(ends)[::4]
    assert lift.size.cones == 0
    assert np.abs(excess(lift, x, exact(x), sign, relative, "HIGHS")).max() <= lift.error <= 1e-3


@pytest.mark.parametrize("family", ["agm", "reference"])
def test_the_mean_and_its_integral_are_within_their_bounds(family):
    x = grid((0.01, 30))
    mean = lifts.lift("agm", 1e-6, (0.01, 30), family=family)
    integral = lifts.lift("elliptic-integral", 1e-6, (0.01, 30), family=family)
    assert np.abs(excess(mean, x, special.agm(1, x), 1, True)).max() <= mean.error
    assert np.abs(excess(integral, x, special.ellipkm1(x**2), -1, True)).max() <= integral.error


@pytest.mark.parametrize("family", [*FAMILIES, "reference"])
def test_a_lift_contains_the_exact_set_far_outside_its_range(family):
    x = np.geomspace(1e-3, 1e3, 25)
    errors = excess(lifts.lift("log", 1e-2, (0.5, 2), family=family), x, np.log(x))
    assert errors.min() > -1e-5
    assert errors.max() > 0.1


@pytest.mark.parametrize("family", FAMILIES)
def test_the_cones_are_homogeneous_and_broadcast(family):
    y, z = np.array([[0.5], [3.0]]), np.array([0.7, 2.0, 4.0])
    x, t = cp.Variable((2, 3)), cp.Variable((2, 3))
    cone = lifts.lift("exp-cone", 1e-6, (0.1, 10), family=family)
    divergence = lifts.lift("relative-entropy", 1e-6, (0.1, 10), family=family)
    constraints = cone.constraints(x, y, z) + divergence.constraints(y, z, t)
    cp.Problem(cp.Maximize(cp.sum(x - t)), constraints).solve("CLARABEL")
    assert np.abs(x.value / y - np.log(z / y)).max() <= cone.error
    assert np.abs((t.value - special.rel_entr(y, z)) / y).max() <= divergence.error


@pytest.mark.parametrize("p", [1, 1.3, 2, np.pi, np.inf])
def test_a_p_norm_needs_no_range(p):
    x = np.array([[1, -2, 0, 1e-5], [0.5, 0, 0, 0], [1, 1, -1, 1]])
    lift = lifts.lift("p-norm", 1e-5, p=p, n=4)
    assert np.abs(excess(lift, x, np.linalg.norm(x, p, axis=1), -1, True)).max() <= lift.error


@pytest.mark.parametrize("family", ["ben-tal-nemirovski", "polygon"])
@pytest.mark.parametrize("n", [1, 2, 3, 11])
def test_a_polyhedron_surrounds_the_second_order_cone_of_any_dimension(n, family, rng):
    lift, x = lifts.lift("norm", 1e-3, n=n, family=family), rng.standard_normal((10, n))
    errors = excess(lift, x, np.linalg.norm(x, axis=1), -1, True, "HIGHS")
    assert lift.size.cones == 0
    assert -1e-9 <= errors.min() <= errors.max() <= lift.error <= 1e-3


def test_folding_gives_the_regular_polygon_from_2q_plus_1_inequalities():
    q = 5
    lift = lifts.lift("norm", 2.01 * (1 / np.cos(np.pi / 2**q) - 1), n=2)
    angles = np.linspace(0, 2 * np.pi, 77)
    normals = (2 * np.arange(2**q) + 1) * np.pi / 2**q
    gauge = np.cos(angles[:, None] - normals).max(axis=1)
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    assert lift.size.linear == 2 * q + 1
    assert np.abs(excess(lift, x, gauge, -1, False, "HIGHS")).max() < 1e-9


def test_the_direct_polygon_needs_a_hundred_times_the_inequalities():
    folded, direct = (lifts.lift("norm", 1e-6, n=2, family=f) for f in (None, "polygon"))
    assert direct.size.linear > 100 * folded.size.linear


def test_a_lift_is_data_that_another_tool_can_solve():
    lift = pickle.loads(pickle.dumps(lifts.lift("log", 1e-4, (1, 9), cones="linear").repeat(2)))
    bounds = [(2, 2), (None, None), (7, 7), (None, None)]
    found = optimize.linprog([0, -1, 0, -1], A_ub=-lift.A, b_ub=lift.b, bounds=bounds)
    assert np.abs(found.x[1::2] - np.log([2, 7])).max() <= lift.error


def test_copies_grow_linearly_in_a_list_of_cones_of_fixed_length():
    lift = lifts.lift("exp-cone", 1e-6, (0.1, 10))
    many = lift.repeat(10_000)
    assert many.size == tuple(10_000 * count for count in lift.size)
    assert len(lift.constraints(*(cp.Variable(10_000) for _ in range(3)))) == len(lift.cones)


def test_the_order_follows_from_accuracy_and_range_and_the_default_is_the_smaller():
    def cones(accuracy, high, family=None):
        return lifts.lift("log", accuracy, (1 / high, high), family=family).size.cones

    assert cones(1e-2, 10) < cones(1e-6, 10) < cones(1e-6, 1000)
    assert cones(1e-3, 10) == cones(1e-3, 10, "pade") < cones(1e-3, 10, "agm")


def test_the_exact_forms_have_the_boundary_of_the_matrix_inequality(rng):
    def least(constraints):
        cp.Problem(cp.Minimize(t), constraints).solve("CLARABEL")
        return float(t.value)

    t, w = cp.Variable(), rng.standard_normal(4)
    assert least(lifts.two_by_two().constraints(2, -3, t)) == pytest.approx(4.5)
    arrow = least(lifts.arrow(4).constraints(t, w)) * np.eye(5)
    arrow[0, 1:] = arrow[1:, 0] = w
    assert np.linalg.eigvalsh(arrow)[0] == pytest.approx(0, abs=1e-7)
    assert least(lifts.cayley().constraints(np.cos(0.4), np.cos(1.1), t)) == pytest.approx(
        np.cos(1.5), abs=1e-7
    )
    Q = linalg.hadamard(4)
    M = Q @ np.diag([1, 2, 3, 0.5]) @ Q.T
    assert least(lifts.bordered(Q).constraints(t, w, M)) == pytest.approx(w @ np.linalg.solve(M, w))


def test_the_bordered_form_admits_no_matrix_of_another_basis():
    constraints = lifts.bordered(np.eye(2)).constraints(cp.Variable(), [0, 0], [[1, 2], [2, 1]])
    assert cp.Problem(cp.Minimize(0), constraints).solve("CLARABEL") == np.inf


def test_verify_catches_a_lift_that_claims_too_much():
    request = lifts.LiftRequest("log", 1e-6, (0.1, 10))
    result, coarse = ex.solve(request), lifts.lift("log", 1e-2, (0.1, 10))
    assert ex.verify(request, result).ok
    assert not ex.verify(request, attrs.evolve(result, x=attrs.evolve(coarse, error=1e-6))).ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lifts.lift("lgo", 1e-6, (1, 2)), "did you mean 'log'"),
        (lambda: lifts.lift("log"), "needs range"),
        (lambda: lifts.lift("log", 1e-6, (0, 1)), "range must lie above 0"),
        (lambda: lifts.lift("log", 1e-6, (2, 1)), "range must be"),
        (lambda: lifts.lift("log", 1e-6, (1, np.inf)), "range must be finite"),
        (lambda: lifts.lift("log", 0, (1, 2)), "accuracy must be positive"),
        (lambda: lifts.lift("log", 1e-16, (1, 2)), "unreachable"),
        (lambda: lifts.lift("log", 1e-6, (1e-9, 1e9)), "unreachable.*narrow the range"),
        (lambda: lifts.lift("exp", 0.1, (0, 1e6)), "unreachable"),
        (lambda: lifts.lift("log", 1e-6, (1, 2), p=2), "takes no p"),
        (lambda: lifts.lift("power", 1e-6, (1, 2), p=1), "neither 0 nor 1"),
        (lambda: lifts.lift("p-norm", p=0.5, n=2), "p must be at least 1"),
        (lambda: lifts.lift("logm", 1e-3, (1, 2), n=2, cones="linear"), "semidefinite"),
        (lambda: lifts.lift("agm", 1e-3, (1, 2), family="pade"), "declines"),
        (lambda: lifts.lift("norm", 1e-12, n=2, family="polygon"), "sides"),
        (lambda: lifts.bordered([[1, 1], [0, 1]]), "orthogonal"),
        (lambda: lifts.cayley().constraints(1, 2), "takes 3 arguments"),
        (lambda: lifts.cayley().constraints([1, 2], [1, 2, 3], 0), "do not broadcast"),
        (lambda: lifts.cayley().constraints(cp.exp(cp.Variable()), 0, 0), "affine"),
        (lambda: lifts.arrow(3).constraints(1, [1, 2]), "must end in"),
        (lambda: lifts.Cone("exponential", 4), "no exponential cone has 4 rows"),
        (lambda: lifts.Lift(np.eye(2), [0, 0], [lifts.Cone("zero")], ((),)), "1 rows"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(call, message):
    with pytest.raises(ex.InputError, match=message):
        call()
