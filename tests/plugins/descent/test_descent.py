import warnings

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import extremal as ex

ALL = ["newton", "quasi-newton", "conjugate-gradient", "gradient", "gradient-flow", "scipy"]
FAST = [name for name in ALL if name != "gradient"]


def bowl(x0, centre=(1, -2), length=1, height=1, **keywords):
    """height·Σ (cosh(z) − 1), where z = (1, 2)·(x/length − centre)."""
    w = np.array([1, 2])
    return ex.Smooth(
        lambda x: height * np.sum(np.cosh(w * (x / length - centre)) - 1),
        lambda x: height / length * w * np.sinh(w * (x / length - centre)),
        length * np.array(x0, dtype=float),
        **keywords,
    )


def quadratic(H, x0, **keywords):
    return ex.Smooth(
        lambda x: x @ H @ x / 2, lambda x: H @ x, x0, hessian_action=lambda x, d: H @ d, **keywords
    )


def saddle(x0):
    return ex.Smooth(
        lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 2,
        lambda x: [2 * x[0], 2 * x[1] ** 3 - 2 * x[1]],
        x0,
    )


def short(problem, name, **options):
    with pytest.warns(ex.ConvergenceWarning):
        return ex.solve(problem, name, **options)


@pytest.mark.parametrize("name", [*FAST, "reference"])
@pytest.mark.parametrize("action", [None, rosen_hess_prod])
def test_rosenbrocks_valley_is_followed_to_its_end(name, action):
    problem = ex.Smooth(rosen, rosen_der, [-1.2, 1], hessian_action=action)
    assert ex.solve(problem, name).x == pytest.approx([1, 1], abs=1e-7)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("length", [1e-8, 1, 1e8])
@pytest.mark.parametrize("height", [1e-8, 1e8])
@pytest.mark.parametrize("x0", [(0, 0), (1 + 1e-13, -2), (25, 10)], ids=["zero", "there", "far"])
def test_the_accuracy_depends_on_neither_the_scales_nor_the_start(name, length, height, x0):
    problem = bowl(x0, length=length, height=height)
    result = ex.solve(problem, name)
    assert result.x / length == pytest.approx([1, -2], abs=5e-7)
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("name", ALL)
def test_a_minimum_at_the_origin_is_reached_and_a_start_there_is_accepted(name):
    assert abs(ex.solve(bowl([3, 1], centre=(0, 0)), name).x).max() < 1e-7
    assert ex.solve(bowl([0, 0], centre=(0, 0)), name).iterations == 0


def test_newton_follows_a_long_winding_valley_in_few_steps():
    problem = ex.Smooth(rosen, rosen_der, [-1e4, 1e4])
    assert ex.solve(problem, "newton", max_iter=150).x == pytest.approx([1, 1])


@pytest.mark.parametrize("x", [1e2, 3e3, 1e6])
@pytest.mark.parametrize("domain", [None, ex.Box(-1e13, 1e13)])
def test_the_floor_of_a_long_valley_is_not_taken_for_its_minimum(x, domain):
    problem = ex.Smooth(rosen, rosen_der, [-1e4, 1e4], domain=domain)
    assert not problem.answer(np.array([x, x * x]), tol=1e-8).converged


@pytest.mark.parametrize("name", ALL)
def test_a_flat_minimum_is_accepted(name, rng):
    A, b = rng.normal(size=(2, 5)), rng.normal(size=2)
    problem = ex.Smooth(
        lambda x: np.sum((A @ x - b) ** 2), lambda x: 2 * (A @ x - b) @ A, np.zeros(5)
    )
    assert A @ ex.solve(problem, name).x == pytest.approx(b)


def test_verify_rejects_a_point_that_is_off_or_outside_or_a_wrong_value():
    problem = bowl([0, 0], domain=ex.Box(-1, 3))
    result = ex.solve(problem)
    assert result.x == pytest.approx([1, -1])
    for x in ([1 + 1e-6, -1], [1, -2], [np.nan, 0]):
        moved = attrs.evolve(result, x=np.array(x), value=problem.objective(np.array(x)))
        assert not ex.verify(problem, moved).ok
    assert not ex.verify(problem, attrs.evolve(result, value=0.0)).ok


@pytest.mark.parametrize("name", [None, "newton", "quasi-newton"])
@pytest.mark.parametrize("x0", [(0, 0), (1, 0)])
def test_second_order_methods_leave_a_saddle(name, x0):
    assert abs(ex.solve(saddle(x0), name).x) == pytest.approx([0, 1], abs=1e-7)


def test_newton_finds_the_one_way_down_among_many_variables():
    d = np.append(np.linspace(1, 3, 299), -1)
    problem = ex.Smooth(lambda x: d @ x**2 / 2 + np.sum(x**4) / 4, lambda x: d * x + x**3, 0 * d)
    assert ex.solve(problem, "newton").value == pytest.approx(-0.25)


def test_a_first_order_method_says_when_it_ends_at_a_saddle():
    result = short(saddle([1, 0]), "gradient")
    assert result.status is ex.Status.DEGENERATE
    assert not ex.verify(saddle([1, 0]), result).ok


@pytest.mark.parametrize("damping", [1, 0.25])
def test_the_gradient_step_is_newtons_along_the_gradient(damping):
    H, x = np.diag([1.0, 10.0]), np.array([3.0, 1.0])
    g = H @ x
    result = short(quadratic(H, x), "gradient", damping=damping, max_iter=1)
    assert result.x == pytest.approx(x - damping * (g @ g) / (g @ H @ g) * g)


@pytest.mark.parametrize("rule", ["constant", "newton-armijo"])
def test_a_given_step_is_the_constant_or_the_cap(rule):
    result = short(
        quadratic(np.diag([1, 10]), [3, 1]), "gradient", rule=rule, step=0.05, max_iter=4
    )
    assert result.x == pytest.approx([3 * 0.95**4, 0.5**4])


@pytest.mark.parametrize("formula", ["polak-ribiere", "fletcher-reeves"])
def test_conjugate_gradients_end_on_a_quadratic_within_its_dimension(formula):
    problem = quadratic(np.diag([1, 3, 10, 30, 100]), np.ones(5))
    assert ex.solve(problem, "conjugate-gradient", formula=formula).iterations == 5


def test_the_flow_follows_the_differential_equation():
    problem = ex.Smooth(rosen, rosen_der, [-1.2, 1])
    x = short(problem, "gradient-flow", max_iter=40, accuracy=1e-5).x
    level = lambda t, y: rosen(y) - rosen(x)  # noqa: E731
    path = integrate.solve_ivp(
        lambda t, y: -rosen_der(y),
        (0, 50),
        problem.x0,
        "LSODA",
        events=level,
        rtol=1e-10,
        atol=1e-12,
    )
    assert x == pytest.approx(path.y_events[0][0], abs=1e-3)


@pytest.mark.parametrize(
    "method", ["BFGS", "CG", "L-BFGS-B", "SLSQP", "Newton-CG", "trust-ncg", "trust-krylov"]
)
def test_scipys_methods_are_held_to_the_certificate(method):
    assert ex.solve(bowl([3, 1]), "scipy", method=method).x == pytest.approx([1, -2], abs=1e-7)


@pytest.mark.parametrize(
    "how", [*({"name": n} for n in ALL), {"name": "quasi-newton", "memory": 4}]
)
def test_least_squares_in_a_box_agree_with_an_active_set_method(how, rng):
    A, b = rng.normal(size=(40, 12)), 3 * rng.normal(size=40)
    problem = ex.Smooth(
        lambda x: np.sum((A @ x.ravel() - b) ** 2),
        lambda x: (2 * (A @ x.ravel() - b) @ A).reshape(3, 4),
        np.full((3, 4), 5),
        domain=ex.Box(-0.2, 0.3),
    )
    expected = optimize.lsq_linear(A, b, (-0.2, 0.3), "bvls").x
    assert ex.solve(problem, how).x.ravel() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", ["quasi-newton", "newton"])
def test_thousands_of_bounded_variables_take_few_iterations(name, rng):
    d, c = np.geomspace(1, 100, 3000), rng.normal(size=3000)
    problem = ex.Smooth(
        lambda x: d @ (x - c) ** 2, lambda x: 2 * d * (x - c), 0 * c, domain=ex.Box(-1, 1)
    )
    result = ex.solve(problem, name, max_iter=200)
    assert result.x == pytest.approx(np.clip(c, -1, 1), abs=1e-6)


def test_the_projected_gradient_method_takes_any_set():
    c = np.array([1, 2, 3])
    linear = ex.solve(ex.Smooth(lambda x: c @ x, lambda x: c, np.zeros(3), domain=ex.Ball()))
    assert linear.x == pytest.approx(-c / np.linalg.norm(c))
    entropy = ex.Smooth(
        lambda x: x @ (np.log(x) + c), lambda x: np.log(x) + 1 + c, np.ones(3), domain=ex.Simplex()
    )
    assert ex.solve(entropy).x == pytest.approx(np.exp(-c) / np.exp(-c).sum())
    with pytest.raises(ex.DeclinedError, match="only a Box"):
        ex.solve(entropy, "newton")


@pytest.mark.parametrize("name", ALL)
def test_a_function_may_be_undefined_beyond_a_barrier(name):
    problem = ex.Smooth(lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [40, 0.01])
    assert ex.solve(problem, name).x == pytest.approx([1, 1])


@pytest.mark.parametrize("name", ALL)
def test_a_run_that_cannot_succeed_says_why(name):
    unbounded = ex.Smooth(np.sum, np.ones_like, [1, 0])
    assert short(unbounded, name).status is ex.Status.UNBOUNDED
    undefined = ex.Smooth(lambda x: np.nan, lambda x: x, [1])
    assert short(undefined, name).status is ex.Status.NON_FINITE
    wrong = short(ex.Smooth(lambda x: x @ x, lambda x: -x, [1, 2]), name)
    assert (wrong.status, wrong.value) == (ex.Status.STALLED, pytest.approx(5))


@pytest.mark.parametrize("name", ALL)
def test_limits_the_callback_and_an_interrupt_keep_the_best_point(name):
    def interrupt(record):
        if record.iteration == 3:
            raise KeyboardInterrupt

    problem = ex.Smooth(rosen, rosen_der, [-1.2, 1])
    for status, options in (
        (ex.Status.ITERATION_LIMIT, {"max_iter": 3}),
        (ex.Status.STOPPED, {"callback": lambda record: record.iteration == 3}),
        (ex.Status.INTERRUPTED, {"callback": interrupt}),
    ):
        result = short(problem, name, **options)
        assert (result.status, result.iterations) == (status, 3)
        assert result.value == min(record.value for record in result.history) == rosen(result.x)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gradient", {"rule": "armijo"}, "rule must be one of newton-armijo, constant"),
        ("gradient", {"rule": "stability-preserving"}, "for feedback problems"),
        ("gradient", {"shrink": 1}, "shrink must be below 1"),
        ("quasi-newton", {"memory": 0}, "memory must be at least 1"),
        ("scipy", {"method": "Powell"}, "method must be one of"),
        ("scipy", {"method": "BFGS"}, "BFGS takes no bounds"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(name, options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.solve(bowl([0, 0], domain=ex.Box(0, 1)), name, **options)


def test_functions_that_return_the_wrong_shape_are_named():
    with pytest.raises(ex.InputError, match="value must return one real number"):
        ex.solve(ex.Smooth(lambda x: x, lambda x: x, [1, 2]))
    with pytest.raises(ex.InputError, match=r"gradient must return real numbers of shape \(2,\)"):
        ex.solve(ex.Smooth(np.sum, lambda x: 1.0, [1, 2]))


def test_functions_may_overwrite_their_argument_and_reuse_their_output():
    out = np.empty(2)

    def gradient(x):
        x -= 1
        return np.sinh(x, out=out)

    problem = ex.Smooth(lambda x: np.cosh(x - 1).sum(), gradient, [0, 3])
    assert ex.solve(problem, "quasi-newton").x == pytest.approx([1, 1])


@pytest.mark.parametrize("seed", range(12))
def test_a_converged_point_verifies_and_is_as_low_as_an_active_set_method_gets(seed):
    rng = np.random.default_rng(seed)
    n, (length, height) = rng.integers(1, 7), 10 ** rng.uniform(-8, 8, 2)
    A, b = rng.integers(-2, 3, (rng.integers(1, 9), n)), rng.integers(-3, 4, 1)
    bound = rng.choice([0.5, np.inf])
    problem = ex.Smooth(
        lambda x: height * np.sum((A @ x / length - b) ** 2),
        lambda x: 2 * height / length * (A @ x / length - b) @ A,
        length * rng.integers(-3, 4, n),
        domain=ex.Box(-bound * length, bound * length) if seed % 2 or bound < 1 else None,
    )
    lowest = 2 * optimize.lsq_linear(A, np.resize(b, len(A)), (-bound, bound), "bvls").cost
    for name in ALL:
        with warnings.catch_warnings(action="ignore", category=ex.ConvergenceWarning):
            result = ex.solve(problem, name, max_iter=500)
        assert result.converged or result.status is ex.Status.ITERATION_LIMIT, name
        verified = ex.verify(problem, result).ok
        assert verified or not result.converged
        assert not verified or result.value / height <= lowest + 1e-10


def solved_quietly(problem, name):
    with warnings.catch_warnings(action="ignore"):
        return ex.solve(problem, name)


@pytest.mark.parametrize("domain", [None, ex.Box(-5, 5)])
@pytest.mark.parametrize("name", ["quasi-newton", "gradient", "scipy"])
def test_the_zero_of_a_wrong_gradient_is_no_minimum(name, domain):
    problem = ex.Smooth(
        lambda x: np.sum((x - 2) ** 2), lambda x: 2 * (x - 1), [0, 0], domain=domain
    )
    result = solved_quietly(problem, name)
    assert not result.converged
    assert "the gradient is wrong" in result.message
    assert not ex.verify(problem, result).ok


def test_an_inflection_is_no_minimum():
    result = solved_quietly(ex.Smooth(lambda x: x[0] ** 3, lambda x: 3 * x**2, 1), "newton")
    assert result.status is ex.Status.DEGENERATE


@pytest.mark.parametrize("domain", [ex.Ball(), ex.Box(-1, 1)])
def test_a_saddle_inside_a_domain_is_no_minimum(domain):
    problem = quadratic(np.diag([2.0, -2.0]), [0.5, 0], domain=domain)
    result = solved_quietly(problem, "gradient")
    assert result.status is ex.Status.DEGENERATE
    assert "saddle" in result.message
    assert not ex.verify(problem, result).ok


def test_a_fall_outside_the_domain_does_not_count():
    problem = ex.Smooth(lambda x: x[0] ** 3, lambda x: 3 * x**2, 0, domain=ex.Box(0, 1))
    assert ex.solve(problem).converged


def test_a_wrong_gradient_that_shrinks_uphill_stalls():
    problem = ex.Smooth(lambda x: (x - 1) @ (x - 1), lambda x: 2 * (x - 2), np.zeros(3))
    with pytest.warns(ex.ConvergenceWarning):
        assert ex.solve(problem, max_iter=300).status is ex.Status.STALLED
