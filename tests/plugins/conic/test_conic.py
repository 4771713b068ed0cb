import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import clarabel
import cvxpy as cp
import numpy as np
import pytest
from scipy import special

import extremal as ex

both = pytest.mark.parametrize("cones", ["second-order", "linear"])


def solved(objective, constraints=(), using=None, **keywords):
    problem = ex.Conic(cp.Problem(objective, list(constraints)), **keywords)
    result = ex.solve(problem, using=using)
    assert ex.verify(problem, result).ok
    return result


def stopped(objective, constraints=(), **keywords):
    with pytest.warns(ex.ConvergenceWarning):
        return ex.solve(ex.Conic(cp.Problem(objective, list(constraints)), **keywords))


def gibbs():
    """A model, its variable and its optimal value."""
    p, energy = cp.Variable(4), np.array([0.0, 1.0, 2.5, 6.0])
    objective = cp.Maximize(cp.sum(cp.entr(p)) - energy @ p)
    return cp.Problem(objective, [cp.sum(p) == 1]), p, special.logsumexp(-energy)


def test_an_integer_program_that_cvxpy_refuses_is_solved_by_highs_alone(monkeypatch):
    monkeypatch.delattr(clarabel, "DefaultSolver")
    x = cp.Variable(3, integer=True)
    objective, budget = cp.Maximize(cp.sum(cp.log(x))), [[2, 3, 5] @ x <= 31]
    with pytest.raises(cp.SolverError):
        cp.Problem(objective, budget).solve("HIGHS")
    points = itertools.product(range(1, 12), repeat=3)
    best = max(np.prod(point) for point in points if np.dot([2, 3, 5], point) <= 31)
    assert solved(objective, budget).value == pytest.approx(np.log(best), rel=1e-12)
    assert np.prod(x.value) == best


@both
@pytest.mark.parametrize("family", ["pade", "agm"])
def test_each_family_gives_the_gibbs_distribution_and_its_multiplier(family, cones):
    model, p, optimum = gibbs()
    result = ex.solve(ex.Conic(model, cones=cones), using={"lift": family})
    assert result.used["lift"] == family
    assert result.value == model.value == pytest.approx(optimum, abs=1e-6)
    assert model.status == "optimal"
    np.testing.assert_allclose(p.value, special.softmax([0, -1, -2.5, -6]), atol=2e-3)
    assert model.constraints[0].dual_value == pytest.approx(optimum - 1, abs=2e-3)


@both
@pytest.mark.parametrize(
    "loss",
    [
        lambda r: cp.pnorm(r, 1.5, approx=False),
        lambda r: cp.sum(cp.logistic(r)) + cp.sum_squares(r),
        lambda r: cp.sum(cp.kl_div(r + 3, 2)),
        lambda r: cp.norm(r) - cp.geo_mean(r + 4, approx=False),
        lambda r: cp.log_sum_exp(r) + cp.sum(cp.huber(r)),
    ],
)
def test_atoms_agree_with_the_native_cones(loss, cones, rng):
    objective = cp.Minimize(loss(rng.standard_normal((7, 3)) @ cp.Variable(3) - rng.random(7)))
    native = cp.Problem(objective).solve("CLARABEL")
    assert solved(objective, cones=cones).value == pytest.approx(native, rel=2e-6, abs=2e-6)


def test_semidefinite_complex_and_structured_variables_pass_through():
    X, z = cp.Variable((3, 3), PSD=True), cp.Variable(2, complex=True)
    D, x, s = cp.Variable((2, 2), diag=True), cp.Variable(), cp.Variable(nonneg=True)
    objective = cp.log_det(X) - cp.exp(cp.norm(z - np.array([1j, 2]))) + cp.sum(cp.log(cp.diag(D)))
    constraints = [cp.trace(X) <= 6, cp.real(z) == 0, cp.trace(D) <= 4]
    result = solved(cp.Maximize(objective), constraints)
    assert result.value == pytest.approx(5 * np.log(2) - np.exp(2), rel=1e-6)
    perspective = cp.Minimize(cp.perspective(cp.exp(x), s))
    assert solved(perspective, [x == 1, s <= np.inf]).value == pytest.approx(np.e, rel=1e-6)


@both
@pytest.mark.parametrize("s", [1e-8, 1e8])
def test_nobody_needs_to_know_the_ranges(s, cones):
    def check(objective, constraints, expected):
        assert solved(objective, constraints, cones=cones).value == pytest.approx(
            expected, rel=2e-6, abs=0
        )

    x, z, side = cp.Variable(3), cp.Variable(), cp.Variable(2, pos=True)
    check(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) <= 3 * s], 3 * np.log(s))
    check(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 3 * s], -3 * s * np.log(s))
    check(cp.Minimize(s * cp.sum(cp.exp(x))), [s * cp.sum(x) == 3 * s], 3 * s * np.e)
    check(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 3 * s], 3 * s * s)
    check(cp.Maximize(z), [cp.PowCone3D(s, 1, z, 0.3)], s**0.3)
    check(cp.Maximize(cp.prod(side)), [cp.sum(side) <= 2 * s], s * s)


@both
def test_a_lift_that_is_infeasible_or_unbounded_to_its_solver_is_not_believed(cones):
    x = cp.Variable()
    far = solved(cp.Minimize(x), [cp.log(x) >= 40], cones=cones)
    assert np.log(far.value) == pytest.approx(40, rel=1e-6)
    assert solved(cp.Maximize(cp.log(x) - np.exp(-25) * x), cones=cones).value == pytest.approx(24)


@both
def test_an_optimum_on_the_edge_of_the_domain_has_a_value(cones):
    p = cp.Variable(3)
    result = solved(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, p[0] <= 0], cones=cones)
    assert result.value == pytest.approx(np.log(2), abs=1e-6)
    assert p.value.min() >= 0


@both
def test_an_integer_geometric_program_agrees_with_enumeration(cones):
    x, y = cp.Variable(2, pos=True, integer=True), cp.Variable(pos=True)
    limit = 3 * x[0] + 2 * x[1] + x[0] * x[1] + y <= 50
    result = solved(cp.Maximize(x[0] * x[1] ** 1.5 * y**0.2), [limit], cones=cones)
    a, b = np.mgrid[1:20, 1:20]
    values = a * b**1.5 * np.maximum(50 - 3 * a - 2 * b - a * b, 0) ** 0.2
    assert result.value == pytest.approx(values.max(), rel=1e-6)
    assert list(x.value) == [a.flat[values.argmax()], b.flat[values.argmax()]]


@both
def test_booleans_with_a_norm_agree_with_enumeration(cones):
    x = cp.Variable(4, boolean=True)
    objective = cp.Maximize(cp.log1p(np.arange(1, 5) @ x) - cp.norm(x - 0.4))
    points = np.array(list(itertools.product([0, 1], repeat=4)))
    values = np.log1p(points @ np.arange(1, 5)) - np.linalg.norm(points - 0.4, axis=1)
    assert solved(objective, cones=cones).value == pytest.approx(values.max(), rel=1e-12)


def test_a_logarithm_of_little_weight_still_keeps_its_integers_off_zero():
    x = cp.Variable(2, integer=True)
    result = solved(cp.Maximize(1e-3 * cp.log([2, 4] @ x) - [1, 3] @ x), [x >= 0])
    assert result.value == pytest.approx(1e-3 * np.log(2) - 1)


@pytest.mark.parametrize(("solver", "cones"), [("scs", "second-order"), ("SCIPY", "linear")])
def test_any_installed_solver_can_be_named(solver, cones):
    model, _, optimum = gibbs()
    problem = ex.Conic(model, solver=solver)
    result = ex.solve(problem)
    assert (problem.cones, result.used["backend"]) == (cones, solver.upper())
    assert result.value == pytest.approx(optimum, abs=1e-6)


def test_a_named_solver_searches_integers_and_takes_matrices():
    n, X = cp.Variable(integer=True), cp.Variable((2, 2), symmetric=True)
    assert solved(cp.Maximize(cp.log(n) - n / 7.2), solver="SCIPY").x[n] == 7
    result = solved(cp.Maximize(cp.log_det(X)), [cp.trace(X) == 4, X[0, 1] == 1], solver="SCS")
    assert result.value == pytest.approx(np.log(3), abs=1e-6)


@both
@pytest.mark.parametrize(
    "constraints",
    [
        lambda x, n: [cp.log(x) >= 1, x <= np.e - 1e-3],
        lambda x, n: [cp.log(x) >= 30, x <= 1e12],
        lambda x, n: [cp.exp(x) <= -1],
        lambda x, n: [cp.entr(x) >= -5, x <= -1],
        lambda x, n: [cp.log(n) >= np.log(2.001), cp.exp(n) <= np.exp(2.999)],
    ],
)
def test_an_infeasible_program_says_so_even_if_its_objective_has_a_ray(constraints, cones):
    x, n, free = cp.Variable(), cp.Variable(integer=True), cp.Variable(value=1.0)
    result = stopped(cp.Minimize(free + cp.exp(-x)), constraints(x, n), cones=cones)
    assert (result.status, result.value, free.value) == (ex.Status.INFEASIBLE, np.inf, None)


@both
@pytest.mark.parametrize(
    "gain",
    [
        lambda x, n: cp.log(x) + x,
        lambda x, n: cp.log(x),
        lambda x, n: cp.sqrt(x),
        lambda x, n: -cp.rel_entr(x, cp.Variable()),
        lambda x, n: cp.log(n) + n,
    ],
)
def test_an_unbounded_program_says_so_even_without_a_ray(gain, cones):
    result = stopped(cp.Maximize(gain(cp.Variable(), cp.Variable(integer=True))), cones=cones)
    assert (result.status, result.value) == (ex.Status.UNBOUNDED, np.inf)


def test_a_point_that_breaks_the_original_constraints_is_not_called_converged():
    x, t = cp.Variable(), cp.Variable()
    problem = ex.Conic(cp.Problem(cp.Maximize(t), [t <= cp.log(x), x <= 2]), cones="linear")
    with pytest.warns(ex.ConvergenceWarning, match="violation"):
        result = ex.solve(problem, max_iter=1)
    assert result.status is ex.Status.ITERATION_LIMIT
    assert result.violation == pytest.approx(t.value - np.log(x.value))
    assert result.violation > problem.accuracy
    assert not ex.verify(problem, result).ok


def test_limits_the_callback_and_ctrl_c_end_a_run_with_its_best_point():
    def interrupt(record):
        raise KeyboardInterrupt

    problem = ex.Conic(gibbs()[0], cones="linear")
    with pytest.warns(ex.ConvergenceWarning):
        results = [ex.solve(problem, callback=each) for each in (lambda _: True, interrupt)]
    assert [result.status for result in results] == [ex.Status.STOPPED, ex.Status.INTERRUPTED]
    assert all(np.isfinite(result.value) for result in results)
    with pytest.warns(ex.ConvergenceWarning):
        assert ex.solve(problem, time_limit=0).status is ex.Status.TIME_LIMIT


def test_verify_judges_the_result_and_leaves_the_variables_alone():
    model, p, _ = gibbs()
    problem = ex.Conic(model)
    result = ex.solve(problem)
    p.value = np.arange(4.0)
    assert ex.verify(problem, result).ok
    assert list(p.value) == [0, 1, 2, 3]
    uniform = {"x": {p.name(): np.full(4, 0.25)}, "value": np.log(4) - 2.375}
    for change in ({"x": {p.name(): 1.01 * result.x[p]}}, {"value": result.value + 1e-4}, uniform):
        assert not ex.verify(problem, attrs.evolve(result, **change)).ok


def test_a_changed_parameter_counts_in_the_answer_and_the_fingerprint():
    x, price = cp.Variable(), cp.Parameter(value=2.0)
    problem = ex.Conic(cp.Problem(cp.Maximize(cp.log(x) - price * x)))
    before, first = problem.fingerprint(), ex.solve(problem)
    price.value = 5.0
    assert ex.solve(problem).value == pytest.approx(-np.log(5) - 1)
    assert problem.fingerprint() != before
    assert not ex.verify(problem, first).ok


def test_threads_share_a_problem_and_get_one_answer():
    problem = ex.Conic(gibbs()[0])
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(ex.solve, [problem] * 6))
    assert len({result.value for result in results}) == 1
    assert all(ex.verify(problem, result).ok for result in results)


def test_another_process_has_the_same_fingerprint_and_solves_a_pickle(python, tmp_path):
    model, _, optimum = gibbs()
    model.solve("CLARABEL")
    problem = ex.Conic(model)
    (tmp_path / "task").write_bytes(pickle.dumps((problem, ex.solve(problem))))
    script = """
import pickle, cvxpy as cp, extremal as ex
p = cp.Variable(4)
objective = cp.Maximize(cp.sum(cp.entr(p)) - [0, 1, 2.5, 6] @ p)
own = ex.Conic(cp.Problem(objective, [cp.sum(p) == 1]))
problem, result = pickle.load(open("task", "rb"))
assert ex.verify(problem, result).ok and ex.verify(own, result).ok
print(own.fingerprint(), ex.solve(problem).value)
"""
    fingerprint, value = python("-c", script).stdout.split()
    assert fingerprint == problem.fingerprint() != ex.Conic(model, accuracy=1e-4).fingerprint()
    assert float(value) == pytest.approx(optimum, abs=1e-6)


def test_without_cvxpy_lifts_are_data_and_conic_gives_the_install_command(python):
    script = """
import sys, extremal as ex
from extremal.testing import checks
assert not {"cvxpy", "scipy"} & set(sys.modules)
sys.modules["cvxpy"] = None
assert ex.lifts.lift("log", 1e-6, (1, 2)).size.cones
assert "cvxpy" in checks("pade")[0].run().skipped
ex.Conic(None)
"""
    assert "run: pip install cvxpy" in python("-c", script).stderr


def test_the_table_names_each_entry():
    x = cp.Variable(2, name="x")
    table = solved(cp.Minimize(cp.sum(cp.exp(x) - x))).table()
    assert list(table["name"]) == ["objective", "x[0]", "x[1]"]
    np.testing.assert_allclose(table["value"], [2, 0, 0], atol=1e-3)


def test_bad_input_is_refused_with_its_cause():
    x, n, X = cp.Variable(), cp.Variable(integer=True), cp.Variable((2, 2), PSD=True)
    good, unset = cp.Problem(cp.Minimize(cp.exp(x) - x)), cp.Parameter(name="price")
    for model, keywords, message in [
        ("model", {}, "must be a cvxpy.Problem"),
        (cp.Problem(cp.Minimize(cp.log(x))), {}, "the objective is not convex"),
        (cp.Problem(cp.Minimize(x), [cp.exp(x) == 2]), {}, "constraint 0 is not convex"),
        (cp.Problem(cp.Minimize(unset * x)), {}, "price has no value"),
        (cp.Problem(cp.Minimize(x), [x >= np.nan]), {}, "NaN"),
        (cp.Problem(cp.Minimize(1)), {}, "must have a variable"),
        (good, {"accuracy": 1e-14}, "unreachable"),
        (good, {"accuracy": -1}, "accuracy must be positive"),
        (good, {"cones": "linaer"}, "did you mean 'linear'"),
        (good, {"solver": "nobody"}, "unknown solver"),
        (good, {"solver": "HIGHS", "cones": "second-order"}, "takes no second-order cones"),
        (cp.Problem(cp.Minimize(cp.exp(n))), {"solver": "CLARABEL"}, "takes no integers"),
        (cp.Problem(cp.Minimize(cp.trace(X))), {"cones": "linear"}, "semidefinite"),
    ]:
        with pytest.raises(ex.InputError, match=message):
            ex.Conic(model, **keywords)
    with pytest.raises(ex.InputError, match="tol 1e-14 is unreachable"):
        ex.solve(ex.Conic(good), tol=1e-14)


def random_model(seed, spread):
    """Tied rows of small whole numbers, with all units scaled by up to `spread` decades."""
    rng = np.random.default_rng(seed)
    scales = iter(10 ** (spread * rng.uniform(-1, 1, 8)))
    x = cp.multiply([next(scales) for _ in range(3)], cp.Variable(3))
    atoms = [
        cp.log_sum_exp,
        cp.norm,
        lambda a: -cp.sum(cp.log1p(a)),
        lambda a: -cp.sum(cp.entr(a)),
        lambda a: cp.pnorm(a, 2.7, approx=False),
    ]

    def term():
        A = rng.integers(-2, 3, (2, 3))[[0, 1, 0]]
        return atoms[rng.integers(len(atoms))](A @ x + rng.integers(0, 3, 3))

    row, box, unit = itertools.islice(scales, 3)
    constraints = [row * term() <= row * rng.integers(-1, 6), box * cp.abs(x) <= 5 * box]
    return cp.Problem(cp.Minimize(unit * (term() + rng.integers(-1, 2, 3) @ x)), constraints), unit


@both
@pytest.mark.parametrize("seed", range(12))
def test_a_badly_scaled_degenerate_model_has_the_answer_of_its_plain_twin(seed, cones):
    expected = random_model(seed, 0)[0].solve("CLARABEL")
    model, unit = random_model(seed, 5)
    if np.isinf(expected):
        assert stopped(model.objective, model.constraints, cones=cones).value == expected
    else:
        result = solved(model.objective, model.constraints, cones=cones)
        assert result.value / unit == pytest.approx(expected, rel=1e-5, abs=1e-5)
