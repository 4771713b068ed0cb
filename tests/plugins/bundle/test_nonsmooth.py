import numpy as np
import pytest
from scipy.optimize import linprog

import extremal as ex
from extremal_plugins.samples.classics import classics

CLASSICS = classics()
METHODS = ["bundle", "trust-region"]


def stops(problem, *solver, **options):
    with pytest.warns(ex.ConvergenceWarning):
        return ex.solve(problem, *solver, **options)


def distance_to(target):
    def f(x):
        length = np.linalg.norm(x - target)
        return length, (x - target) / (length or 1)

    return f


@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.parametrize(
    ("method", "master"),
    [("bundle", m) for m in ("active-set", "cvxpy", "reference")]
    + [("trust-region", "active-set")],
)
def test_the_classics_reach_their_optima_with_each_master(name, method, master):
    problem, least = CLASSICS[name]
    result = ex.solve(problem, method, using={"master": master})
    assert result.used["master"] == master
    assert abs(result.value - least) <= 1e-6
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("master", ["active-set", "cvxpy", "reference"])
def test_the_published_algorithm_with_a_fixed_radius_converges(master):
    problem, least = CLASSICS["DEM"]
    result = ex.solve(problem, "trust-region", radius=0.5, adapt=False, using={"master": master})
    assert result.value == pytest.approx(least, abs=1e-6)


def test_a_small_bundle_aggregates_and_still_proves_its_answer(registry_with):
    sizes = []

    class Watching:
        def solve(self, problem, context):
            sizes.append(len(problem.offsets))
            return ex.solve(problem, "active-set")

    problem, least = CLASSICS["Shor"]
    registry = registry_with("solver", "BundleMaster", Watching)
    result = ex.solve(problem, max_cuts=5, using={"master": "mine"}, registry=registry)
    assert max(sizes) == 5 < np.count_nonzero(result.weights)
    assert result.value == pytest.approx(least, abs=1e-6)
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "domain",
    [
        ex.Box(-1, [0, 1, np.inf]),
        ex.Ball(1),
        ex.Ball(3, 0.5, 1),
        ex.Simplex(),
        ex.Ellipsoid(np.eye(3) + 1),
        ex.HalfSpace([1, 1, 1], -2),
        ex.Polyhedron([[1, 0, 1], [0, -1, 0]], [1, 0.5]),
    ],
    ids=lambda domain: type(domain).__name__,
)
def test_the_least_distance_over_a_set_is_that_to_the_projection(method, domain):
    target, visited = np.array([3.0, -2, 1]), []

    def f(x):
        visited.append(x)
        return distance_to(target)(x)

    result = ex.solve(ex.Nonsmooth(f, [5, 5, 5], domain=domain), method)
    assert result.value == pytest.approx(np.linalg.norm(ex.projection(domain)(target) - target))
    assert domain.contains(visited).all()
    assert result.oracle_calls == len(visited)


def test_a_linear_function_on_the_spectraplex_gives_the_least_eigenvalue(rng):
    C = rng.normal(size=(3, 3))
    C += C.T
    problem = ex.Nonsmooth(lambda X: (np.sum(C * X), C), np.eye(3), domain=ex.Spectraplex())
    assert ex.solve(problem).value == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-8)


@pytest.mark.parametrize("values", [1e-8, 1, 1e8])
@pytest.mark.parametrize("lengths", [1e-8, 1, 1e8])
def test_a_minimax_fit_agrees_with_linear_programming_at_any_scale(values, lengths, rng):
    A, b = np.round(rng.normal(size=(2, 12, 4))), rng.normal(size=12)
    A, b = np.vstack([A[0], -A[0]]), np.append(b, -b)
    program = linprog(np.eye(5)[4], np.column_stack([A, -np.ones(24)]), b, bounds=(None, None))

    def f(x):
        residuals = A @ x / lengths - b
        return values * residuals.max(), values / lengths * A[residuals.argmax()]

    problem = ex.Nonsmooth(f, np.full(4, lengths))
    result = ex.solve(problem)
    assert result.value / values == pytest.approx(program.fun, rel=1e-8)
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("method", [*METHODS, "reference"])
@pytest.mark.parametrize(
    ("f", "status"),
    [
        (lambda x: (-x @ x, -2 * x), ex.Status.NOT_CONVEX),
        (lambda x: (np.cos(x).sum(), -np.sin(x)), ex.Status.NOT_CONVEX),
        (lambda x: (x @ x, -2 * x), ex.Status.NOT_CONVEX),
        (lambda x: (x[0] + abs(x[1]), [1, np.sign(x[1])]), ex.Status.UNBOUNDED),
        (lambda x: (-np.inf if x @ x < 1 else x @ x, 2 * x), ex.Status.UNBOUNDED),
        (lambda x: (np.nan, x), ex.Status.NON_FINITE),
        (lambda x: (np.inf, x), ex.Status.NON_FINITE),
        (lambda x: (np.nan if x @ x < 1 else x @ x, 2 * x), ex.Status.NON_FINITE),
        (lambda x: (x @ x, np.nan * x if x @ x < 1 else 2 * x), ex.Status.NON_FINITE),
    ],
)
def test_a_function_that_breaks_the_assumptions_ends_with_a_status(method, f, status):
    assert stops(ex.Nonsmooth(f, [0.5, 1]), method).status is status


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("f", "x0", "least"),
    [
        (lambda x: (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.inf, None), 20, 1),
        (lambda x: (np.cosh(x).sum(), np.sinh(x)), [40, -3], 2),
        (lambda x: (abs(x[0] - 1e8), np.sign(x - 1e8)), 1, 0),
        (lambda x: (np.abs(x).sum(), np.where(x >= 0, 1, -1)), [0, 0], 0),
        (lambda x: (7, 0 * x), [0, 0], 7),
    ],
)
def test_awkward_starts_lead_to_the_minimum(method, f, x0, least):
    assert ex.solve(ex.Nonsmooth(f, x0), method).value == pytest.approx(least, abs=1e-7)


def test_a_function_may_spoil_its_argument_and_reuse_its_output():
    slope = np.empty(2)

    def f(x):
        x -= 1
        return np.abs(x).sum(), np.sign(x, out=slope)

    assert np.allclose(ex.solve(ex.Nonsmooth(f, [3, -2])).x, 1)


def test_a_run_that_is_cut_short_returns_its_best_point_and_fails_verification():
    problem, seen = CLASSICS["MAXQUAD"][0], []

    def f(x):
        seen.append(problem.f(x)[0])
        return problem.f(x)

    result = stops(ex.Nonsmooth(f, problem.x0), max_iter=6)
    assert (result.status, result.value) == (ex.Status.ITERATION_LIMIT, min(seen))
    assert not ex.verify(problem, result).ok


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ex.Nonsmooth(3, [1]), "f must be a function"),
        (lambda: ex.Nonsmooth(abs, [np.nan]), "x0 must be finite"),
        (lambda: ex.Nonsmooth(abs, []), "x0 must not be empty"),
        (lambda: ex.Nonsmooth(abs, [1], domain=ex.Box([0, 0], 1)), "x0 must have dimension 2"),
        (lambda: ex.solve(ex.Nonsmooth(lambda x: x @ x, [1, 2])), "value and a subgradient"),
        (lambda: ex.solve(ex.Nonsmooth(lambda x: (1, [1]), [1, 2])), "subgradient of shape"),
        (lambda: ex.solve(CLASSICS["DEM"][0], max_cuts=1), "max_cuts must be at least 2"),
        (lambda: ex.solve(CLASSICS["DEM"][0], descent=1), "descent must be below 1"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ex.InputError, match=message):
        build()
